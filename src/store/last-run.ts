import { existsSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { getHeapStatistics } from "node:v8";
import { z } from "zod";
import { formatMemory, HOUR, localTime } from "../text/units.ts";
import type { Store } from "./store.ts";

const KEY = "last_run_note";
/** A watchdog that dies at every start would otherwise say so every time. */
const TELL_AGAIN_AFTER = 6 * HOUR;
const NEARLY_FULL = 0.85;

const noteSchema = z.object({
  /** It counts up in the database and in the file alike, so a database that lags behind has lost something. */
  serial: z.number(),
  at: z.number(),
  bootId: z.string().optional(),
  memory: z.object({ used: z.number(), limit: z.number() }),
  stopped: z.boolean().optional(),
  fault: z.string().optional(),
  toldAt: z.number().optional(),
});
type Note = z.infer<typeof noteSchema>;
type Ending = Pick<Note, "stopped" | "fault">;

function readIfThere(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8").trim();
  } catch {
    return undefined;
  }
}

function readNote(path: string): Note | undefined {
  try {
    return noteSchema.parse(JSON.parse(readIfThere(path) ?? ""));
  } catch {
    return undefined;
  }
}

const bootId = () => readIfThere("/proc/sys/kernel/random/boot_id");
const minuteOf = (time: number) => localTime(time).slice(0, 16);

/** Of the heap and of the container's memory, the one that is nearer to its limit. */
function memoryInUse(): Note["memory"] {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
  const whole = { used: process.memoryUsage.rss(), limit: process.constrainedMemory() || Infinity };
  return whole.used / whole.limit > used / limit ? whole : { used, limit };
}

function causeOfDeath({ fault, memory: { used, limit }, bootId: then }: Note, wasHung: boolean): string {
  if (fault) return `It ended with an error: ${fault.replace(/\.$/, "")}.`;
  if (wasHung) return "It had stopped responding, so it was killed to get a fresh start.";
  if (then !== bootId()) return "Its machine has restarted since, as after a power cut, or it has moved to another.";
  if (used > limit * NEARLY_FULL)
    return `It was using ${formatMemory(used)} of its ${formatMemory(limit)}, so it probably ran out of memory.`;
  return 'It left no word, so it was killed, as by "docker kill" or by a kernel that was short of memory.';
}

/** A file beside the database that says how the last run ended, and how far the database had come by then. */
export class LastRun {
  /** What the operator must be told at this start. */
  readonly news: { title: string; text: string }[] = [];
  /** Whoever kills a watchdog that hangs makes this file. */
  readonly hungFlag: string;
  readonly #path: string;
  readonly #store: Store;
  #serial = 0;
  #toldAt: number | undefined;
  #ending: Ending = {};

  private constructor(folder: string, store: Store) {
    this.#path = join(folder, "last-run.json");
    this.hungFlag = join(folder, "last-run.hung");
    this.#store = store;
  }

  static async open(folder: string, store: Store): Promise<LastRun> {
    const run = new LastRun(folder, store);
    const [note, stored] = [readNote(run.#path), await store.value<Pick<Note, "serial" | "at">>(KEY)];
    run.#serial = stored?.serial ?? 0;
    run.#toldAt = note?.toldAt;
    if (note && !note.stopped) run.#tellOfDeath(note);
    // A database that could not be opened has said so itself.
    if (note && note.serial > run.#serial && !store.trouble) run.#tellOfLoss(note, stored?.at);
    await run.note();
    return run;
  }

  #tellOfDeath(note: Note): void {
    if (Math.abs(Date.now() - (this.#toldAt ?? 0)) < TELL_AGAIN_AFTER) return;
    this.#toldAt = Date.now();
    const cause = causeOfDeath(note, existsSync(this.hungFlag));
    const text = `It was last seen running at ${minuteOf(note.at)}. ${cause} It is watching again.`;
    this.news.push({ title: "Claude Ops ended unexpectedly", text });
  }

  #tellOfLoss({ at }: Note, storedAt: number | undefined): void {
    const what = storedAt
      ? `The database ends at ${minuteOf(storedAt)}, but the watchdog wrote to it until ${minuteOf(at)}. What was recorded in between is gone`
      : `The database is empty, but the watchdog wrote to it until ${minuteOf(at)}. Its records are gone`;
    const text = `${what}: incidents, approvals, silences and history. Cooldowns are kept apart. To copy or restore the database, stop the watchdog and take the whole state folder.`;
    this.news.push({ title: "Claude Ops has lost records", text });
  }

  /** Notes that it is running now or, with `ending`, how it ends. */
  async note(ending?: Ending): Promise<void> {
    if (!this.#ending.fault) this.#ending = ending ?? this.#ending;
    const mark = { serial: this.#serial + 1, at: Date.now() };
    if (await this.#store.setValue(KEY, mark)) this.#serial = mark.serial;
    const note: Note = { ...mark, serial: this.#serial, bootId: bootId(), memory: memoryInUse(), toldAt: this.#toldAt };
    try {
      writeFileSync(`${this.#path}.new`, JSON.stringify({ ...note, ...this.#ending }));
      renameSync(`${this.#path}.new`, this.#path);
      rmSync(this.hungFlag, { force: true });
    } catch {
      // The database reports a folder that cannot be written. A note that is left would call a clean stop a death.
      if (ending?.stopped) await rm(this.#path, { force: true }).catch(() => {});
    }
  }
}
