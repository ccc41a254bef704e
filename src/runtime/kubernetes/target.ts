import type { V1PodTemplateSpec } from "@kubernetes/client-node";
import type { Config } from "../../config/config.ts";
import type { Service } from "../../discovery/inventory.ts";
import { pathOf } from "../../kubernetes/api.ts";
import type { Cluster, Running } from "../../kubernetes/cluster.ts";
import type { Pod, RawWorkload, Workload, WorkloadRef } from "../../kubernetes/objects.ts";
import { labelOf, timeOf } from "../../kubernetes/objects.ts";
import { podFault } from "../../probes/pod-verdict.ts";
import type { Repo } from "../../repos/repo.ts";
import type { Secrets } from "../../secrets/secrets.ts";
import { MINUTE } from "../../text/units.ts";
import type { RuntimeFact } from "../facts.ts";
import { FIELD_MANAGER, handOverFields } from "./field-owners.ts";

export const NOT_IN_CLUSTER = "it was planned for Docker, and the service now runs on Kubernetes";

export interface KubernetesTarget {
  service: Service;
  ref: WorkloadRef;
  repo: Repo | undefined;
  cluster: Cluster;
  secrets: Secrets;
  config: Config;
}

export type WorkloadId = Pick<Workload, "kind" | "name" | "namespace">;

export const idOf = ({ kind, name, namespace }: WorkloadId): WorkloadId => ({ kind, name, namespace });
export const isSame = (a: WorkloadId, b: WorkloadId): boolean =>
  labelOf(a) === labelOf(b) && a.namespace === b.namespace;

/** Throws if nothing of the service is in the cluster. */
export async function existing({ cluster, ref }: KubernetesTarget): Promise<[Running, ...Running[]]> {
  const [first, ...rest] = await cluster.running(ref);
  if (!first) throw new Error(`there is no ${labelOf(ref)} in the cluster`);
  return [first, ...rest];
}

export const isAiling = (pod: Pod): boolean => !pod.isReady || Boolean(podFault(pod, MINUTE, Date.now()));

/** Those of a release's workloads that have a fault of their own, or else all that are not jobs. */
export async function suspects(target: KubernetesTarget): Promise<Running[]> {
  const all = await existing(target);
  const isFaulty = ({ workload, pods, jobs }: Running) =>
    workload.stuck || jobs[0]?.failure || pods.some((pod) => !pod.isOver && isAiling(pod));
  const steady = all.filter(({ workload }) => workload.kind !== "CronJob");
  return [all.filter(isFaulty), steady].find(({ length }) => length) ?? all;
}

export const fetchWorkload = ({ cluster }: KubernetesTarget, { kind, namespace, name }: WorkloadId) =>
  cluster.api.json<RawWorkload>(pathOf(kind, namespace, name));

/** The repair stands even if this fails, and the next one hands over what is left. */
export const releaseFields = ({ cluster }: KubernetesTarget, { kind, namespace, name }: WorkloadId): Promise<void> =>
  handOverFields(cluster.api, pathOf(kind, namespace, name)).catch(() => {});

/** Fails if somebody has changed the workload since it was read. A change of its status does not count. */
export async function replaceTemplate(
  target: KubernetesTarget,
  id: WorkloadId,
  read: RawWorkload,
  value: V1PodTemplateSpec,
  { dryRun = false } = {},
): Promise<RawWorkload> {
  const { kind, namespace, name } = id;
  const path = kind === "CronJob" ? "/spec/jobTemplate/spec/template" : "/spec/template";
  const changed = await target.cluster.api.json<RawWorkload>(
    `${pathOf(kind, namespace, name)}?fieldManager=${FIELD_MANAGER}${dryRun ? "&dryRun=All" : ""}`,
    {
      method: "PATCH",
      headers: { "content-type": "application/json-patch+json" },
      body: [
        { op: "test", path: "/metadata/generation", value: read.metadata?.generation },
        { op: "replace", path, value },
      ],
    },
  );
  if (!dryRun) await releaseFields(target, id);
  return changed;
}

/** A StatefulSet waits for ever for a pod that is not ready, even once its template is put right. */
export async function unblockRollout({ cluster }: KubernetesTarget, id: WorkloadId, ailing: Pod[]): Promise<void> {
  for (const { name } of id.kind === "StatefulSet" ? ailing : [])
    await cluster.api.text(pathOf("Pod", id.namespace, name), { method: "DELETE" });
}

/** When somebody else last changed what it should be. */
export function lastEditOf({ metadata }: RawWorkload): number {
  const edits = metadata?.managedFields?.filter(
    ({ manager, subresource }) => manager !== FIELD_MANAGER && !subresource,
  );
  return Math.max(0, ...(edits ?? []).map(({ time }) => timeOf(time)));
}

/** The program that would put a changed workload back as Git has it. */
export function gitOpsOwnerOf({ metadata }: RawWorkload): string | undefined {
  const marks = { ...metadata?.labels, ...metadata?.annotations };
  const isFlux = marks["kustomize.toolkit.fluxcd.io/name"] ?? marks["helm.toolkit.fluxcd.io/name"];
  if (isFlux) return marks["kustomize.toolkit.fluxcd.io/reconcile"] === "disabled" ? undefined : "Flux";
  const isArgo =
    marks["argocd.argoproj.io/tracking-id"] ??
    marks["argocd.argoproj.io/instance"] ??
    metadata?.managedFields?.find(({ manager }) => manager?.startsWith("argocd"));
  return isArgo ? "Argo CD" : undefined;
}

export function gitOpsFacts(workloads: RawWorkload[]): RuntimeFact[] {
  const owner = workloads.map(gitOpsOwnerOf).find(Boolean);
  return owner ? [{ type: "gitops", owner }] : [];
}
