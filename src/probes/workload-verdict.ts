import type { JobRun, JobRuns } from "../hosts/job-runs.ts";
import type { Running } from "../kubernetes/cluster.ts";
import { labelOf, type Pod } from "../kubernetes/objects.ts";
import { formatDuration, SECOND } from "../text/units.ts";
import { listOf, unique } from "../text/words.ts";
import { describeEnd, evictionLoop, lastEndOf, podFault, startOfPod, whyStuck } from "./pod-verdict.ts";
import { CLUSTER_NODES, fail, pass, type Result, skip, warn } from "./probe.ts";

export interface WorkloadLimits {
  grace?: number;
  ready_within?: number;
}

interface Surroundings {
  lostNodes: string[];
  jobRuns: JobRuns;
  now: number;
}

type Moment = Required<WorkloadLimits> & Surroundings;

/** With no readiness probe, a container that is about to crash is ready too. */
const FIRST_SECONDS = 5 * SECOND;

const wait = (message: string): Result => ({ status: "wait", message });

function runOf({ lastJob, pods }: Running): JobRun | undefined {
  if (!lastJob?.failure) return lastJob && { at: lastJob.endedAt, name: lastJob.name };
  const own = pods.filter(({ owner }) => owner === `Job/${lastJob.name}`);
  const end = own.flatMap(({ containers }) => containers.map(lastEndOf)).find((one) => one?.exitCode);
  return { at: lastJob.endedAt, name: lastJob.name, failure: end ? `it ${describeEnd(end)}` : lastJob.failure };
}

/** A job's own retries are its controller's affair. It has failed only when that says so. */
function judgeJobs(running: Running, { grace, now, jobRuns }: Moment): Result {
  const { workload, jobs, pods } = running;
  const stuck = pods.map((pod) => !pod.isOver && whyStuck(pod, grace, now)).find(Boolean);
  if (stuck) return { ...fail(stuck.text), isPartial: true };
  const last = jobRuns.note(`${workload.namespace}/${labelOf(workload)}`, runOf(running));
  if (!last) return pass(jobs.length ? "has a job running" : "has no finished job to show");
  if (!last.failure) return { ...pass(`finished its last job, ${last.name}`), selfChecked: true };
  return { ...fail(`failed its last job, ${last.name}: ${last.failure}`), isPartial: true };
}

/** It passed its readiness probe once, in the run that it is in now. */
const wasReady = (pod: Pod) => pod.readinessChangedAt > startOfPod(pod) + SECOND;

function judgeLostNode({ pods }: Running, unready: Pod[], { lostNodes }: Moment): string | undefined {
  const isOnLost = ({ node = "" }: Pod) => lostNodes.includes(node);
  const theirs = unique(pods.filter(isOnLost).map(({ node = "" }) => node));
  if (!theirs.length || !unready.every((pod) => isOnLost(pod) || pod.unschedulable)) return undefined;
  return `had pods on ${listOf(theirs, 3)}, which is not ready`;
}

/** Some replicas are missing, and none has a fault of its own. */
function judgeShortfall({ workload }: Running, ready: Pod[], unready: Pod[], tally: string, moment: Moment): Result {
  const { grace, ready_within, now } = moment;
  const ageOf = (pod: Pod) => now - startOfPod(pod);
  const isLate = unready.some((pod) => !wasReady(pod) && ageOf(pod) > ready_within);
  if (isLate && (workload.isRollingOut || !ready.length)) {
    const what = workload.isRollingOut ? "has a rollout that is stuck" : "does not start";
    return fail(`${what}: a pod has not become ready in ${formatDuration(ready_within)}; ${tally}`);
  }
  if (unready.some(wasReady)) return (ready.length ? warn : fail)(`fails its readiness probe; ${tally}`);
  if (!ready.length) return wait(workload.isRollingOut ? "is being rolled out" : "is starting");
  if (workload.isRollingOut) return pass(`is being rolled out; ${tally}`);
  const isStarting = unready.length > 0 && unready.every((pod) => ageOf(pod) < grace);
  return isStarting ? pass(`is starting a pod; ${tally}`) : warn(`is short of pods: ${tally}`);
}

function judgeReplicas(running: Running, moment: Moment): Result {
  const { workload } = running;
  const { grace, now, lostNodes } = moment;
  const pods = running.pods.filter(({ isOver }) => !isOver);
  const serves = (pod: Pod) => pod.isReady && !lostNodes.includes(pod.node ?? "");
  const [ready, unready] = [pods.filter(serves), pods.filter((pod) => !serves(pod))];
  const tally = `${Math.min(ready.length, workload.wanted)} of ${workload.wanted} ready`;
  const lost = ready.length < workload.wanted && judgeLostNode(running, unready, moment);
  if (lost) return { ...(ready.length ? warn : fail)(`${lost}; ${tally}`), blames: CLUSTER_NODES };
  const faults = pods.map((pod) => podFault(pod, grace, now));
  const isPartial = pods.some((pod, i) => serves(pod) && !faults[i]);
  const fault = faults.find(Boolean) ?? evictionLoop(running.evicted, pods, now);
  if (fault)
    return { ...fail(isPartial ? `${fault.text}; ${tally}` : fault.text), steadyAt: fault.steadyAt, isPartial };
  if (workload.stuck) return { ...fail(`${workload.stuck}; ${tally}`), isPartial };
  if (ready.length < workload.wanted || workload.isRollingOut)
    return { ...judgeShortfall(running, ready, unready, tally, moment), isPartial };
  const at = Math.max(...ready.map(startOfPod));
  const selfChecked = ready.every(({ hasReadinessProbe }) => hasReadinessProbe);
  const isNew = ready.every((pod) => now - startOfPod(pod) < Math.min(grace, FIRST_SECONDS));
  return {
    ...(isNew && !selfChecked ? wait("is starting") : pass(`has ${tally}`)),
    started: { at, grace },
    selfChecked,
  };
}

export function judgeWorkload(running: Running, limits: WorkloadLimits, surroundings: Surroundings): Result {
  const { workload } = running;
  const moment = { grace: limits.grace ?? 0, ready_within: limits.ready_within ?? Infinity, ...surroundings };
  const isCronJob = workload.kind === "CronJob";
  const idle = { ...skip(isCronJob ? "is suspended" : "is scaled to zero"), isIdle: true };
  const judge = isCronJob ? judgeJobs : judgeReplicas;
  const result = workload.wanted ? judge(running, moment) : idle;
  return { ...result, message: `${labelOf(workload)} ${result.message}` };
}
