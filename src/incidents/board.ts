import { LOCAL, type Service } from "../discovery/inventory.ts";
import { PROSE } from "../probes/kinds.ts";
import { hostSubject, type Probe, type Result } from "../probes/probe.ts";
import { groupBy } from "../text/lists.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { unique } from "../text/words.ts";

const LOOKS = 3;
const RETRY = 2 * SECOND;
/** For a service with no container to say when it started, and no `grace`. */
const AFTER_CHANGE = 5 * SECOND;
/** Docker waits up to a minute before it starts a crashed container again. */
const NEXT_TRY = 65 * SECOND;

export interface Reading {
  probe: Probe;
  armed: boolean;
  result?: Result;
  /** When the run that gave `result` began. */
  at: number;
  fails: number;
  warns: number;
  passes: number;
  /** A failure was confirmed, and two passes have not followed yet. */
  recovering: boolean;
  failingSince: number;
  passedAt: number;
  /** The last address that it reached. */
  peer?: string;
}

/** A service or host, as its probes see it. */
export interface View {
  name: string;
  /** `unsure` while a failure or a recovery is being confirmed, or the service is starting or stopping. */
  state: "up" | "down" | "unsure" | "unverified";
  failures: Reading[];
  warnings: Reading[];
  /** When the earliest of its failures began. */
  since: number;
  /** When the stalest of its results was taken. */
  checkedAt: number;
}

/** The latest word of every probe. It confirms failures and recoveries, and knows no clock but the one passed in. */
export class Board {
  #readings = new Map<string, Reading>();
  #bySubject = new Map<string, Reading[]>();
  #services = new Map<string, Service>();
  #dependents = new Map<string, Service[]>();
  readonly #started = new Map<string, { at: number; grace: number }>();
  readonly #troubled = new Set<string>();

  readonly #looks: number;

  /** `looks` is how many failures in a row confirm one. */
  constructor(looks = LOOKS) {
    this.#looks = looks;
  }

  #needed({ probe, result }: Reading): number {
    const certain = result?.cause === "exited" || result?.cause === "stopped";
    return probe.kind === PROSE ? 1 : Math.min(this.#looks, certain ? 2 : LOOKS);
  }

