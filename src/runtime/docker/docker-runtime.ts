import { posix } from "node:path";
import type { DatabaseKind } from "../../discovery/database-images.ts";
import { containersOf, nameOf, revisionOf, stoppedOnPurpose } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import type { Permission } from "../../hosts/permissions.ts";
import type { StopKind } from "../../probes/probe.ts";
import { isInside } from "../../repos/files.ts";
import type { Fields } from "../../text/shapes.ts";
import { clip } from "../../text/words.ts";
import type {
  Difference,
  ExecRequest,
  FileRepairRequest,
  HealthyState,
  Instance,
  MadeChange,
  Overrides,
  RecordOptions,
  Runtime,
  ServiceHistory,
  Shorten,
} from "../runtime.ts";
import { compare } from "./compare.ts";
import { resolvePaths } from "./container-files.ts";
import { clientKindOf, runClient } from "./databases.ts";
import { describeContainer } from "./describe.ts";
import { planExec } from "./exec.ts";
import { planClearFiles } from "./files/clear.ts";
import { settleEdits, undoEdits } from "./files/edits.ts";
import { planFixOwnership } from "./files/ownership.ts";
import { planRepairFiles } from "./files/repair.ts";
import { discardHealthyState, isIntact, recordHealthyState } from "./healthy-state.ts";
import { planRecreate, planRestart, planStart } from "./lifecycle.ts";
import { planOverride, standingOfMemory, undoMemory } from "./override.ts";
import { discardChange, standingOfRedeploy, undoRedeploy } from "./redeploy.ts";
import { planRollback } from "./rollback.ts";
import type { DockerService } from "./service.ts";
import { containerName, containersNow, existingContainers, requirePermission } from "./service.ts";

/** The service does not see a file that a copy of ours is mounted over. */
const isCovered = ({ helpers }: DockerService, { Mounts }: Inspected, path: string) =>
  Mounts.some(({ Source, Destination }) => helpers.isOurs(Source) && isInside(Destination, path));

/** A service that runs as Docker containers. */
export class DockerRuntime implements Runtime {
  readonly #target: DockerService;

  constructor(target: DockerService) {
    this.#target = target;
  }

  #listed = async () => containersOf(this.#target.service, await this.#target.engine.list());

