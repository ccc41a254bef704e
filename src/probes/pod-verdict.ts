import type { V1ContainerStateTerminated } from "@kubernetes/client-node";
import { type Pod, timeOf } from "../kubernetes/objects.ts";
import { HOUR, MINUTE, SECOND } from "../text/units.ts";
import { count, oneLine } from "../text/words.ts";

type Container = Pod["containers"][number];

export interface PodFault {
  /** It follows the workload's name. */
  text: string;
  /** For one that runs between crashes: when the loop counts as over. */
  steadyAt?: number;
}

const CANNOT_PULL = /^(ErrImagePull|ImagePullBackOff|InvalidImageName|ErrImageNeverPull|ImageInspectError)$/;
const CANNOT_START = /^(CreateContainerConfigError|CreateContainerError|RunContainerError)$/;
/** A container that ran for longer before it died is not in a loop. */
const SHORT_RUN = 10 * MINUTE;

export const lastEndOf = ({ state, lastState }: Container): V1ContainerStateTerminated | undefined =>
  state?.terminated ?? lastState?.terminated;

export function describeEnd({ reason, exitCode, message }: V1ContainerStateTerminated): string {
  if (reason === "OOMKilled") return "was killed for lack of memory";
  return reason === "StartError" ? `cannot be started: ${oneLine(message ?? "", 200)}` : `exited with code ${exitCode}`;
}

/** The kubelet wraps an error many times over, and its cause comes last. */
const causeIn = (message: string) =>
  oneLine(message.replace(/^.*(failed to resolve reference|failed to do request:) ("[^"]*": )?/s, "").slice(-220));

function crashOf(container: Container, grace: number, now: number): PodFault | undefined {
  const { name, state, restartCount } = container;
  const end = lastEndOf(container);
  if (!end) return undefined;
  const steadyAt = state?.running && timeOf(state.running.startedAt) + grace;
  if (steadyAt && now > steadyAt) return undefined;
  if (end.reason === "OOMKilled") return { text: `ran out of memory: its container ${name} was killed`, steadyAt };
  const deaths = restartCount + (state?.running ? 0 : 1);
  const isLoop = deaths > 1 && (!steadyAt || timeOf(end.finishedAt) - timeOf(end.startedAt) < SHORT_RUN);
  const text = `is in a crash loop: its container ${name} ${describeEnd(end)}, after ${count(restartCount, "restart")}`;
  return isLoop ? { text, steadyAt } : undefined;
}

function whyNotStarting(container: Container): PodFault | undefined {
  const { reason = "", message = "" } = container.state?.waiting ?? {};
  if (CANNOT_PULL.test(reason)) return { text: `cannot pull its image ${container.image}: ${causeIn(message)}` };
  if (CANNOT_START.test(reason))
    return { text: `cannot start its container ${container.name}: ${oneLine(message, 200)}` };
  return undefined;
}

/** Why a pod cannot start, where waiting would not put it right. */
export function whyStuck(pod: Pod, grace: number, now: number): PodFault | undefined {
  if (pod.unschedulable && now - pod.createdAt >= grace)
    return {
      text: `has a pod that cannot be scheduled: ${oneLine(pod.unschedulable.replace(/\.? (no new claims|preemption:).*/, ""), 200)}`,
    };
  return pod.containers.map(whyNotStarting).find(Boolean);
}

export const podFault = (pod: Pod, grace: number, now: number): PodFault | undefined =>
  whyStuck(pod, grace, now) ?? pod.containers.map((container) => crashOf(container, grace, now)).find(Boolean);

/**
 * One eviction is a node making room. When the pod that took its place is evicted too, it is a loop, which is over once a
 * pod has outlived those by far, or is of another template.
 */
export function evictionLoop(evicted: Pod[], live: Pod[], now: number): PodFault | undefined {
  const newest = [...live, ...evicted].toSorted((a, b) => b.createdAt - a.createdAt)[0];
  const ends = evicted
    .flatMap(({ revision, createdAt, eviction }) =>
      eviction && revision === newest?.revision ? { createdAt, ...eviction } : [],
    )
    .sort((a, b) => a.at - b.at);
  const repeats = ends.filter((end, i) =>
    ends.slice(0, i).some(({ at }) => end.createdAt >= at - SECOND && end.at - at < HOUR),
  );
  const last = repeats.at(-1);
  if (!last) return undefined;
  const steadyAt = last.at + Math.max(2 * MINUTE, 3 * (last.at - last.createdAt));
  const text = `is in a crash loop: its pods were evicted ${ends.length} times: ${oneLine(last.reason, 200)}`;
  return now < steadyAt ? { text } : undefined;
}

/** When the last of its containers started. */
export const startOfPod = ({ createdAt, containers }: Pod): number =>
  Math.max(createdAt, ...containers.map(({ state }) => timeOf(state?.running?.startedAt)));
