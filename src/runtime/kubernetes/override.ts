import type { V1Node, V1Pod } from "@kubernetes/client-node";
import { pathOf } from "../../kubernetes/api.ts";
import type { Running } from "../../kubernetes/cluster.ts";
import { labelOf, templateOf, timeOf } from "../../kubernetes/objects.ts";
import { lastEndOf } from "../../probes/pod-verdict.ts";
import { asPatch } from "../../repos/line-edits.ts";
import { MINUTE } from "../../text/units.ts";
import type { RuntimeFact } from "../facts.ts";
import type { Proposal } from "../runtime.ts";
import type { Overrides, SettingsStep, WorkloadsStep } from "../steps.ts";
import { lastingEdits } from "./lasting-edits.ts";
import type { KubernetesTarget } from "./target.ts";
import { fetchWorkload, gitOpsFacts, replaceTemplate, suspects } from "./target.ts";
import { NOTES, templateChangeOf, withMemoryLimit } from "./template-changes.ts";

/** An out-of-memory kill explains a failure for this long. */
const RECENT = 15 * MINUTE;
const MEBIBYTE = 2 ** 20;

/** A Kubernetes quantity, such as 512Mi, 1G or 129e6. */
export function bytesOf(quantity = "0"): number {
  const [, number, unit = "", binary] = /^([\d.]+(?:e\d+)?)([kKMGTPm]?)(i?)$/.exec(quantity) ?? [];
  if (unit === "m") return Number(number) / 1000;
  return Number(number) * (binary ? 1024 : 1000) ** (unit ? "KMGTP".indexOf(unit.toUpperCase()) + 1 : 0);
}

function killedForMemory({ pods }: Running) {
  return pods.flatMap(({ node, containers }) =>
    containers.flatMap((container) => {
      const end = lastEndOf(container);
      const isRecent = end?.reason === "OOMKilled" && Date.now() - timeOf(end.finishedAt) < RECENT;
      return isRecent ? { node, container: container.name } : [];
    }),
  )[0];
}

/** What a node has left once every pod on it has what it requests. */
async function roomOn({ cluster: { api } }: KubernetesTarget, node = ""): Promise<number> {
  const query = new URLSearchParams({ fieldSelector: `spec.nodeName=${node},status.phase=Running` });
  const [{ status }, pods] = await Promise.all([
    api.json<V1Node>(pathOf("Node", undefined, node)),
    api.list<V1Pod>(`${pathOf("Pod")}?${query}`),
  ]);
  const requests = pods
    .flatMap(({ spec }) => spec?.containers ?? [])
    .map(({ resources }) => resources?.requests?.memory);
  return requests.reduce((left, request) => left - bytesOf(request), bytesOf(status?.allocatable?.memory));
}

export async function planOverride(
  target: KubernetesTarget,
  values: Overrides,
  earlier: SettingsStep[],
): Promise<Proposal<WorkloadsStep>> {
  const { memory: bytes, ...others } = values;
  if (!bytes || Object.values(others).some(Boolean))
    throw new Error(
      "on Kubernetes, override sets only a memory limit. For anything else, give run_command a kubectl command",
    );
  const all = await suspects(target);
  const running = all.find(killedForMemory) ?? (all[0] as Running);
  const { workload } = running;
  const raw = await fetchWorkload(target, workload);
  const { containers = [] } = templateOf(raw).spec ?? {};
  const container = containers.find(({ name }) => name === killedForMemory(running)?.container) ?? containers[0];
  const limit = container?.resources?.limits?.memory;
  if (!container || !limit) throw new Error(`${labelOf(workload)} sets no memory limit`);
  if (bytesOf(limit) === bytes) throw new Error(`its memory limit is ${limit} already`);

  const wanted = `${Math.ceil(bytes / MEBIBYTE)}Mi`;
  const proposed = withMemoryLimit(templateOf(raw), container.name, wanted);
  // The cluster writes 1024Mi as 1Gi, and may refuse the limit.
  const next = target.config.dryRun
    ? proposed
    : templateOf(await replaceTemplate(target, workload, raw, proposed, { dryRun: true }));
  const declared =
    earlier.flatMap((step) => (step.type === "kubernetes" && step.workloads[0]?.memory?.limit) || [])[0] ?? limit;
  const name = "memory limit";
  const edits = await lastingEdits(target, [{ name, from: { name, value: declared }, to: { name, value: wanted } }]);
  const entry = { ...templateChangeOf(workload, raw, next), memory: { container: container.name, limit, to: wanted } };
  const killed = killedForMemory(running);
  const fact: RuntimeFact = {
    type: "memory_limit",
    from: bytesOf(limit),
    to: bytes,
    declared: bytesOf(declared),
    wasKilled: Boolean(killed),
    needed: bytes,
    free: killed && (await roomOn(target, killed.node).catch(() => undefined)),
  };
  return {
    summary: `set the memory limit of ${labelOf(workload)} in ${workload.namespace} to ${wanted}`,
    effect: [
      `memory limit of ${container.name}: ${limit} → ${wanted}`,
      ...(edits.length ? ["The same in Git:", asPatch(edits)] : []),
    ].join("\n"),
    facts: [...gitOpsFacts([raw]), fact],
    touches: [{ part: "settings", name: target.service.name }],
    temporary: { notes: NOTES, edits },
    keeps: 0,
    step: { type: "kubernetes", workloads: [entry] },
  };
}
