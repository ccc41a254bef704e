import type { V1Node, V1Pod } from "@kubernetes/client-node";
import { pathOf } from "../../kubernetes/api.ts";
import type { Running } from "../../kubernetes/cluster.ts";
import { labelOf, templateOf, timeOf } from "../../kubernetes/objects.ts";
import { lastEndOf } from "../../probes/pod-verdict.ts";
import { asPatch } from "../../repos/line-edits.ts";
import { MINUTE } from "../../text/units.ts";
import type { MadeChange, Overrides, Repair } from "../runtime.ts";
import { lastingEdits } from "./lasting-edits.ts";
import type { KubernetesTarget } from "./target.ts";
import { fetchWorkload, isAiling, replaceTemplate, suspects, unblockRollout, whyGitOpsAsks } from "./target.ts";
import { NOTES, type Undo, undoEntry, undoOf, withMemoryLimit } from "./undo.ts";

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

async function whyAsk(target: KubernetesTarget, running: Running, bytes: number, limit: string, declared: string) {
  const killed = killedForMemory(running);
  if (bytes < bytesOf(limit)) return "it lowers the memory that the service may use";
  if (bytes > 2 * bytesOf(declared)) return `it more than doubles the limit of ${declared}`;
  if (!killed) return "no recent kill for lack of memory was reported";
  const room = await roomOn(target, killed.node).catch(() => undefined);
  if (room === undefined) return "the watchdog may not see how much memory its node has left";
  return room >= bytes ? undefined : `its node has only ${Math.round(room / MEBIBYTE)}Mi left`;
}

export async function planOverride(
  target: KubernetesTarget,
  values: Overrides,
  earlier: MadeChange[],
): Promise<Repair> {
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
  const declared = earlier.flatMap((change) => undoOf(change)?.workloads[0]?.memory?.limit ?? [])[0] ?? limit;
  const name = "memory limit";
  const edits = await lastingEdits(target, [{ name, from: { name, value: declared }, to: { name, value: wanted } }]);
  const entry = { ...undoEntry(workload, raw, next), memory: { container: container.name, limit } };
  return {
    summary: `set the memory limit of ${labelOf(workload)} in ${workload.namespace} to ${wanted}`,
    effect: [
      `memory limit of ${container.name}: ${limit} → ${wanted}`,
      ...(edits.length ? ["The same in Git:", asPatch(edits)] : []),
    ].join("\n"),
    ask: whyGitOpsAsks([raw]) ?? (await whyAsk(target, running, bytes, limit, declared)),
    temporary: { notes: NOTES, edits },
    undo: { type: "kubernetes", workloads: [entry] } satisfies Undo,
    async run() {
      await replaceTemplate(target, workload, raw, next);
      await unblockRollout(target, workload, running.pods.filter(isAiling));
      return undefined;
    },
  };
}