  async status(): Promise<string> {
    return (await this.#listed()).map((one) => `${nameOf(one)}: ${one.Status}`).join("; ") || "no container";
  }

  async describe(): Promise<Fields[]> {
    return Promise.all((await existingContainers(this.#target)).map((one) => describeContainer(this.#target, one)));
  }

  async deliberateStop(): Promise<StopKind | undefined> {
    const listed = await this.#listed().catch(() => undefined);
    if (listed?.some(({ State }) => State === "paused")) return "paused";
    const stopped = await Promise.all(
      (listed ?? []).map(async (one) => stoppedOnPurpose(...(await this.#target.engine.look(one)))),
    );
    // A container does not remove itself.
    return listed?.length === 0 || stopped.includes(true) ? "stopped" : undefined;
  }

  /** Plans something that the engine's proxy may refuse. A dry run sends no such request, not even to ask. */
  async #plan<T>(permission: Permission, plan: (target: DockerService) => Promise<T>): Promise<T> {
    if (!this.#target.config.dryRun) await requirePermission(this.#target, permission);
    return plan(this.#target);
  }

  /** Each replica's log stands under its name. */
  async logs(lines: number, since?: number, shorten?: Shorten): Promise<string> {
    const { engine, secrets } = this.#target;
    const containers = await existingContainers(this.#target);
    const logOf = async (container: Inspected) => {
      const text = secrets.mask(await engine.logs(container.Id, lines, since)).replace(/^(\S+T[\d:]+)\.\d+Z/gm, "$1Z");
      const clipped = text
        .trimEnd()
        .split("\n")
        .map((line) => clip(line, 1000));
      return [
        ...(containers.length > 1 ? [`${containerName(container)}:`] : []),
        ...(shorten?.(clipped) ?? clipped),
      ].join("\n");
    };
    return (await Promise.all(containers.slice(0, 5).map(logOf))).join("\n");
  }

  resolve = (paths: string[]) => resolvePaths(this.#target, paths);
  exec = (request: ExecRequest) => this.#plan("create", (target) => planExec(target, request));
  restart = () => this.#plan("restart", planRestart);
  start = (history: ServiceHistory, signal: AbortSignal) =>
    this.#plan("restart", (target) => planStart(target, history, signal));
  recreate = (signal: AbortSignal) => this.#plan("create", (target) => planRecreate(target, signal));

  async observe(): Promise<Instance | undefined> {
    const [listed] = (await this.#listed()).sort((a, b) => nameOf(a).localeCompare(nameOf(b)));
    if (!listed) return undefined;
    const [container, { firstStarted }] = await this.#target.engine.look(listed);
    return {
      revision: revisionOf(container),
      deployment: container.Id,
      imageId: container.Image,
      firstStartedAt: firstStarted ?? Date.parse(container.Created),
      startedAt: Date.parse(container.State.StartedAt),
      startedByHand: container.RestartCount === 0,
    };
  }

  async record(options: RecordOptions): Promise<HealthyState> {
    // A read-only socket proxy answers 403 to anything that writes.
    return recordHealthyState(this.#target, options).catch((error) =>
      options.mayWrite && Object(error).statusCode === 403
        ? this.record({ ...options, save: false, mayWrite: false })
        : Promise.reject(error),
    );
  }

  isIntact = (state: HealthyState) => isIntact(this.#target, state);

  async compare(state: HealthyState): Promise<Difference[]> {
    const [container] = await containersNow(this.#target);
    if (!container) return [{ text: "its container is gone" }];
    const findings = (await compare(this.#target, container, state)).findings.filter(
      ({ file }) => !file || !isCovered(this.#target, container, posix.join(file.mount, file.path)),
    );
    return findings.every(({ kind }) => kind === "commit")
      ? []
      : findings.map(({ text, at, diff }) => ({ text, at, diff }));
  }

  rollback = (history: ServiceHistory, room: number) =>
    this.#plan("create", (target) => planRollback(target, history, room));
  override = (values: Overrides, earlier: MadeChange[], room: number) =>
    this.#plan("create", (target) => planOverride(target, values, earlier, room));

  fixOwnership = (path: string, owner: string | undefined, history: ServiceHistory) =>
    this.#plan("create", (target) => planFixOwnership(target, path, owner, history));
  clearFiles = (paths: string[], room: number) => this.#plan("create", (target) => planClearFiles(target, paths, room));
  repairFiles = (request: FileRepairRequest, room: number) =>
    this.#plan("create", (target) => planRepairFiles(target, request, room));

  async runClient(kind: DatabaseKind, args: string[]): Promise<string> {
    const [container] = await existingContainers(this.#target);
    if (clientKindOf(container) !== kind) throw new Error(`${this.#target.service.name} is not a ${kind} container`);
    return runClient(this.#target, container, kind, args);
  }

  async standingOf(change: MadeChange): ReturnType<Runtime["standingOf"]> {
    if (change.undo.type === "files") return "in_effect";
    return (change.undo.type === "memory" ? standingOfMemory : standingOfRedeploy)(this.#target, change);
  }

  undo(change: MadeChange, onlyFiles = false): Promise<void> {
    if (change.undo.type === "files") return undoEdits(this.#target, change);
    return change.undo.type === "memory"
      ? undoMemory(this.#target, change)
      : undoRedeploy(this.#target, change, onlyFiles);
  }

  async settle(change: MadeChange, undoing: boolean): Promise<boolean> {
    if (change.undo.type === "files") return settleEdits(this.#target, change);
    // A replacement has its own journal, and is settled by now.
    if (undoing && change.undo.type === "memory") await this.undo(change);
    return (await this.standingOf(change)) !== "gone";
  }

  discard = (change?: MadeChange) => (change ? discardChange(this.#target, change) : discardHealthyState(this.#target));
}
