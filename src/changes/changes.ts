import type { Config } from "../config/config.ts";
import type { Log } from "../config/log.ts";
import type { ProbeStates } from "../probes/states.ts";
import type { Repair, Runtime } from "../runtime/runtime.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import type { Secrets } from "../secrets/secrets.ts";
import type { EventLog } from "../store/event-log.ts";
import type { Records } from "../store/records.ts";
import { KeyedLock } from "../system/keyed-lock.ts";
import { DAY } from "../text/units.ts";
import { mapStrings } from "../text/variables.ts";
import { listOf, messageOf, oneLine } from "../text/words.ts";
import type { ChangeRecord } from "./change.ts";
import { isInEffect } from "./change.ts";

interface Dependencies {
  config: Pick<Config, "dryRun">;
  records: Records<ChangeRecord>;
  runtimes: Pick<Runtimes, "of" | "recover">;
  states: ProbeStates;
  secrets: Secrets;
  eventLog: EventLog;
  log: Log;
}

/** What was replaced or moved aside is kept this long, and no more than this much of it. */
const KEEP_FOR = 14 * DAY;
const KEEP_BYTES = 1e9;

export type ChangeDraft = Pick<ChangeRecord, "service" | "kind" | "why" | "actor" | "by" | "incidents" | "session">;

/** The record of every repair. One is on disk before its change starts, so that the next start can settle it. */
export class Changes {
  readonly #dependencies: Dependencies;
  /** Those that wait, are in effect, or still have something kept. Oldest first. */
  #live: ChangeRecord[] = [];
  readonly #locks = new KeyedLock();

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  async load(): Promise<void> {
    this.#live = await this.#dependencies.records.load();
  }

  waiting = (): ChangeRecord[] => this.#live.filter(({ status }) => status === "waiting");
  inEffect = (service?: string): ChangeRecord[] =>
    this.#live.filter((change) => isInEffect(change) && (!service || change.service === service));
  madeFor = (incident: number): ChangeRecord[] =>
    this.inEffect().filter(({ incidents }) => incidents.includes(incident));
  list = (...query: Parameters<Records<ChangeRecord>["list"]>) => this.#dependencies.records.list(...query);
  find = async (id: number) => this.#live.find((change) => change.id === id) ?? this.#dependencies.records.get(id);
  /** Whether a change to the service is being made or taken back at this moment. */
  isBusy = (service: string): boolean => this.#locks.isHeld(service);
  /** The bytes that one more change may keep. */
  room = (): number => this.#live.reduce((left, { kept }) => left - (kept?.bytes ?? 0), KEEP_BYTES);

  async wasRejected(service: string, { fingerprint }: Repair): Promise<boolean> {
    const earlier = await this.list({ limit: 20, offset: 0 }, { service });
    return earlier.some((change) => change.rejected && fingerprint !== undefined && change.fingerprint === fingerprint);
  }

