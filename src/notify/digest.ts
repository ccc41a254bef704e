import type { Config } from "../config/config.ts";
import { type Incident, isShared } from "../incidents/incident.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import type { Plan } from "../plan/plan.ts";
import type { ProbeStates } from "../probes/states.ts";
import type { StatusFormatter } from "../probes/status-formatter.ts";
import type { CooldownFile } from "../store/cooldown-file.ts";
import type { History } from "../store/history.ts";
import type { Sessions } from "../store/sessions.ts";
import type { Store } from "../store/store.ts";
import { DAY, formatDuration, HOUR, localDay, rfc3339 } from "../text/units.ts";
import { count, listOf, unique } from "../text/words.ts";
import { nameOf } from "./incident-messages.ts";
import type { Message } from "./message.ts";
import type { Outbox } from "./outbox.ts";

const DIGEST_HOUR = 8;
const EXPIRY_HORIZON = 30 * DAY;

/** Whether 08:00 local time has passed since `last`. */
export function digestIsDue(last: number, now: number): boolean {
  const morning = new Date(now);
  if (morning.getHours() < DIGEST_HOUR) morning.setDate(morning.getDate() - 1);
  return last < morning.setHours(DIGEST_HOUR, 0, 0, 0);
}

interface Dependencies {
  config: Pick<Config, "publicUrl">;
  store: Store;
  history: History;
  incidents: IncidentService;
  sessions: Sessions;
  states: ProbeStates;
  formatter: StatusFormatter;
  cooldowns: CooldownFile;
  outbox: Outbox;
  plan(): Plan;
  /** Further lines. They are asked for once in each digest. */
  notes(): Promise<string[]>;
  /** The doubtful signs that are worth knowing, or got no look. They are given once. */
  takeSigns(): { lines: string[]; total: number };
}

const percent = (share: number) => `${Math.floor(share * 10_000) / 100}%`;

function titleOf(open: Incident[], past: Incident[], signs: number): string {
  const down = open.filter(({ kind }) => kind !== "warning");
  const worthKnowing = signs > 0 && `${count(signs, "thing")} worth knowing`;
  if (down.length) return [`${count(down.length, "incident")} open`, worthKnowing].filter(Boolean).join(", and ");
  if (worthKnowing) return past.length ? `${worthKnowing}, and ${count(past.length, "past incident")}` : worthKnowing;
  return past.length ? `all well now, after ${count(past.length, "incident")}` : "all well";
}

/** The daily message on uptime, incidents and spend. */
export class Digest {
  readonly #dependencies: Dependencies;

  /** Keeps a new install from reporting on a day that it did not see. */
  readonly #firstStart: number;

  private constructor(dependencies: Dependencies, firstStart: number) {
    this.#dependencies = dependencies;
    this.#firstStart = firstStart;
  }

  static async open(dependencies: Dependencies): Promise<Digest> {
    const firstStart = (await dependencies.store.value<number>("first start")) ?? Date.now();
    await dependencies.store.setValue("first start", firstStart);
    return new Digest(dependencies, firstStart);
  }

  async sendIfDue(now = Date.now()): Promise<void> {
    const { cooldowns, outbox } = this.#dependencies;
    if (!digestIsDue(cooldowns.time("last_daily_digest") ?? this.#firstStart, now)) return;
    const message = await this.#write(now);
    cooldowns.update((content) => {
      content.last_daily_digest = rfc3339(now);
    });
    await outbox.send(message);
  }

  async #write(now: number): Promise<Message> {
    const { config, incidents, sessions, outbox, notes } = this.#dependencies;
    const since = now - DAY;
    const recent = await incidents.list({ limit: 1000, offset: 0 }, { since });
    const isWatched = (one: Incident) => isShared(one) || this.#dependencies.states.has(one.service);
    const past = recent.filter((one) => one.kind !== "warning" && (one.closed?.at ?? now) >= since && isWatched(one));
    const fixed = past.filter(({ closed }) => closed?.reason === "fixed");
    const open = incidents.open();
    const describeOpen = (one: Incident) => `${nameOf(one)} (${one.kind}, ${formatDuration(now - one.failingSince)})`;
    const signs = this.#dependencies.takeSigns();
    const lines = [
      ...signs.lines,
      await this.#uptime(since),
      `Incidents: ${past.length}${fixed.length ? `, of which fixed: ${listOf(unique(fixed.map(nameOf)))}` : ""}.`,
      open.length > 0 && `Still open: ${listOf(open.map(describeOpen))}.`,
      `Model spend: ${await sessions.formatCostSince(since)}.`,
      ...this.#gaps(now),
      ...(await notes()),
      ...outbox.problems().map((problem) => `Trouble: ${problem}.`),
    ];
    return {
      title: `Daily digest: ${titleOf(open, past, signs.total)}`,
      type: "info",
      lines: lines.filter((line) => typeof line === "string"),
      link: config.publicUrl,
    };
  }

  async #uptime(since: number): Promise<string | undefined> {
    const buckets = await this.#dependencies.history.buckets(since - (since % HOUR), 2 * DAY);
    const { services } = this.#dependencies.plan();
    const uptimes = [...buckets]
      .filter(([name]) => services.has(name))
      .map(([name, [day]]) => ({ name, share: day ? day.up / day.samples : 1 }));
    if (!uptimes.length) return undefined;
    const mean = uptimes.reduce((sum, { share }) => sum + share, 0) / uptimes.length;
    const worst = uptimes
      .filter(({ share }) => share < 1)
      .sort((a, b) => a.share - b.share)
      .map(({ name, share }) => `${name} ${percent(share)}`);
    const lowest = worst.length ? `; lowest ${listOf(worst, 5)}` : "";
    return `Uptime: ${percent(mean)} over ${count(uptimes.length, "service")}${lowest}.`;
  }

  /** What will fail soon, and what is not being watched. */
  #gaps(now: number): (string | false)[] {
    const { states, formatter, plan } = this.#dependencies;
    const expiring = states
      .all()
      .flatMap(({ probe, result }) =>
        result?.expires && result.expires - now < EXPIRY_HORIZON
          ? `${probe.service} on ${localDay(result.expires)}`
          : [],
      );
    const unverified = [...plan().services.keys()].filter(
      (name) => formatter.status(name) === "unverified" && !states.containerResult(name)?.isIdle,
    );
    const unread = plan()
      .runbooks.filter(({ state }) => state === "not run" || state === "waiting")
      .map(({ runbook }) => runbook.file);
    return [
      expiring.length > 0 && `Certificates about to expire: ${listOf(unique(expiring))}.`,
      unverified.length > 0 && `Still unverified: ${listOf(unverified)}.`,
      unread.length > 0 && `Runbooks that are not run: ${listOf(unread, 5)}.`,
    ];
  }
}
