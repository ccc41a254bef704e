// What probes cannot judge, gathered and counted by code for Tier 1's daily review.
import type { Config } from "../config/config.ts";
import type { Plan } from "../plan/plan.ts";
import type { ProbeStates } from "../probes/states.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import type { Secrets } from "../secrets/secrets.ts";
import type { EventLog } from "../store/event-log.ts";
import type { History } from "../store/history.ts";
import type { Store } from "../store/store.ts";
import { groupBy } from "../text/lists.ts";
import { isOfOwnProbe, type LogLine, linesIn, shapeOf, templateOf } from "../text/log-lines.ts";
import { DAY, formatDuration, formatSize, HOUR, localTime, SECOND } from "../text/units.ts";
import { oneLine, printable, shortHash } from "../text/words.ts";

interface Dependencies {
  config: Pick<Config, "logWatch">;
  store: Store;
  eventLog: EventLog;
  history: History;
  states: ProbeStates;
  runtimes: Runtimes;
  secrets: Secrets;
  plan(): Plan;
}

/** What the last review saw, against which the next one tells what is new. */
interface Baseline {
  at: number;
  grouper?: number;
  /** By service, hashes of the kinds of error in its log. */
  errors: Record<string, string[]>;
  /** Bytes in use, by host and disk. */
  disks: Record<string, number>;
}

const BASELINE = "review baseline";
/** Hashes from another way of grouping lines would make every kind new. */
const GROUPER = 2;
const LOG_LINES = 1000;
const MAX_KINDS_KEPT = 200;
const MAX_LINES = 15;
const TIME_FOR_LOGS = 60 * SECOND;

const kindOf = ({ text }: LogLine) => shortHash(templateOf(text)).slice(0, 8);

function section(title: string, lines: string[]): string[] {
  const more = lines.length > MAX_LINES ? [`… and ${lines.length - MAX_LINES} more`] : [];
  return lines.length
    ? [`${title}:`, ...lines.slice(0, MAX_LINES).map((line) => `- ${oneLine(line, 220)}`), ...more]
    : [];
}

export class DayReport {
  readonly #dependencies: Dependencies;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  /** The text is empty if nothing stands out. Call `keep` once a model has read it. */
  async gather(): Promise<{ text: string; keep(): Promise<unknown> }> {
    const { store } = this.#dependencies;
    const before = await store.value<Baseline>(BASELINE);
    const now: Baseline = { at: Date.now(), grouper: GROUPER, errors: {}, disks: {} };
    const lines = [
      ...section("Changes and restarts", await this.#changes(now.at - DAY)),
      ...section("Slower than in the week before", await this.#slowing(now.at)),
      ...section("Disks that have grown", this.#growing(before, now)),
      ...section("Kinds of error that are new in the logs", await this.#newErrors(before, now)),
    ];
    return { text: lines.join("\n"), keep: () => store.setValue(BASELINE, now) };
  }

  async #changes(since: number): Promise<string[]> {
    const { eventLog, states } = this.#dependencies;
    const codes = ["change_made", "change_failed", "service_changed", "incident_closed"];
    const events = (await eventLog.list({ limit: 500, offset: 0 })).filter(
      ({ created_at, code }) => created_at >= since && codes.includes(code ?? ""),
    );
    const restarted = states.serviceNames().flatMap((name) => {
      const start = states.containerResult(name)?.lastStart;
      return start?.automatic && start.at >= since
        ? `${localTime(start.at).slice(11, 16)} ${name}: Docker restarted it after a crash`
        : [];
    });
    return [
      ...restarted,
      ...events.map(
        ({ created_at, service, message }) => `${localTime(created_at).slice(11, 16)} ${service}: ${message}`,
      ),
    ];
  }

  async #slowing(now: number): Promise<string[]> {
    const today = now - (now % HOUR) - DAY;
    const buckets = await this.#dependencies.history.buckets(today - 7 * DAY, 7 * DAY);
    return [...buckets].flatMap(([name, [week, day]]) => {
      const [usual, latest] = [week?.latency, day?.latency];
      const isSlower = usual !== undefined && latest !== undefined && latest > 1.5 * usual && latest > usual + 50;
      return isSlower ? `${name} takes ${formatDuration(latest)}, and took ${formatDuration(usual)}` : [];
    });
  }

  #growing(before: Baseline | undefined, now: Baseline): string[] {
    const disks = this.#dependencies.states
      .all()
      .flatMap(({ probe, result }) =>
        (result?.disks ?? []).map((disk) => ({ ...disk, name: `${disk.name} on ${probe.target}` })),
      );
    return disks.flatMap(({ name, usedBytes, freeBytes }) => {
      now.disks[name] = usedBytes;
      const growth = usedBytes - (before?.disks[name] ?? usedBytes);
      const time = formatDuration(now.at - (before?.at ?? 0));
      return growth > freeBytes / 100
        ? `${name} grew by ${formatSize(growth)} in ${time}, and has ${formatSize(freeBytes)} free`
        : [];
    });
  }

  /** A service's first log only sets what is usual for it. */
  async #newErrors(before: Baseline | undefined, now: Baseline): Promise<string[]> {
    const { plan, runtimes, secrets, config } = this.#dependencies;
    if (!config.logWatch) return [];
    const found: { name: string; lines: LogLine[] }[] = [];
    for (const name of plan().services.keys()) {
      const known = before?.grouper === GROUPER ? before.errors[name] : undefined;
      const hasTime = Date.now() - now.at < TIME_FOR_LOGS;
      const log = hasTime
        ? await runtimes
            .of(name)
            ?.logs(LOG_LINES, Math.floor((before?.at ?? now.at - DAY) / SECOND))
            .catch(() => undefined)
        : undefined;
      const errors = linesIn(printable(log ?? "")).filter(({ text }) => shapeOf(text).trouble && !isOfOwnProbe(text));
      const kinds = groupBy(errors, kindOf);
      if (known || log !== undefined)
        now.errors[name] = [...new Set([...kinds.keys(), ...(known ?? [])])].slice(0, MAX_KINDS_KEPT);
      const fresh = known
        ? [...kinds].filter(([kind]) => !known.includes(kind)).map(([, lines]) => ({ name, lines }))
        : [];
      found.push(...fresh.sort((a, b) => b.lines.length - a.lines.length).slice(0, 3));
    }
    return found
      .sort((a, b) => b.lines.length - a.lines.length)
      .map(({ name, lines }) => `${name}, ${lines.length} times: ${secrets.mask(lines.at(-1)?.text ?? "")}`);
  }
}
