// A new image that has yet to answer may be migrating data, and to stop it half-way could ruin that.
import { EventEmitter } from "node:events";
import type { Result } from "../probes/probe.ts";
import { asksRuntime, BASELINE } from "../probes/probe.ts";
import { provesApp } from "../probes/proof.ts";
import type { ProbeStates } from "../probes/states.ts";
import type { Runtime } from "../runtime/runtime.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import { isOfOwnProbe, shapeOf, templateOf } from "../text/log-lines.ts";
import { formatDuration, MINUTE, SECOND } from "../text/units.ts";
import type { ServiceHistories } from "./service-histories.ts";

export const MIGRATION_PATIENCE = 15 * MINUTE;
const LOOK_EVERY = 3 * SECOND;
/** Less is what an idle program does: a share of one core, and bytes in a second. */
const BUSY = { cpu: 0.1, writes: 50_000 };
/** A line that says that it waits, or that somebody has come and gone, is no work. */
const IDLE_LINE = /^HTTP request|\bwait(ing)?\b|\bnot ready\b|\b(connection|client|ping|health)/i;

interface Dependencies {
  states: ProbeStates;
  runtimes: Pick<Runtimes, "of">;
  histories: ServiceHistories;
}

interface Start {
  revision: string;
  isNewImage: boolean;
  progressAt: number;
  lookedAt: number;
  /** By service, what it had used at the last look, and whether it was busy then. */
  used: Map<string, { cpuTime: number; bytesWritten: number; wasBusy: boolean }>;
  hasProgressed?: boolean;
  isTold?: boolean;
}

export class SlowStarts extends EventEmitter<{ slow: [service: string, age: number] }> {
  readonly #dependencies: Dependencies;
  readonly #starts = new Map<string, Start>();

  constructor(dependencies: Dependencies) {
    super();
    this.#dependencies = dependencies;
  }

  /** A result that holds everything back, for as long as the service deserves that. */
  async patienceFor(service: string): Promise<Result | undefined> {
    const { states, runtimes } = this.#dependencies;
    const { started, revision, lastStart } = states.containerResult(service) ?? {};
    const [runtime, now] = [runtimes.of(service), Date.now()];
    if (!runtime || !started || !revision || lastStart?.automatic || now - started.at > MIGRATION_PATIENCE)
      return undefined;
    if (!this.#isSilentSince(service, started.at)) {
      // One probe sees its first answer before the others, whose failures are from the time before.
      if (states.isMigrating(service)) states.startOver(service, now);
      return undefined;
    }
    const start = await this.#startOf(service, runtime, revision, started.at);
    if (!start.isNewImage) return undefined;
    if (now - start.lookedAt >= LOOK_EVERY) await this.#lookForProgress(service, runtime, start, now);
    if (now - start.progressAt > Math.min(MINUTE, Math.max(2 * started.grace, 3 * LOOK_EVERY))) return undefined;
    if (now - started.at > 3 * started.grace && start.hasProgressed && !start.isTold) {
      start.isTold = true;
      this.emit("slow", service, now - started.at);
    }
    const message = `its new image has been starting for ${formatDuration(now - started.at)}, and is still at work`;
    return { status: "wait", message, isMigrating: true };
  }

  /** Something fails, and the app has given no answer, good or bad. A proxy's error is not the app's. */
  #isSilentSince(service: string, start: number): boolean {
    const all = this.#dependencies.states.of(service).filter(({ verified }) => verified);
    const hasAnswered = all.some(
      (one) =>
        (provesApp(one) && one.passedAt > start && (!asksRuntime(one.probe) || one.result?.selfChecked)) ||
        (one.at > start &&
          one.result?.message.includes("answered ") &&
          !(one.probe.routed && one.result.cause === "bad_gateway")),
    );
    return !hasAnswered && all.some(({ result, probe }) => result?.status === "fail" && probe.kind !== BASELINE);
  }

  #databasesOf(service: string): string[] {
    const { states, histories } = this.#dependencies;
    return (states.service(service)?.dependsOn ?? []).filter((other) => histories.of(other).healthy?.database);
  }

  async #startOf(service: string, runtime: Runtime, revision: string, startedAt: number): Promise<Start> {
    const known = this.#starts.get(service);
    if (known?.revision === revision) return known;
    const { healthy } = this.#dependencies.histories.of(service);
    const [instance, mounts] = await Promise.all([runtime.observe(), runtime.inspection?.mounts()]);
    const hasData = mounts?.some(({ isMeantWritable }) => isMeantWritable) || this.#databasesOf(service).length > 0;
    const isNewImage = Boolean(healthy && instance && instance.imageId !== healthy.imageId && hasData);
    // A watchdog that has just started has yet to see whether it is at work.
    const start = {
      revision,
      isNewImage,
      progressAt: Math.max(startedAt, Date.now() - MINUTE / 2),
      lookedAt: 0,
      used: new Map(),
    };
    this.#starts.set(service, start);
    return start;
  }

  async #lookForProgress(service: string, runtime: Runtime, start: Start, now: number): Promise<void> {
    const [since, elapsed] = [Math.max(start.lookedAt, start.progressAt), now - start.lookedAt];
    start.lookedAt = now;
    const lines = await runtime.rawLogLines(since, 100).catch(() => []);
    const working = lines.findLast(
      ({ text }) => !isOfOwnProbe(text) && !shapeOf(text).trouble && !IDLE_LINE.test(templateOf(text)),
    );
    const busy = await Promise.all(
      [service, ...this.#databasesOf(service)].map((one) => this.#staysBusy(one, start, elapsed)),
    );
    start.hasProgressed ||= Boolean(working) || busy.includes(true);
    start.progressAt = busy.includes(true) ? now : Math.max(start.progressAt, working?.at ?? 0);
  }

  async #staysBusy(service: string, { used }: Start, elapsed: number): Promise<boolean> {
    const usage = await this.#dependencies.runtimes
      .of(service)
      ?.inspection?.usage()
      .catch(() => undefined);
    const before = used.get(service);
    if (!usage) return false;
    const isBusy =
      before !== undefined &&
      (usage.cpuTime - before.cpuTime > BUSY.cpu * elapsed ||
        usage.bytesWritten - before.bytesWritten > (BUSY.writes * elapsed) / SECOND);
    used.set(service, { ...usage, wasBusy: isBusy });
    return isBusy && before.wasBusy;
  }
}
