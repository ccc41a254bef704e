import { hasStatus, NO_CLUSTER } from "../../kubernetes/api.ts";
import type { Running } from "../../kubernetes/cluster.ts";
import { WORKLOAD_KINDS, type WorkloadRef } from "../../kubernetes/objects.ts";
import { duration, type Fields, textOf, word } from "../../text/shapes.ts";
import { count, listOf, messageOf, oneLine } from "../../text/words.ts";
import { standsStill } from "../container-verdict.ts";
import { CLUSTER_API, defineKind, fail, pass, type Result, skip } from "../probe.ts";
import { judgeWorkload } from "../workload-verdict.ts";

const SEVERITY = ["skip", "pass", "warn", "wait", "fail"];
const KINDS = [...WORKLOAD_KINDS, "Release"];

const shape = {
  workload: word.refine(
    (text) => new RegExp(`^(${KINDS.join("|")})/[^/]+$`).test(text),
    `must be a kind and a name, such as Deployment/web; the kinds are ${listOf(KINDS)}`,
  ),
  namespace: word.optional(),
  grace: duration.optional(),
  stop_grace: duration.optional(),
  ready_within: duration.optional(),
  healthy_after: duration.optional(),
};

/** The probes that have seen their workload, and since when it has been gone. */
const sightings = new Map<string, number | undefined>();

export function refOfProbe(spec: Fields): WorkloadRef {
  const [kind = "", name = ""] = String(spec.workload).split("/");
  return { kind, name, namespace: textOf(spec.namespace) };
}

export const revisionOfAll = (all: Running[]): string => all.map(({ workload }) => workload.revision).join();

const lostAmong = (nodes: { name: string; isReady: boolean }[]) =>
  nodes.flatMap(({ name, isReady }) => (isReady ? [] : name));

const unreachable = (error: unknown): Result =>
  fail(`the Kubernetes API cannot be reached: ${oneLine(messageOf(error))}`, "host");

/** A release is as well as the worst of its workloads. */
function summarise(results: Result[]): Result {
  const rank = ({ status, isPartial }: Result) =>
    SEVERITY.indexOf(status) * 2 + Number(status === "fail" && !isPartial);
  const worst = results.reduce((a, b) => (rank(b) > rank(a) ? b : a));
  const passing = results.filter(({ status }) => status === "pass");
  if (worst.status !== "pass" || passing.length === 1) return worst;
  const starts = passing.flatMap(({ started }) => started ?? []).sort((a, b) => b.at - a.at);
  return {
    ...pass(passing.map(({ message }) => message).join("; ")),
    started: passing.some(({ isPartial }) => isPartial) ? undefined : starts[0],
    selfChecked: passing.some(({ selfChecked }) => selfChecked),
  };
}

/** A Deployment, StatefulSet, DaemonSet or CronJob, or all those of a release, as the cluster's watches show it. */
export const workload = defineKind("workload", shape, async (spec, { hosts: { cluster, jobRuns }, probe }) => {
  if (!cluster) return skip(NO_CLUSTER);
  try {
    const [all, nodes = []] = await Promise.all([cluster.running(refOfProbe(spec)), cluster.nodes()]);
    if (all.length) {
      sightings.set(probe.id, undefined);
      const surroundings = { lostNodes: lostAmong(nodes), jobRuns, now: Date.now() };
      const results = all.map((running) => judgeWorkload(running, spec, surroundings));
      return { ...summarise(results), revision: revisionOfAll(all), verifies: true };
    }
    const where = spec.namespace ? `the namespace ${spec.namespace}` : "the cluster";
    if (!sightings.has(probe.id))
      return {
        ...fail(`there is no ${spec.workload} in ${where}`, probe.inferred ? "stopped" : undefined),
        isAbsent: true,
      };
    const goneSince = sightings.get(probe.id) ?? Date.now();
    sightings.set(probe.id, goneSince);
    return standsStill("stopped", `${spec.workload} was deleted from ${where}`, goneSince, spec);
  } catch (error) {
    if (hasStatus(error, 403)) return fail(`the cluster does not let the watchdog look: ${messageOf(error)}`, "denied");
    return { ...unreachable(error), blames: CLUSTER_API };
  }
});

/** The cluster's API answers, or all of its nodes are ready. */
export const cluster = defineKind(
  "cluster",
  { cluster: word.refine((part) => part === "api" || part === "nodes", 'must be "api" or "nodes"') },
  async (spec, { hosts }) => {
    if (!hosts.cluster) return skip(NO_CLUSTER);
    const error = await hosts.cluster.whyUnreachable();
    if (spec.cluster === "api") return error ? unreachable(error) : pass("the Kubernetes API answers");
    if (error) return { ...unreachable(error), blames: CLUSTER_API };
    const nodes = await hosts.cluster.nodes();
    if (!nodes) return skip("the watchdog's account may not list nodes");
    const lost = lostAmong(nodes);
    if (!lost.length) return pass(`${count(nodes.length, "node is", "nodes are")} ready`);
    return fail(`${listOf(lost, 5)} ${lost.length > 1 ? "are" : "is"} not ready, of ${count(nodes.length, "node")}`);
  },
);
