import { closeSync, fsyncSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { decode } from "../text/decode.ts";
import { dig, type Fields, fieldsOf, isFields, itemsOf, textOf } from "../text/shapes.ts";
import { DAY, rfc3339, SECOND } from "../text/units.ts";
import { codeOf, messageOf } from "../text/words.ts";
import { asideName } from "./store.ts";

export type Charge = "restart" | "redeployment";

const LISTS = { restart: "restarts", redeployment: "redeployments" } as const;
// The original's file was written by a model, which at times kept a count and a last time in place of the list.
const COUNTS = {
  restart: ["restart_count_4h", "last_restart"],
  redeployment: ["redeployment_count_24h", "last_redeployment"],
} as const;

/** A time in any of the spellings found in these files. One with no zone is UTC. */
function parseTime(value: unknown): number | undefined {
  const text = textOf(value)?.trim() ?? "";
  if (/^\d{9,13}(\.\d+)?$/.test(text)) return Number(text) * (Number(text) < 1e11 ? SECOND : 1);
  const time = Date.parse(/^\d{4}-\d\d-\d\d[T ][\d:.]+$/.test(text) ? `${text.replace(" ", "T")}Z` : text);
  return /\d{4}/.test(text) && !Number.isNaN(time) ? time : undefined;
}

/** `/state/cooldown.json`. It is read for every decision, so that the operator's edits count, and replaced whole. */
export class CooldownFile {
  readonly #path: string;
  readonly #onDamage: ((message: string) => void) | undefined;

  /** Without `onDamage`, a damaged file is left where it is. */
  constructor(stateDir: string, onDamage?: (message: string) => void) {
    this.#path = join(stateDir, "cooldown.json");
    this.#onDamage = onDamage;
  }

  read(): Fields & { services: Fields } {
    const blank = { services: {}, last_run: null, last_daily_digest: null };
    let text: string;
    try {
      text = decode(readFileSync(this.#path));
    } catch (error) {
      if (codeOf(error) === "ENOENT") return blank;
      throw error;
    }
    try {
      const content: unknown = JSON.parse(text);
      if (!isFields(content)) throw new Error("it does not hold an object");
      if (content.services != null && !isFields(content.services) && itemsOf(content.services).length) {
        throw new Error('"services" is not an object');
      }
      return { ...blank, ...content, services: fieldsOf(content.services) };
    } catch (error) {
      const aside = asideName(this.#path);
      const fresh = { ...blank, history_lost_at: rfc3339(Date.now()) };
      if (!this.#onDamage) return fresh;
      writeFileSync(aside, readFileSync(this.#path));
      this.#write(fresh);
      this.#onDamage(
        `cooldown.json was damaged (${messageOf(error)}) and is kept as ${aside}. As its counts are lost, nothing is restarted for 4 hours or redeployed for 24, unless you run "claudeops cooldown clear --all".`,
      );
      return fresh;
    }
  }

  #write(content: Fields): void {
    const temporary = `${this.#path}.new`;
    const flush = (path: string, flags: string, text?: string) => {
      const file = openSync(path, flags);
      try {
        if (text) writeFileSync(file, text);
        fsyncSync(file);
      } finally {
        closeSync(file);
      }
    };
    try {
      flush(temporary, "w", `${JSON.stringify(content, null, 2)}\n`);
      renameSync(temporary, this.#path);
    } catch (error) {
      if (codeOf(error) === "ENOSPC") rmSync(temporary, { force: true });
      throw error;
    }
    flush(dirname(this.#path), "r");
  }

  /** Throws if the change does not reach the disk. */
  update(change: (content: ReturnType<CooldownFile["read"]>) => void): void {
    const content = this.read();
    change(content);
    this.#write(content);
  }

  time = (key: "last_run" | "last_daily_digest" | "history_lost_at"): number | undefined => parseTime(this.read()[key]);
  services = (): string[] => Object.keys(this.read().services);

  /** When each attempt was made. */
  attempts(service: string, charge: Charge, content = this.read()): number[] {
    const names = Object.keys(content.services).filter((name) => name.toLowerCase() === service.toLowerCase());
    return names.flatMap((name) => {
      const entry = fieldsOf(content.services[name]);
      const listed = itemsOf(entry[LISTS[charge]]).flatMap(
        (item) => parseTime(dig(item, "timestamp") ?? dig(item, "time") ?? item) ?? [],
      );
      const last = parseTime(entry[COUNTS[charge][1]]);
      const counted = last ? Math.min(Number(entry[COUNTS[charge][0]] ?? 1) || 0, 100) : 0;
      const alsoListed = listed.filter((at) => last && at <= last).length;
      return [...listed, ...Array<number>(Math.max(0, counted - alsoListed)).fill(last ?? 0)];
    });
  }

  /** Records an attempt as failed, before it starts. The function that it returns records how it went. */
  begin(services: string[], charge: Charge, now: number): (error: string | undefined) => void {
    const timestamp = new Date(now).toISOString();
    const unfinished = "interrupted before it finished";
    this.update((content) => {
      for (const service of services) {
        const entry = entryOf(content.services, service);
        const recent = itemsOf(entry[LISTS[charge]]).filter(
          (item) => now - (parseTime(dig(item, "timestamp")) ?? now) < 7 * DAY,
        );
        entry[LISTS[charge]] = [...recent, { timestamp, success: false, error: unfinished }];
        entry.consecutive_healthy = 0;
      }
    });
    return (error) =>
      this.update((content) => {
        for (const service of services) {
          const items = itemsOf(dig(content.services, service, LISTS[charge])).map(fieldsOf);
          const own = items.find((item) => item.timestamp === timestamp && item.error === unfinished);
          Object.assign(own ?? {}, { success: error === undefined, error });
        }
      });
  }

  finishCycle(healthy: Map<string, boolean>, now: number): void {
    this.update((content) => {
      content.last_run = rfc3339(now);
      for (const name of Object.keys(content.services).filter((known) => healthy.has(known))) {
        const entry = entryOf(content.services, name);
        entry.consecutive_healthy = healthy.get(name) ? (Number(entry.consecutive_healthy) || 0) + 1 : 0;
      }
    });
  }

  /** With no service, everything is cleared. */
  clear(service?: string): void {
    this.update((content) => {
      if (service === undefined) content.history_lost_at = undefined;
      for (const name of Object.keys(content.services)) {
        if (service !== undefined && name.toLowerCase() !== service.toLowerCase()) continue;
        const entry = Object.assign(entryOf(content.services, name), { restarts: [], redeployments: [] });
        for (const key of Object.values(COUNTS).flat()) Reflect.deleteProperty(entry, key);
      }
    });
  }
}

function entryOf(services: Fields, name: string): Fields {
  const value = {
    restarts: [],
    redeployments: [],
    consecutive_healthy: 0,
    ...(Object.hasOwn(services, name) && fieldsOf(services[name])),
  };
  Object.defineProperty(services, name, { value, enumerable: true, writable: true, configurable: true });
  return value;
}
