import type { V1PodTemplateSpec } from "@kubernetes/client-node";
import { hasStatus } from "../../kubernetes/api.ts";
import type { RawWorkload } from "../../kubernetes/objects.ts";
import { hashOfTemplate, labelOf, revisionFor, templateOf } from "../../kubernetes/objects.ts";
import { listOf } from "../../text/words.ts";
import type { TemplateChange, WorkloadsStep } from "../steps.ts";
import { findTemplate } from "./healthy-state.ts";
import { compareRevisions, deployedRevision, rollBackRelease } from "./helm.ts";
import {
  existing,
  fetchWorkload,
  idOf,
  isAiling,
  isSame,
  type KubernetesTarget,
  replaceTemplate,
  unblockRollout,
  type WorkloadId,
} from "./target.ts";

export const NOTES = ["It lasts until the workload is next applied or upgraded."];

export const templateChangeOf = (id: WorkloadId, raw: RawWorkload, next: V1PodTemplateSpec): TemplateChange => ({
  ...idOf(id),
  before: hashOfTemplate(templateOf(raw)),
  after: revisionFor(raw, hashOfTemplate(next)),
});

export function withMemoryLimit(template: V1PodTemplateSpec, container: string, memory: string): V1PodTemplateSpec {
  const copy = structuredClone(template);
  const found = copy.spec?.containers.find(({ name }) => name === container);
  if (found) found.resources = { ...found.resources, limits: { ...found.resources?.limits, memory } };
  return copy;
}

async function nextTemplate(
  target: KubernetesTarget,
  entry: TemplateChange,
  raw: RawWorkload,
): Promise<V1PodTemplateSpec> {
  if (hashOfTemplate(templateOf(raw)) !== entry.before)
    throw new Error(`somebody has just changed ${labelOf(entry)}, so it is left alone`);
  if (entry.memory?.to) return withMemoryLimit(templateOf(raw), entry.memory.container, entry.memory.to);
  const template = await findTemplate(target, entry, raw, entry.to ?? "");
  if (!template) throw new Error(`the cluster no longer has the revision of ${labelOf(entry)} that last worked`);
  return template;
}

export async function changeTemplates(target: KubernetesTarget, { helm, workloads }: WorkloadsStep): Promise<void> {
  const running = await existing(target);
  if (helm && (await deployedRevision(target, helm)) !== helm.from)
    throw new Error(`somebody has just changed the release ${helm.name}, so it is left alone`);
  if (helm) await rollBackRelease(target, helm, helm.to);
  for (const entry of workloads) {
    if (!helm) {
      const raw = await fetchWorkload(target, entry);
      await replaceTemplate(target, entry, raw, await nextTemplate(target, entry, raw));
    }
    const pods = running.find(({ workload }) => isSame(workload, entry))?.pods ?? [];
    await unblockRollout(target, entry, pods.filter(isAiling));
  }
}

async function undoHelmRollback(target: KubernetesTarget, helm: NonNullable<WorkloadsStep["helm"]>): Promise<void> {
  const { deletedData } = await compareRevisions(target, helm, helm.from + 1, helm.from);
  if (deletedData.length) throw new Error(`Helm's rollback would delete ${listOf(deletedData)}`);
  await rollBackRelease(target, helm, helm.from);
}

/** The workload, if it is as the change left it. */
async function asLeft(target: KubernetesTarget, entry: TemplateChange): Promise<RawWorkload | undefined> {
  const raw = await fetchWorkload(target, entry).catch((error) =>
    hasStatus(error, 404) ? undefined : Promise.reject(error),
  );
  return raw && revisionFor(raw, hashOfTemplate(templateOf(raw))) === entry.after ? raw : undefined;
}

export async function isInEffect(target: KubernetesTarget, { helm, workloads }: WorkloadsStep): Promise<boolean> {
  // Helm records a rollback as the next revision.
  if (helm) return (await deployedRevision(target, helm)) === helm.from + 1;
  return (await Promise.all(workloads.map((entry) => asLeft(target, entry)))).some(Boolean);
}

export async function takeBack(target: KubernetesTarget, { helm, workloads }: WorkloadsStep): Promise<void> {
  if (helm) return undoHelmRollback(target, helm);
  for (const entry of workloads) {
    const raw = await asLeft(target, entry);
    if (!raw) continue;
    const template = entry.memory
      ? withMemoryLimit(templateOf(raw), entry.memory.container, entry.memory.limit)
      : await findTemplate(target, entry, raw, entry.before);
    if (!template) throw new Error(`the cluster no longer has the earlier revision of ${labelOf(entry)}`);
    await replaceTemplate(target, entry, raw, template);
  }
}
