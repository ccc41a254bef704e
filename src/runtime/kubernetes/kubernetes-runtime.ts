import { labelOf } from "../../kubernetes/objects.ts";
import { revisionOfAll } from "../../probes/kinds/kubernetes.ts";
import type { StopKind } from "../../probes/probe.ts";
import { linesIn } from "../../text/log-lines.ts";
import { SECOND } from "../../text/units.ts";
import type { ExecRequest, HealthyState, Instance, Restarts, Runtime, Settings, Shorten } from "../runtime.ts";
import type { SettingsStep, WorkloadsStep } from "../steps.ts";
import { describeWorkloads, eventsOf, logsOf } from "./describe.ts";
import { planExec, resolvePaths } from "./exec.ts";
import { compare, recordHealthyState } from "./healthy-state.ts";
import { planOverride } from "./override.ts";
import { planReplacePod, planRestart, restart } from "./restart.ts";
import { planRollback } from "./rollback.ts";
import { existing, type KubernetesTarget, NOT_IN_CLUSTER, releaseFields } from "./target.ts";
import { changeTemplates, isInEffect, takeBack } from "./template-changes.ts";

export const READ_ONLY = "the watchdog's account in the cluster may only read";

function inCluster(step: SettingsStep): WorkloadsStep {
  if (step.type !== "kubernetes") throw new Error(NOT_IN_CLUSTER);
  return step;
}

/** A service that runs as Kubernetes workloads. */
export class KubernetesRuntime implements Runtime {
  readonly #target: KubernetesTarget;

  constructor(target: KubernetesTarget) {
    this.#target = target;
  }

  #running = () => this.#target.cluster.running(this.#target.ref);

  /** Nobody is to be asked for a change that the cluster would refuse. */
  async #plan<T>(plan: (target: KubernetesTarget) => Promise<T>): Promise<T> {
    const [{ workload }] = await existing(this.#target);
    if (!(await this.#target.cluster.api.may("patch", "apps", "deployments", workload.namespace)))
      throw new Error(READ_ONLY);
    return plan(this.#target);
  }

  async status(): Promise<string> {
    const lines = (await this.#running()).map(
      ({ workload, pods }) =>
        `${labelOf(workload)}: ${pods.filter(({ isReady }) => isReady).length} of ${workload.wanted} ready`,
    );
    return lines.join("; ") || "not in the cluster";
  }

  async deliberateStop(): Promise<StopKind | undefined> {
    const all = await this.#running().catch(() => undefined);
    return all?.length && all.every(({ workload }) => !workload.wanted) ? "stopped" : undefined;
  }

  describe = () => describeWorkloads(this.#target);
  events = () => eventsOf(this.#target);
  rawLogLines = async (since: number, most: number) =>
    linesIn(await this.logs(most, Math.floor(since / SECOND)))
      .filter(({ at }) => at > since)
      .sort((a, b) => a.at - b.at);
  logs = (lines: number, since?: number, shorten?: Shorten) => logsOf(this.#target, lines, since, shorten);
  resolve = (paths: string[]) => this.#plan((target) => resolvePaths(target, paths));
  exec = (request: ExecRequest) => this.#plan((target) => planExec(target, request));

  async observe(): Promise<Instance | undefined> {
    const all = await this.#running();
    const revision = revisionOfAll(all);
    const imageId = all.flatMap(({ workload }) => workload.images).join();
    const start = { firstStartedAt: Date.now(), startedAt: 0, startedByHand: false };
    return all.length ? { revision, deployment: revision, imageId, ...start } : undefined;
  }

  record = () => recordHealthyState(this.#target);
  /** Nothing is saved that a clean-up of ours could miss: the cluster keeps the revisions. */
  isIntact = async () => true;
  compare = (state: HealthyState) => compare(this.#target, state);

  readonly restarts: Restarts = {
    plan: (pod) => this.#plan((target) => (pod ? planReplacePod(target, pod) : planRestart(target))),
    apply: (step) => restart(this.#target, step),
  };

  readonly settings: Settings = {
    planRollback: (history) => this.#plan((target) => planRollback(target, history)),
    planOverride: (values, earlier) => this.#plan((target) => planOverride(target, values, earlier)),
    apply: async (step) => changeTemplates(this.#target, inCluster(step)),
    standingOf: async (step) => ((await this.#isInEffect(step)) ? "in_effect" : "gone"),
    undo: async (step) => takeBack(this.#target, inCluster(step)),
    // Each workload is changed by one request, so none is left half changed.
    finish: async (step, name, undoing) => {
      if (undoing && (await this.#isInEffect(step))) await this.settings.undo(step, name);
      for (const workload of step.type === "kubernetes" ? step.workloads : [])
        await releaseFields(this.#target, workload);
      return this.#isInEffect(step);
    },
  };

  #isInEffect = async (step: SettingsStep) => step.type === "kubernetes" && isInEffect(this.#target, step);
}
