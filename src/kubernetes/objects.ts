// The little that is kept in memory of each object in the cluster.
import type {
  V1ContainerStatus,
  V1CronJob,
  V1DaemonSet,
  V1Deployment,
  V1Job,
  V1Node,
  V1ObjectMeta,
  V1Pod,
  V1PodTemplateSpec,
  V1StatefulSet,
} from "@kubernetes/client-node";
import type { Service } from "../discovery/inventory.ts";
import { fieldsOf, isFields } from "../text/shapes.ts";
import { shortHash, unique } from "../text/words.ts";
import type { Indexed } from "./informer.ts";

export const WORKLOAD_KINDS = ["Deployment", "StatefulSet", "DaemonSet", "CronJob"] as const;
export type WorkloadKind = (typeof WORKLOAD_KINDS)[number];
export type RawWorkload = V1Deployment | V1StatefulSet | V1DaemonSet | V1CronJob;

export const RESTARTED_AT = "kubectl.kubernetes.io/restartedAt";
const LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration";

/** How a repo names what runs. The kind `Release` stands for all the workloads of a Helm, Flux or Argo CD release. */
export interface WorkloadRef {
  kind: string;
  name: string;
  namespace?: string;
}

export function workloadRefOf({ workload, release }: Service): WorkloadRef | undefined {
  const ref = workload ?? (release && { kind: "Release", ...release });
  return ref && ["Release", ...WORKLOAD_KINDS].includes(ref.kind) ? ref : undefined;
}

export interface Workload extends Indexed {
  kind: WorkloadKind;
  name: string;
  namespace: string;
  wanted: number;
  isRollingOut: boolean;
  /** Why its controller has given up. */
  stuck?: string;
  images: string[];
  templateHash: string;
  /** It changes with its template, and whenever a changed file is applied. */
  revision: string;
}

export interface Pod extends Indexed {
  name: string;
  owner: string;
  node?: string;
  createdAt: number;
  /** It is being deleted, or has ended for good. */
  isOver: boolean;
  isReady: boolean;
  /** When it last became ready, or stopped being so. */
  readinessChangedAt: number;
  hasReadinessProbe: boolean;
  unschedulable?: string;
  /** It stays the same for the pods of one template. */
  revision?: string;
  /** Its node ended it or refused it, and its controller makes another. */
  eviction?: { at: number; reason: string };
  containers: Pick<V1ContainerStatus, "name" | "image" | "restartCount" | "state" | "lastState">[];
}

export interface Job extends Indexed {
  name: string;
  owner: string;
  createdAt: number;
  isDone: boolean;
  endedAt: number;
  failure?: string;
}

export interface Node extends Indexed {
  name: string;
  isReady: boolean;
}

/** The API gives times as text. */
export const timeOf = (time: Date | undefined): number => (time ? new Date(time).getTime() : 0);
export const labelOf = ({ kind, name }: Pick<WorkloadRef, "kind" | "name">): string => `${kind}/${name}`;

const conditionOf = <T extends { type: string }>(conditions: T[] | undefined, wanted: string) =>
  conditions?.find(({ type }) => type === wanted);

export function templateOf({ spec }: RawWorkload): V1PodTemplateSpec {
  return (spec && "jobTemplate" in spec ? spec.jobTemplate.spec?.template : spec?.template) ?? {};
}

/** A template without what a controller or a restart adds to it. */
export function plainTemplate({ metadata, spec }: V1PodTemplateSpec): V1PodTemplateSpec {
  const { "pod-template-hash": _hash, ...labels } = metadata?.labels ?? {};
  const { [RESTARTED_AT]: _restartedAt, ...annotations } = metadata?.annotations ?? {};
  return { metadata: { labels, annotations }, spec };
}

const sortKeys = (_key: string, value: unknown) =>
  isFields(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => a.localeCompare(b))) : value;

export const stableJson = (value: unknown): string => JSON.stringify(value, sortKeys) ?? "";
export const hashOfTemplate = (template: V1PodTemplateSpec): string => shortHash(stableJson(plainTemplate(template)));

export const revisionFor = ({ metadata }: RawWorkload, templateHash: string): string =>
  shortHash(templateHash + (metadata?.annotations?.[LAST_APPLIED] ?? ""));

function releasesOf({ labels = {}, annotations = {} }: V1ObjectMeta): string[] {
  const names = [
    annotations["meta.helm.sh/release-name"],
    labels["helm.toolkit.fluxcd.io/name"],
    labels["app.kubernetes.io/instance"],
    labels["argocd.argoproj.io/instance"],
    annotations["argocd.argoproj.io/tracking-id"]?.split(":")[0],
  ];
  return unique(names.flatMap((name) => (name ? `Release/${name}` : [])));
}

