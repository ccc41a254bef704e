import type { V1PodTemplateSpec } from "@kubernetes/client-node";
import type { Running } from "../../kubernetes/cluster.ts";
import type { RawWorkload } from "../../kubernetes/objects.ts";
import { hashOfTemplate, labelOf, templateOf } from "../../kubernetes/objects.ts";
import { asPatch } from "../../repos/line-edits.ts";
import { listOf, shortHash } from "../../text/words.ts";
import type { RuntimeFact } from "../facts.ts";
import type { ImageTrial, Proposal, ServiceHistory } from "../runtime.ts";
import type { WorkloadsStep } from "../steps.ts";
import { compareConfigMaps, factsOf, findTemplate, type WorkloadFacts } from "./healthy-state.ts";
import { compareRevisions, deployedRevision, helmReleaseOf } from "./helm.ts";
import { lastingEdits } from "./lasting-edits.ts";
import { changesBetween, describeChange, dropsPossibleSecret, type SettingChange, settingsOf } from "./settings.ts";
import type { KubernetesTarget } from "./target.ts";
import { existing, fetchWorkload, gitOpsFacts, isAiling, isSame, lastEditOf } from "./target.ts";
import { NOTES, templateChangeOf } from "./template-changes.ts";

const NAMES_DATABASE = /(^|_)(DB|DATABASE|POSTGRES\w*|PG\w*|MYSQL|MARIADB|MONGO\w*|SQL\w*|DSN)(_|$)/i;

/** One workload that is not as it was when it last worked. */
interface Rollback {
  running: Running;
  raw: RawWorkload;
  old: V1PodTemplateSpec;
  /** From what worked to what runs now. */
  changes: SettingChange[];
}

async function rollbackFor(
  target: KubernetesTarget,
  running: Running,
  facts: WorkloadFacts | undefined,
): Promise<Rollback[]> {
  const raw = await fetchWorkload(target, running.workload);
  if (!facts || hashOfTemplate(templateOf(raw)) === facts.templateHash) return [];
  const old = await findTemplate(target, facts, raw, facts.templateHash);
  if (old) return [{ running, raw, old, changes: changesBetween(settingsOf(old), settingsOf(templateOf(raw))) }];
  if (facts.kind === "CronJob") return [];
  throw new Error(`the cluster no longer has the revision of ${labelOf(facts)} that last worked`);
}

function whereItKeepsData({ service }: KubernetesTarget, { raw }: Rollback): RuntimeFact[] {
  const { volumes = [], containers = [] } = templateOf(raw).spec ?? {};
  const hasClaims = Object(raw.spec).volumeClaimTemplates?.length > 0;
  const hasVolume = volumes.some(
    (one) => !(one.configMap ?? one.secret ?? one.emptyDir ?? one.projected ?? one.downwardAPI),
  );
  if (hasClaims || hasVolume) return [{ type: "unseen_data", where: "volume" }];
  const mayUseDatabase = containers.some(
    ({ env = [], envFrom }) => envFrom?.length || env.some(({ name }) => NAMES_DATABASE.test(name)),
  );
  return mayUseDatabase || service.dependsOn.length ? [{ type: "unseen_data", where: "database" }] : [];
}

/** An older image on data that a newer one has migrated can destroy that data. Nothing can look into a cluster's volumes. */
function migrationTraces(target: KubernetesTarget, rollback: Rollback, trial: ImageTrial | undefined): RuntimeFact[] {
  if (!rollback.changes.some(({ name }) => name.startsWith("image"))) return [];
  const newPods = rollback.running.pods.filter((pod) => !pod.isOver && isAiling(pod));
  const neverRan = newPods.every(({ containers }) =>
    containers.every(({ state, lastState }) => state?.waiting && !lastState?.terminated),
  );
  // The pods that can be seen now say nothing of any that came before them.
  const isSeenWhole = trial !== undefined && !trial.unobserved && !trial.passed;
  return isSeenWhole && newPods.length && neverRan ? [] : whereItKeepsData(target, rollback);
}

