import { EventEmitter } from "node:events";
import { uptime } from "node:os";
import { SECOND } from "../text/units.ts";

/** Less than this changes no verdict. */
const NOTICEABLE = 30 * SECOND;

/** It goes on while the machine sleeps, and nobody can set it. */
const sinceBoot = () => uptime() * SECOND;

/** The wall clock. When it is set, whoever holds an earlier reading hears by how much to move that. */
export class Clock extends EventEmitter<{ jump: [shift: number] }> {
  readonly #sinceBoot: () => number;
  #startedAt: number;
  #bootedAt: number;

  constructor(elapsed = sinceBoot) {
    super();
    this.#sinceBoot = elapsed;
    this.#startedAt = Date.now() - performance.now();
    this.#bootedAt = Date.now() - elapsed();
  }

  now = (): number => {
    const now = Date.now();
    // The process's own clock is cheaper to read, but stands still during sleep, which is no jump.
    if (Math.abs(now - performance.now() - this.#startedAt) < NOTICEABLE) return now;
    const shift = Math.round(now - this.#sinceBoot() - this.#bootedAt);
    this.#startedAt = now - performance.now();
    this.#bootedAt += shift;
    if (Math.abs(shift) >= NOTICEABLE) this.emit("jump", shift);
    return now;
  };
}

/** The given times of a record, moved. Those that are not set are left out. */
export function shifted<T>(record: T, keys: (keyof T)[], shift: number): Partial<T> {
  return Object.fromEntries(
    keys.flatMap((key) => (record[key] ? [[key, Number(record[key]) + shift]] : [])),
  ) as Partial<T>;
}