function replicasOf(kind: WorkloadKind, raw: RawWorkload): Pick<Workload, "wanted" | "isRollingOut"> {
  const [spec, status] = [fieldsOf(raw.spec), fieldsOf(raw.status)];
  if (kind === "CronJob") return { wanted: spec.suspend ? 0 : 1, isRollingOut: false };
  const number = (name: string) => Number(status[name] ?? 0);
  const isUnseen = number("observedGeneration") < (raw.metadata?.generation ?? 0);
  const wanted = kind === "DaemonSet" ? number("desiredNumberScheduled") : Number(spec.replicas ?? 1);
  // With OnDelete, a partition or a pause, old pods are meant to stay.
  const strategy = fieldsOf(spec.updateStrategy);
  const isHeld = spec.paused || strategy.type === "OnDelete" || fieldsOf(strategy.rollingUpdate).partition;
  const updated = number(kind === "DaemonSet" ? "updatedNumberScheduled" : "updatedReplicas");
  return { wanted, isRollingOut: isUnseen || (!isHeld && updated < Math.max(wanted, number("replicas"))) };
}

function whyStuck({ status }: V1Deployment): string | undefined {
  const refused = conditionOf(status?.conditions, "ReplicaFailure");
  if (refused?.status === "True") return `cannot create its pods: ${refused.message}`;
  const isLate = conditionOf(status?.conditions, "Progressing")?.reason === "ProgressDeadlineExceeded";
  return isLate ? "has a rollout that is stuck: it made no progress within its deadline" : undefined;
}

export function summariseWorkload(kind: WorkloadKind, raw: RawWorkload): Workload {
  const { metadata = {} } = raw;
  const { name = "", namespace = "" } = metadata;
  const template = templateOf(raw);
  const templateHash = hashOfTemplate(template);
  return {
    keys: [labelOf({ kind, name }), ...releasesOf(metadata)],
    ...{ kind, name, namespace, templateHash },
    ...replicasOf(kind, raw),
    stuck: kind === "Deployment" ? whyStuck(raw as V1Deployment) : undefined,
    images: template.spec?.containers.map(({ image = "" }) => image) ?? [],
    revision: revisionFor(raw, templateHash),
  };
}

/** A ReplicaSet is named after its Deployment and its template, so it need not be watched. */
function ownerOf({ ownerReferences, labels }: V1ObjectMeta): string {
  const owner = ownerReferences?.find(({ controller }) => controller);
  const hash = labels?.["pod-template-hash"];
  if (owner?.kind === "ReplicaSet" && hash) return `Deployment/${owner.name.slice(0, -hash.length - 1)}`;
  return owner ? labelOf(owner) : "";
}

/** A drain deletes its pods, and a node that shuts down gives other reasons. Neither is the pod's fault. */
const THROWN_OUT = /^(Evicted|OutOf\w+|UnexpectedAdmissionError)$/;

function evictionOf(status: V1Pod["status"]): Pod["eviction"] {
  if (!status?.reason || !THROWN_OUT.test(status.reason)) return undefined;
  const times = status.conditions?.map(({ lastTransitionTime }) => timeOf(lastTransitionTime)) ?? [];
  return { at: Math.max(timeOf(status.startTime), ...times), reason: status.message ?? status.reason };
}

export function summarisePod({ metadata = {}, spec, status }: V1Pod): Pod {
  const [ready, scheduled] = [
    conditionOf(status?.conditions, "Ready"),
    conditionOf(status?.conditions, "PodScheduled"),
  ];
  const statuses = [...(status?.initContainerStatuses ?? []), ...(status?.containerStatuses ?? [])];
  const owner = ownerOf(metadata);
  return {
    keys: [`${metadata.namespace}/${owner}`],
    name: metadata.name ?? "",
    owner,
    node: spec?.nodeName,
    createdAt: timeOf(metadata.creationTimestamp),
    isOver: Boolean(metadata.deletionTimestamp) || status?.phase === "Failed" || status?.phase === "Succeeded",
    isReady: ready?.status === "True",
    readinessChangedAt: timeOf(ready?.lastTransitionTime),
    hasReadinessProbe: spec?.containers.some(({ readinessProbe }) => readinessProbe) ?? false,
    unschedulable: scheduled?.reason === "Unschedulable" ? scheduled.message : undefined,
    revision: metadata.labels?.["pod-template-hash"] ?? metadata.labels?.["controller-revision-hash"],
    eviction: evictionOf(status),
    containers: statuses
      // An init container that has done its work.
      .filter(({ ready, state }) => !(ready && state?.terminated))
      .map(({ name, image, restartCount, state, lastState }) => ({ name, image, restartCount, state, lastState })),
  };
}

export function summariseJob({ metadata = {}, status }: V1Job): Job {
  const [failed, complete] = [conditionOf(status?.conditions, "Failed"), conditionOf(status?.conditions, "Complete")];
  const owner = ownerOf(metadata);
  return {
    keys: [`${metadata.namespace}/${owner}`],
    name: metadata.name ?? "",
    owner,
    createdAt: timeOf(metadata.creationTimestamp),
    isDone: failed?.status === "True" || complete?.status === "True",
    endedAt: timeOf((failed ?? complete)?.lastTransitionTime),
    failure: failed?.status === "True" ? (failed.message ?? failed.reason) : undefined,
  };
}

export const ALL_NODES = "all";

export const summariseNode = ({ metadata, status }: V1Node): Node => ({
  keys: [ALL_NODES],
  name: metadata?.name ?? "",
  isReady: conditionOf(status?.conditions, "Ready")?.status === "True",
});
