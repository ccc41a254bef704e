import type { V1CronJob } from "@kubernetes/client-node";
import { pathOf } from "../../kubernetes/api.ts";
import { labelOf, RESTARTED_AT, templateOf } from "../../kubernetes/objects.ts";
import { listOf } from "../../text/words.ts";
import type { Proposal, Touch } from "../runtime.ts";
import type { RestartStep } from "../steps.ts";
import type { KubernetesTarget, WorkloadId } from "./target.ts";
import {
  existing,
  fetchWorkload,
  idOf,
  isAiling,
  isSame,
  NOT_IN_CLUSTER,
  replaceTemplate,
  suspects,
  unblockRollout,
} from "./target.ts";

const touchesOf = ({ service }: KubernetesTarget): Touch[] => [{ part: "process", name: service.name }];

export async function planRestart(target: KubernetesTarget): Promise<Proposal<RestartStep>> {
  const all = (await suspects(target)).map(({ workload }) => idOf(workload));
  const [job] = all;
  const workloads = all.filter(({ kind }) => kind !== "CronJob");
  if (!workloads.length && job)
    return {
      summary: `run a job of ${labelOf(job)} in ${job.namespace} now`,
      facts: [{ type: "job", action: "run" }],
      touches: touchesOf(target),
      step: { type: "job", workload: job },
    };
  return {
    summary: `restart ${listOf(workloads.map(labelOf))} in ${workloads[0]?.namespace}`,
    facts: [],
    touches: touchesOf(target),
    step: { type: "rollout", workloads },
  };
}

export async function planReplacePod(target: KubernetesTarget, name: string): Promise<Proposal<RestartStep>> {
  const all = await existing(target);
  const own = all.find(({ pods }) => pods.some((pod) => pod.name === name));
  const names = all.flatMap(({ pods }) => pods.map((pod) => pod.name));
  if (!own) throw new Error(`${target.service.name} has no pod ${name}; it has ${listOf(names) || "none"}`);
  const { workload } = own;
  return {
    summary: `replace the pod ${name} of ${labelOf(workload)} in ${workload.namespace}`,
    facts: workload.kind === "CronJob" ? [{ type: "job", action: "end" }] : [],
    touches: touchesOf(target),
    step: { type: "pod", namespace: workload.namespace, name },
  };
}

async function runJob(target: KubernetesTarget, workload: WorkloadId): Promise<void> {
  const { name, namespace } = workload;
  const { metadata, spec } = (await fetchWorkload(target, workload)) as V1CronJob;
  const ownerReferences = [{ apiVersion: "batch/v1", kind: "CronJob", name, uid: metadata?.uid, controller: true }];
  const own = { ...spec?.jobTemplate.metadata, generateName: `${name.slice(0, 45)}-again-`, ownerReferences };
  const body = { apiVersion: "batch/v1", kind: "Job", metadata: own, spec: spec?.jobTemplate.spec };
  await target.cluster.api.text(pathOf("Job", namespace), { method: "POST", body });
}

/** As `kubectl rollout restart` does it, so the workload's own strategy keeps it serving. */
async function rollOut(target: KubernetesTarget, id: WorkloadId): Promise<void> {
  const pods = (await existing(target)).find(({ workload }) => isSame(workload, id))?.pods ?? [];
  const raw = await fetchWorkload(target, id);
  const { metadata, spec } = templateOf(raw);
  const annotations = { ...metadata?.annotations, [RESTARTED_AT]: new Date().toISOString() };
  await replaceTemplate(target, id, raw, { metadata: { ...metadata, annotations }, spec });
  await unblockRollout(target, id, pods.filter(isAiling));
}

export async function restart(target: KubernetesTarget, step: RestartStep): Promise<void> {
  if (step.type === "containers") throw new Error(NOT_IN_CLUSTER);
  if (step.type === "job") await runJob(target, step.workload);
  else if (step.type === "pod")
    await target.cluster.api.text(pathOf("Pod", step.namespace, step.name), { method: "DELETE" });
  else for (const workload of step.workloads) await rollOut(target, workload);
}
