import type { Fields } from "../text/shapes.ts";
import { dig, fieldsOf, isFields, itemsOf, textOf } from "../text/shapes.ts";
import { rfc3339, SECOND } from "../text/units.ts";

export type Charge = "restart" | "redeployment";

export const LISTS = { restart: "restarts", redeployment: "redeployments" } as const;
// The original's file was written by a model, which at times kept a count and a last time in place of the list.
export const COUNTS = {
  restart: ["restart_count_4h", "last_restart"],
  redeployment: ["redeployment_count_24h", "last_redeployment"],
} as const;

/** A time in any of the spellings found in these files. One with no zone is UTC. */
export function parseTime(value: unknown): number | undefined {
  const text = textOf(value)?.trim() ?? "";
  if (/^\d{9,13}(\.\d+)?$/.test(text)) return Number(text) * (Number(text) < 1e11 ? SECOND : 1);
  const time = Date.parse(/^\d{4}-\d\d-\d\d[T ][\d:.]+$/.test(text) ? `${text.replace(" ", "T")}Z` : text);
  return /\d{4}/.test(text) && !Number.isNaN(time) ? time : undefined;
}

const plain = (key: string) => key.toLowerCase().replace(/[^a-z\d]/g, "");
const KEYS = new Map(
  [
    "services",
    "last_run",
    "last_daily_digest",
    "timestamp",
    ...Object.values(LISTS),
    ...Object.values(COUNTS).flat(),
  ].map((key) => [plain(key), key]),
);

/** With the keys that we know in their usual spelling, unless they stand in both. */
function respelt(fields: Fields): Fields {
  const usual = (key: string) => KEYS.get(plain(key)) ?? key;
  return Object.fromEntries(
    Object.entries(fields).map(([key, value]) => [Object.hasOwn(fields, usual(key)) ? key : usual(key), value]),
  );
}

const timeOf = (attempt: unknown) => parseTime(dig(attempt, "timestamp") ?? dig(attempt, "time") ?? attempt);

// An attempt with no readable time was made no later than the file was written. To pass it over would be a free restart.
function dated(given: Fields, writtenAt: string): Fields {
  const entry = respelt(given);
  for (const charge of ["restart", "redeployment"] as const) {
    const [list, [count, last]] = [entry[LISTS[charge]], COUNTS[charge]];
    if (Number(entry[count]) > 0 && parseTime(entry[last]) === undefined) entry[last] = writtenAt;
    if (list == null) continue;
    const items =
      typeof list === "number" && list < 1e6
        ? Array(Math.min(Math.max(0, Math.trunc(list)), 100)).fill({})
        : itemsOf(list);
    entry[LISTS[charge]] = items.map((item) => {
      const attempt = isFields(item) ? respelt(item) : item;
      if (attempt === null || timeOf(attempt) !== undefined) return attempt;
      return {
        ...fieldsOf(attempt),
        timestamp: writtenAt,
        timestamp_was: isFields(attempt) ? attempt.timestamp : attempt,
      };
    });
  }
  return entry;
}

export type Cooldowns = Fields & { services: Fields };

/** The file's content in its usual form. It throws if that cannot be made out. */
export function parseCooldowns(text: string, writtenAt: number): Cooldowns {
  const parsed: unknown = JSON.parse(text);
  if (!isFields(parsed)) throw new Error("it does not hold an object");
  const content = respelt(parsed);
  if (!isFields(content.services) && itemsOf(content.services).length) throw new Error('"services" is not an object');
  const entries = Object.entries(fieldsOf(content.services)).map(([name, entry]) => [
    name,
    isFields(entry) ? dated(entry, rfc3339(writtenAt)) : entry,
  ]);
  return { ...content, services: Object.fromEntries(entries) };
}

/** When each attempt on a service was made. */
export function attemptsIn(services: Fields, service: string, charge: Charge): number[] {
  const names = Object.keys(services).filter((name) => name.toLowerCase() === service.toLowerCase());
  return names.flatMap((name) => {
    const entry = fieldsOf(services[name]);
    const listed = itemsOf(entry[LISTS[charge]]).flatMap((item) => timeOf(item) ?? []);
    const last = parseTime(entry[COUNTS[charge][1]]);
    const counted = last ? Math.min(Number(entry[COUNTS[charge][0]] ?? 1) || 0, 100) : 0;
    const alsoListed = listed.filter((at) => last && at <= last).length;
    return [...listed, ...Array<number>(Math.max(0, counted - alsoListed)).fill(last ?? 0)];
  });
}