function factsAbout(target: KubernetesTarget, rollbacks: Rollback[], { trial }: ServiceHistory): RuntimeFact[] {
  const granting = rollbacks.flatMap(({ changes }) => changes).filter(({ from }) => from?.grants);
  const rotated = rollbacks.flatMap(({ changes }) => changes).filter(dropsPossibleSecret);
  return [
    ...rotated.map(({ name }): RuntimeFact => ({ type: "old_secret", subject: name })),
    { type: "old_grants", names: granting.map(({ name }) => name) },
    ...rollbacks.flatMap((rollback) => migrationTraces(target, rollback, trial)),
  ];
}

/** Where Helm made the change, Helm takes it back, so that its history stays true. */
async function throughHelm(target: KubernetesTarget, raws: RawWorkload[], to: number | undefined) {
  const release = raws.map((raw) => helmReleaseOf(raw, target)).find(Boolean);
  const from = release && to && (await deployedRevision(target, release));
  if (!release || !from || !to || from === to) return undefined;
  return { ...(await compareRevisions(target, release, from, to)), release, from, to };
}

async function nothingToUndo(target: KubernetesTarget, workloads: WorkloadFacts[]): Promise<Error> {
  const others = (await Promise.all(workloads.map((facts) => compareConfigMaps(target, facts)))).flat();
  const note = others.length
    ? `. A rollback cannot undo this: ${others.map(({ text }) => text).join("; ")}. To edit a ConfigMap, give run_command a kubectl patch`
    : "";
  const isJob = workloads.every(({ kind }) => kind === "CronJob");
  return new Error(
    isJob
      ? "the cluster keeps no earlier revision of a CronJob"
      : `its pod template is as it was when it was last healthy${note}`,
  );
}

export async function planRollback(
  target: KubernetesTarget,
  history: ServiceHistory,
): Promise<Proposal<WorkloadsStep>> {
  const { service, secrets } = target;
  const { workloads, helmRevision } = factsOf(history.healthy);
  if (!workloads.length)
    throw new Error(`${service.name} has never been seen healthy, so there is nothing to go back to`);
  const all = await existing(target);
  const raws = await Promise.all(all.map(({ workload }) => fetchWorkload(target, workload)));
  const factsFor = ({ workload }: Running) => workloads.find((facts) => isSame(facts, workload));
  const rollbacks = (await Promise.all(all.map((running) => rollbackFor(target, running, factsFor(running))))).flat();
  const helm = await throughHelm(target, raws, helmRevision);
  if (!rollbacks.length && !helm?.changed.length) throw await nothingToUndo(target, workloads);

  const changes = rollbacks.flatMap((rollback) => rollback.changes);
  const undone = [
    ...changes.map((change) => describeChange(change, secrets)),
    ...(helm?.changed.map((name) => `${name} was changed`) ?? []),
  ];
  const edits = await lastingEdits(
    target,
    changes.map(({ name, from, to }) => ({ name, from: to, to: from })),
  );
  const step: WorkloadsStep = {
    type: "kubernetes",
    workloads: rollbacks.map(({ running, raw, old }) => ({
      ...templateChangeOf(running.workload, raw, old),
      to: hashOfTemplate(old),
    })),
    helm: helm && { ...helm.release, from: helm.from, to: helm.to },
  };
  const ofHelm: RuntimeFact[] = helm
    ? [{ type: "helm_objects", deletedData: helm.deletedData, others: helm.others }]
    : [];
  const what = helm
    ? `the Helm release ${helm.release.name} to revision ${helm.to}`
    : `${listOf(
        changes.map(({ name }) => name),
        5,
      )} of ${listOf(rollbacks.map(({ running }) => labelOf(running.workload)))}`;
  return {
    summary: `roll back ${what} in ${all[0].workload.namespace}`,
    effect: ["It undoes:", ...undone, ...(edits.length ? ["The same in Git:", asPatch(edits)] : [])].join("\n"),
    facts: [...gitOpsFacts(raws), ...factsAbout(target, rollbacks, history), ...ofHelm],
    touches: [{ part: "settings", name: service.name }],
    fault: shortHash(undone.join()),
    changedAt: Math.max(...raws.map(lastEditOf)),
    temporary: { notes: NOTES, edits },
    keeps: 0,
    step,
  };
}