  /** `armed` and `failing` name probes as they stood before a restart. */
  setPlan(
    services: Map<string, Service>,
    probes: Probe[],
    armed: Set<string> = new Set(),
    failing: string[] = [],
  ): void {
    const old = this.#readings;
    this.#services = services;
    this.#dependents = groupBy(services.values(), ({ host, dependsOn, proxy }) =>
      unique([...dependsOn, proxy ?? "", hostSubject(host ?? "")]),
    );
    this.#readings = new Map();
    for (const probe of probes) {
      const counts = { at: 0, fails: 0, warns: 0, passes: 0, failingSince: 0, passedAt: 0 };
      const reading = old.get(probe.id) ?? {
        probe,
        armed: armed.has(probe.id),
        recovering: failing.includes(probe.id),
        ...counts,
      };
      Object.assign(reading, {
        probe,
        armed: !probe.guess || (reading.armed && reading.probe.guess) || reading.passedAt > 0,
      });
      this.#readings.set(probe.id, reading);
    }
    this.#bySubject = groupBy(this.#readings.values(), ({ probe }) => probe.service);
  }

  service = (name: string): Service | undefined => this.#services.get(name);
  has = (name: string): boolean => this.#bySubject.has(name);
  all = (): Reading[] => [...this.#readings.values()];
  of = (name: string): Reading[] => this.#bySubject.get(name) ?? [];
  reading = (id: string): Reading | undefined => this.#readings.get(id);

  /** What `name` cannot work without. Its proxy counts only for what passes through it. */
  upstreams(name: string, failures = this.of(name)): string[] {
    const service = this.service(name);
    const hosts = [service?.host, ...failures.map(({ probe }) => probe.host)].flatMap((host) => host ?? []);
    // A silent local engine explains a silent container probe, and nothing else.
    const relevant = hosts.filter((host) => host !== LOCAL || failures.some(({ result }) => result?.cause === "host"));
    const proxy = service?.proxy && failures.every(({ probe }) => probe.routed) ? [service.proxy] : [];
    const all = [...relevant.map(hostSubject), ...(service?.dependsOn ?? []), ...proxy];
    return [...new Set(all)].filter((other) => other !== name && this.has(other));
  }

  /** What runs on a host, depends on a service, or is routed through it. */
  dependents = (name: string): string[] => this.#dependents.get(name)?.map((service) => service.name) ?? [];

  /** Takes a result, and says how soon to look again if that is not the probe's own interval. */
  record(id: string, result: Result, now: number): number | undefined {
    const reading = this.#readings.get(id);
    if (!reading) return undefined;
    const { probe } = reading;
    const good = result.status === "pass" || result.status === "warn";
    Object.assign(reading, {
      result,
      at: now - (result.latency ?? 0),
      armed: reading.armed || (result.arms ?? good),
      fails: result.status === "fail" ? reading.fails + 1 : 0,
      warns: result.status === "warn" ? reading.warns + 1 : 0,
      passes: good ? reading.passes + 1 : 0,
      peer: result.peer ?? reading.peer,
    });
    if (good) reading.passedAt = reading.at;
    if (reading.fails === 1) reading.failingSince = reading.at;
    if (reading.armed && reading.fails >= this.#needed(reading)) reading.recovering = true;
    if (reading.passes >= (probe.kind === PROSE ? 1 : 2) || result.status === "skip") reading.recovering = false;
    if (result.started) this.#started.set(probe.service, result.started);
    if (reading.armed && result.status !== "pass") this.#troubled.add(probe.service);
    const soon = (ms: number) => Math.min(ms, probe.every);
    if (!reading.armed)
      return reading.fails > 20 && probe.kind !== "container" ? Math.max(probe.every, 5 * MINUTE) : undefined;
    if (reading.recovering && good) return soon(SECOND);
    if (reading.fails && reading.fails < this.#needed(reading))
      return soon(this.#needed(reading) < LOOKS ? SECOND : RETRY);
    const confirming = reading.warns > 0 && reading.warns < LOOKS;
    return confirming || result.status === "wait" || this.#starting(reading, now) ? soon(RETRY) : undefined;
  }

  /** The watchdog has changed a service, so what was seen before says nothing of it now. */
  changed(name: string, now: number): void {
    const grace = this.service(name)?.grace ?? AFTER_CHANGE;
    this.#started.set(name, { at: now, grace });
    for (const reading of this.of(name)) if (reading.probe.kind !== PROSE) reading.fails = 0;
  }

  // Grace ends for each probe with its first pass. A container that has died again gets none.
  #starting({ probe, result, passedAt, fails }: Reading, now: number): boolean {
    const started = this.#started.get(probe.service);
    // A crash from before a change does not tell whether the change helped.
    if (started && result?.diedAt !== undefined && result.diedAt < started.at)
      return Math.abs(now - started.at) < NEXT_TRY;
    const excusable = probe.kind !== PROSE && (probe.kind !== "container" || result?.started !== undefined);
    return Boolean(
      fails &&
        excusable &&
        started &&
        passedAt < started.at &&
        now < started.at + started.grace &&
        now > started.at - MINUTE,
    );
  }

  view(name: string, now: number): View {
    const armed = this.of(name).filter((reading) => reading.armed && reading.result?.status !== "skip");
    const direct = armed.filter(({ probe }) => !probe.gated);
    const deciding = direct.length ? direct : armed;
    const failures = deciding.filter(
      (reading) => reading.fails >= this.#needed(reading) && !this.#starting(reading, now),
    );
    const waiting = deciding.some(({ result }) => result?.status === "wait");
    const unsettled = deciding.some(({ result, fails, recovering }) => !result || fails > 0 || recovering);
    // Whether a container crashed or was stopped decides everything else, so its word is waited for.
    const containerPending = deciding.some(
      (reading) => reading.probe.kind === "container" && reading.fails > 0 && !failures.includes(reading),
    );
    const down = failures.length > 0 && !waiting && !containerPending;
    const timed = deciding.filter(({ probe }) => probe.kind !== PROSE);
    return {
      name,
      state: down ? "down" : waiting || unsettled ? "unsure" : direct.length ? "up" : "unverified",
      failures,
      warnings: armed.filter(({ warns }) => warns >= this.#looks),
      since: Math.min(...failures.map(({ failingSince }) => failingSince)),
      checkedAt: Math.min(...timed.map(({ at }) => at)),
    };
  }

  /** Everything that is down, in doubt or has a warning. */
  troubled(now: number): View[] {
    const views = [...this.#troubled].map((name) => this.view(name, now));
    const calm = ({ state, name }: View) =>
      state !== "down" && state !== "unsure" && !this.of(name).some(({ warns }) => warns);
    for (const view of views.filter(calm)) this.#troubled.delete(view.name);
    return views.filter(({ name }) => this.#troubled.has(name));
  }
}

export function describe({ probe, result }: Pick<Reading, "probe" | "result">): string {
  const message = result?.message ?? "has not run yet";
  return ["container", "docker", "disk"].includes(probe.kind) ? message : `${probe.target}: ${message}`;
}