  #update(change: ChangeRecord, changes: Partial<ChangeRecord>): Promise<boolean> {
    Object.assign(change, changes);
    const isLive = change.status === "waiting" || isInEffect(change) || change.kept !== undefined;
    this.#live = [...this.#live.filter((other) => other !== change), ...(isLive ? [change] : [])].sort(
      (a, b) => a.id - b.id,
    );
    return this.#dependencies.records.put(change, isLive);
  }

  async #end(
    change: ChangeRecord,
    status: ChangeRecord["status"],
    note: string,
    more: Partial<ChangeRecord> = {},
  ): Promise<void> {
    const { eventLog, secrets } = this.#dependencies;
    await this.#update(change, {
      status,
      note: oneLine(secrets.mask(note), 500),
      endedAt: Date.now(),
      schedule: undefined,
      ...more,
    });
    eventLog.add("info", `Change ${change.id} (${change.summary}) is ${status}: ${change.note}`, {
      service: change.service,
      incident: change.incidents[0],
    });
  }

  /** A repair that was waiting keeps its number when it is scheduled again, or made. */
  #recordFor(draft: ChangeDraft, shown: Pick<ChangeRecord, "summary" | "effect">): ChangeRecord {
    const { records, secrets } = this.#dependencies;
    const waiting = this.waiting().find(({ service, kind }) => service === draft.service && kind === draft.kind);
    const change = waiting ?? { id: records.nextId(), status: "waiting" as const, undo: {} };
    return Object.assign(change, mapStrings({ ...draft, ...shown }, secrets.mask), { createdAt: Date.now() });
  }

  async schedule(
    draft: ChangeDraft,
    shown: Pick<ChangeRecord, "summary" | "effect" | "fingerprint">,
    schedule: ChangeRecord["schedule"],
  ): Promise<ChangeRecord> {
    const change = this.#recordFor(draft, shown);
    await this.#update(change, { schedule });
    return change;
  }

  cancel = (change: ChangeRecord, note: string): Promise<void> => this.#end(change, "cancelled", note);

  /** Makes a repair, and gives what to tell its caller. */
  apply(draft: ChangeDraft, repair: Repair): Promise<string> {
    const { summary, effect, undo, fingerprint, bytes = 0 } = repair;
    return this.#locks.run(draft.service, async () => {
      const change = this.#recordFor(draft, { summary, effect });
      const temporary = mapStrings(repair.temporary, this.#dependencies.secrets.mask);
      try {
        if (
          !(await this.#update(change, {
            status: "running",
            schedule: undefined,
            undo,
            fingerprint,
            temporary,
            kept: { bytes },
          }))
        )
          throw new Error("the database cannot be written, and no change is made that cannot be recorded");
        const said = await repair.run(change.id);
        await this.#update(change, { status: undo.type ? "active" : "permanent" });
        return [
          `Done, as change ${change.id}: ${summary}.`,
          said,
          temporary && "It is temporary: the repo is unchanged, and the operator is told so.",
        ]
          .filter(Boolean)
          .join(" ");
      } catch (error) {
        await this.#end(change, "failed", messageOf(error));
        throw error;
      }
    });
  }

  /** Why a change cannot be taken back now, if so. */
  whyNoUndo(change: ChangeRecord): string | undefined {
    const { id, status, service } = change;
    if (status === "waiting") return undefined;
    if (status !== "active") return `change ${id} is ${status}, so there is nothing to take back`;
    if (this.#dependencies.config.dryRun) return "this is a dry run, so nothing is changed";
    const later = this.inEffect(service).findLast(
      (other) => other.id > id && Boolean(other.temporary) === Boolean(change.temporary),
    );
    return later && `change ${later.id} was made on top of it; take that back first`;
  }

  /** Takes a change back, or stops one that waits. */
  undo(change: ChangeRecord, by: string, byOperator = false): Promise<void> {
    return this.#locks.run(change.service, async () => {
      await this.#reconcile(change.service);
      const problem = this.whyNoUndo(change);
      if (problem) throw new Error(problem);
      if (change.status === "waiting")
        await this.#end(change, "cancelled", `stopped by ${by}`, { rejected: byOperator });
      else {
        await this.#takeBack(change, false);
        await this.#end(change, "undone", `by ${by}`, { rejected: byOperator });
      }
    });
  }

  async #takeBack(change: ChangeRecord, onlyFiles: boolean): Promise<void> {
    const { runtimes, states } = this.#dependencies;
    const runtime = runtimes.of(change.service);
    if (!runtime) throw new Error(`${change.service} is no longer declared, or its host cannot be reached`);
    await this.#update(change, { status: "undoing" });
    try {
      await runtime.undo(change, onlyFiles);
      if (onlyFiles) await this.#update(change, { status: "active" });
    } catch (error) {
      await this.#update(change, { status: "active" });
      throw error;
    } finally {
      states.changed(change.service, Date.now());
    }
  }

  /** Ends the changes that are no longer in effect, and settles one that a crash cut short. */
  async #reconcile(service: string): Promise<void> {
    const runtime = this.#dependencies.runtimes.of(service);
    for (const change of runtime ? this.inEffect(service).reverse() : []) {
      const covered =
        change.temporary && this.inEffect(service).some((other) => other.id > change.id && other.temporary);
      if (covered || !runtime) continue;
      if (change.status !== "active") await this.#settleInterrupted(change, runtime);
      else if (change.temporary && (await runtime.standingOf(change)) === "gone")
        await this.#end(change, "replaced", "the service was deployed again");
    }
  }

  async #settleInterrupted(change: ChangeRecord, runtime: Runtime): Promise<void> {
    const stands = await runtime.settle(change, change.status === "undoing");
    if (stands) await this.#update(change, { status: "active" });
    else if (change.status === "undoing")
      await this.#end(change, "undone", "the watchdog stopped meanwhile, and finished it at its next start");
    else await this.#end(change, "failed", "the watchdog stopped meanwhile, and reversed it at its next start");
  }

  /** The service has been started or replaced. The operator's own attempt wins over any change of ours. */
  followOperator(service: string, restartedByHand: boolean): Promise<void> {
    return this.#locks.run(service, async () => {
      await this.#reconcile(service);
      const runtime = this.#dependencies.runtimes.of(service);
      for (const change of restartedByHand && !this.#dependencies.config.dryRun
        ? this.inEffect(service).reverse()
        : []) {
        if (!change.temporary || (await runtime?.standingOf(change)) !== "edited") continue;
        // Under a later change, only the files can go.
        const whole = this.whyNoUndo(change) === undefined && change.undo.onlyFiles === true;
        await this.#takeBack(change, !whole);
        if (whole) await this.#end(change, "replaced", "you edited the file, and restarted the service");
      }
    });
  }

  /** Settles whatever a crash cut short. What cannot be reached now is tried at the next call. */
  async recover(): Promise<void> {
    const { runtimes, log } = this.#dependencies;
    const unreached = await runtimes.recover();
    if (unreached.length)
      return log.warn(`A change on ${listOf(unreached)} was cut short, and cannot be finished or reversed yet`);
    for (const change of this.inEffect().filter(({ undo, service }) => !undo.type && !this.isBusy(service)))
      await this.#end(change, "failed", "the watchdog stopped meanwhile, so it may be done only in part");
    for (const { service, status } of this.inEffect()) {
      if (status !== "active" && !this.isBusy(service))
        await this.#locks
          .run(service, () => this.#reconcile(service))
          .catch((error) => log.warn(`A change to ${service} cannot be finished or reversed yet: ${messageOf(error)}`));
    }
  }

  async notePullRequest(change: ChangeRecord, url: string | undefined, answer: string): Promise<void> {
    if (url) await this.#update(change, { pullRequest: url });
    else
      this.#dependencies.eventLog.add("warning", `The lasting fix could not be proposed. ${answer}`, {
        service: change.service,
        incident: change.incidents[0],
      });
  }

  /** Discards what has been kept for long enough. A temporary change needs its files for as long as it is in effect. */
  async expire(now = Date.now()): Promise<void> {
    const { runtimes, config } = this.#dependencies;
    const isOld = (change: ChangeRecord) =>
      !(change.temporary && isInEffect(change)) && now - (change.endedAt ?? change.createdAt) > KEEP_FOR;
    for (const change of config.dryRun ? [] : this.#live.filter((one) => one.kept && isOld(one))) {
      const discarded = await runtimes
        .of(change.service)
        ?.discard(change)
        .then(
          () => true,
          () => false,
        );
      if (discarded !== false)
        await this.#update(change, { kept: undefined, ...(change.status === "active" && { status: "permanent" }) });
    }
  }
}
