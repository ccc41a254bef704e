import { LOCAL, type Service } from "../discovery/inventory.ts";
import { shifted } from "../system/clock.ts";
import { groupBy } from "../text/lists.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { unique } from "../text/words.ts";
import { awaitsMounts, brokenRoutes, upstreamsOf } from "./blame.ts";
import { PROSE } from "./kinds.ts";
import { asksRuntime, BASELINE, hostSubject, type Probe, type Result } from "./probe.ts";
import { type Evidence, evidenceOf, isAboutApp, isGated, provesApp } from "./proof.ts";
import { Topology } from "./topology.ts";

const LOOKS = 3;
const RETRY = 2 * SECOND;
/** For a service with no container to say when it started, and no `grace`. */
const AFTER_CHANGE = 5 * SECOND;
/** Docker waits up to a minute before it starts a crashed container again. */
const NEXT_TRY = 65 * SECOND;

export interface ProbeState {
  probe: Probe;
  /** Whether its results count. An inferred probe's do once it has passed. */
  verified: boolean;
  result?: Result;
  /** When the run that gave `result` began. */
  at: number;
  fails: number;
  warns: number;
  passes: number;
  /** A failure was confirmed, and two passes have not followed yet. */
  recovering: boolean;
  failingSince: number;
  passingSince: number;
  passedAt: number;
  /** When its service was last seen to have started anew. An earlier result says nothing of the new start. */
  restartSeenAt?: number;
  /** The service had a health check of its own when it last worked. */
  hasSelfCheck?: boolean;
  /** Its container shares another's network. This outlasts a replacement, during which there is none to ask. */
  isGuest?: boolean;
  /** The last address that it reached. */
  peer?: string;
  /** Its container's addresses, and what they were until it last got others. */
  address?: string;
  moved?: { from: string; to: string; at: number };
}

/** A service or host, as its probes see it. */
export interface ServiceHealth extends Evidence {
  name: string;
  /** `unsure` while a failure or a recovery is being confirmed, or the service is starting or stopping. */
  state: "up" | "down" | "unsure" | "unverified";
  /** The probes whose results count. */
  deciding: ProbeState[];
  failures: ProbeState[];
  warnings: ProbeState[];
  /** When the earliest of its failures began. */
  since: number;
  /** When the stalest of its results was taken. */
  checkedAt: number;
}

export const isStale = ({ at, restartSeenAt = 0 }: ProbeState): boolean => at < restartSeenAt;

function noteAddress(state: ProbeState, to: string, at: number): void {
  if (state.address && state.address !== to) state.moved = { from: state.address, to, at };
  state.address = to;
}

/** The latest result of every probe. It confirms failures and recoveries, and knows no clock but the one passed in. */
export class ProbeStates {
  #probeStates = new Map<string, ProbeState>();
  #bySubject = new Map<string, ProbeState[]>();
  #byProxy = new Map<string, ProbeState[]>();
  #topology = new Topology(new Map());
  readonly #started = new Map<string, { at: number; grace: number }>();
  /** When the watchdog last changed a service, something that it depends on, or what is on its full disk. */
  readonly #affectedAt = new Map<string, number>();
  readonly #troubled = new Set<string>();

  readonly #looks: number;

  /** `looks` is how many failures in a row confirm one. */
  constructor(looks = LOOKS) {
    this.#looks = looks;
  }

  #needed({ probe, result }: ProbeState): number {
    const certain = result?.cause === "exited" || result?.cause === "stopped";
    return probe.kind === PROSE ? 1 : Math.min(this.#looks, certain ? 2 : LOOKS);
  }

  /** `verified` and `failing` name probes as they stood before a restart. */
  setPlan(
    services: Map<string, Service>,
    probes: Probe[],
    verified: Set<string> = new Set(),
    failing: string[] = [],
  ): void {
    const old = this.#probeStates;
    this.#topology = new Topology(services);
    this.#probeStates = new Map();
    for (const probe of probes) {
      const counts = { at: 0, fails: 0, warns: 0, passes: 0, failingSince: 0, passingSince: 0, passedAt: 0 };
      const probeState = old.get(probe.id) ?? {
        probe,
        verified: verified.has(probe.id),
        recovering: failing.includes(probe.id),
        ...counts,
      };
      Object.assign(probeState, {
        probe,
        verified: !probe.inferred || (probeState.verified && probeState.probe.inferred) || probeState.passedAt > 0,
      });
      this.#probeStates.set(probe.id, probeState);
    }
    this.#bySubject = groupBy(this.#probeStates.values(), ({ probe }) => probe.service);
    this.#byProxy = groupBy(this.#probeStates.values(), ({ probe }) => probe.proxy ?? []);
  }

  service = (name: string): Service | undefined => this.#topology.services.get(name);
  serviceNames = (): string[] => [...this.#topology.services.keys()];
  dependents = (name: string): string[] => this.#topology.dependents(name);
  withDependents = (name: string): string[] => this.#topology.withDependents(name);
  stackOf = (name: string): string[] => this.#topology.stackOf(name);
  projectOf = (name: string): string[] => this.#topology.projectOf(name);
  has = (name: string): boolean => this.#bySubject.has(name);
  all = (): ProbeState[] => [...this.#probeStates.values()];
  of = (name: string): ProbeState[] => this.#bySubject.get(name) ?? [];
  /** Those that are worth a line. The comparison with the baseline is, when it has something to say. */
  shown = (name: string): ProbeState[] =>
    this.of(name).filter(({ probe, result }) =>
      probe.kind === BASELINE ? result && result.status !== "pass" : !result?.isMoot,
    );
  probeState = (id: string): ProbeState | undefined => this.#probeStates.get(id);

  containerResult = (name: string): Result | undefined => this.of(name).find(({ probe }) => asksRuntime(probe))?.result;

  /** Somebody has started it anew, and the comparison has yet to say whether that is a new image at work. */
  #mayBeMigrating(name: string, failingSince: number, now: number): boolean {
    const { started, lastStart } = this.containerResult(name) ?? {};
    if (!started || lastStart?.automatic || now - started.at > MINUTE + started.grace) return false;
    return this.of(name).some((one) => one.probe.kind === BASELINE && (isStale(one) || one.at < failingSince));
  }

  isMigrating = (name: string): boolean => this.of(name).some(({ result }) => result?.isMigrating);

  /** When the service, or something that it depends on, was last started or changed. */
  changedAt(name: string): number {
    const starts = [name, ...(this.service(name)?.dependsOn ?? [])].map((one) => this.#started.get(one)?.at ?? 0);
    return Math.max(this.#affectedAt.get(name) ?? 0, ...starts);
  }

  isGuest = (name: string): boolean => this.of(name).some(({ isGuest }) => isGuest);

  storageOf = (host = LOCAL): ProbeState | undefined =>
    this.of(hostSubject(host)).find(({ probe }) => probe.kind === "storage");

  hasFullDisk(name: string): boolean {
    const result = this.storageOf(this.service(name)?.host)?.result;
    // When Docker's own disk is full, nothing can be measured, and any container's files may be what fills it.
    return (
      result?.status === "fail" && Boolean(result.shortOfRoom?.dockers || result.shortOfRoom?.services.includes(name))
    );
  }

  loadOf = (host = LOCAL): ProbeState | undefined =>
    this.of(hostSubject(host)).find(({ probe }) => probe.kind === "load");

  upstreams = (name: string, failures = this.of(name)): string[] => upstreamsOf(this, name, failures);

  /** The probes of other services that pass through this proxy. */
  routesThrough = (proxy: string): ProbeState[] => this.#byProxy.get(proxy) ?? [];

  /** Those of them that fail while their app answers. They count as failures of the proxy. */
  #brokenAt(proxy: string, now: number): ProbeState[] {
    const apps = unique(this.routesThrough(proxy).flatMap(({ fails, probe }) => (fails ? probe.service : [])));
    return apps.flatMap((app) => brokenRoutes(this.deciding(app, now))).filter(({ probe }) => probe.proxy === proxy);
  }

  followClock(shift: number): void {
    for (const state of this.all())
      Object.assign(state, shifted(state, ["at", "failingSince", "passingSince", "passedAt", "restartSeenAt"], shift));
    for (const started of this.#started.values()) started.at += shift;
    for (const [name, at] of this.#affectedAt) this.#affectedAt.set(name, at + shift);
  }

  /** Takes a result, and says how soon to look again if that is not the probe's own interval. */
  record(id: string, result: Result, now: number): number | undefined {
    const probeState = this.#probeStates.get(id);
    if (!probeState) return undefined;
    const { probe } = probeState;
    const good = result.status === "pass" || result.status === "warn";
    const isBack = probeState.result?.stop && result.started;
    const restarted = result.revision && probeState.result?.revision && result.revision !== probeState.result.revision;
    Object.assign(probeState, {
      result,
      at: result.checkedAt ?? now - (result.latency ?? 0),
      verified: probeState.verified || (result.verifies ?? good),
      fails: result.status === "fail" ? probeState.fails + 1 : 0,
      warns: result.status === "warn" ? probeState.warns + 1 : 0,
      passes: good ? probeState.passes + 1 : 0,
      peer: result.peer ?? probeState.peer,
      isGuest: result.isGuest || (result.status === "wait" && probeState.isGuest),
    });
    if (restarted) this.#noteRestart(probeState);
    if (isBack) this.#excuseDependents(probe.service, now);
    if (result.status === "pass" && result.started) probeState.hasSelfCheck = result.selfChecked;
    if (result.address) noteAddress(probeState, result.address, result.started?.at ?? now);
    if (probeState.passes === 1) probeState.passingSince = probeState.at;
    if (good && result.verifies !== false) probeState.passedAt = probeState.at;
    if (probeState.fails === 1) probeState.failingSince = probeState.at;
    if (probeState.verified && probeState.fails >= this.#needed(probeState)) probeState.recovering = true;
    if (probeState.passes >= (probe.kind === PROSE ? 1 : 2) || result.status === "skip") probeState.recovering = false;
    if (result.started) this.#started.set(probe.service, result.started);
    if (probeState.verified && result.status !== "pass") this.#troubled.add(probe.service);
    const soon = (ms: number) => Math.min(ms, probe.every);
    if (!probeState.verified)
      return probeState.fails > 20 && !asksRuntime(probe) ? Math.max(probe.every, 5 * MINUTE) : undefined;
    if (probeState.recovering && good) return soon(SECOND);
    if (probeState.fails && probeState.fails < this.#needed(probeState))
      return soon(this.#needed(probeState) < LOOKS ? SECOND : RETRY);
    // While a route fails, it may yet turn out that the app answers. That takes a look from after the app's own.
    const mayBeProxys =
      probe.proxy &&
      probeState.fails &&
      this.of(probe.service).some((one) => one.passes && now - one.passingSince < 10 * SECOND);
    const confirming = isStale(probeState) || mayBeProxys || (probeState.warns > 0 && probeState.warns < LOOKS);
    return confirming || result.status === "wait" || this.#starting(probeState, now) ? soon(RETRY) : undefined;
  }

  /** A container in a crash loop also runs for a moment, which must not pass for a recovery. */
  #noteRestart({ probe, at }: ProbeState): void {
    for (const other of this.of(probe.service))
      if (other.verified && !asksRuntime(other.probe) && ![PROSE, "disk"].includes(other.probe.kind))
        other.restartSeenAt = at;
  }

  /** What failed only while it stood still for a moment, as for a backup, is looked at afresh. */
  #excuseDependents(name: string, now: number): void {
    for (const other of this.withDependents(name).slice(1))
      if (this.of(other).some(({ fails }) => fails)) this.startOver(other, now);
  }

  /** A port of a container that has guests is mostly a guest's. It says nothing while that guest is down or starting. */
  #isGuestsFault({ probe, fails, passedAt, recovering }: ProbeState, now: number): boolean {
    if (!probe.inferred || probe.kind === "container" || (!fails && !recovering)) return false;
    return this.dependents(probe.service).some((other) => {
      const started = this.containerResult(other)?.started;
      return this.isGuest(other) && (!started || (passedAt < started.at && now < started.at + started.grace));
    });
  }

  /** The watchdog has changed a service, so what was seen before says nothing of it now. */
  changed(name: string, now: number): void {
    const disk = this.hasFullDisk(name) ? this.storageOf(this.service(name)?.host)?.result?.shortOfRoom : undefined;
    for (const one of [...this.withDependents(name), ...(disk?.services ?? [])]) this.#affectedAt.set(one, now);
    this.startOver(name, now);
  }

  /** Its failures so far are forgotten, and it gets its grace. */
  startOver(name: string, now: number): void {
    this.#started.set(name, { at: now, grace: this.service(name)?.grace ?? AFTER_CHANGE });
    for (const probeState of this.of(name)) if (probeState.probe.kind !== PROSE) probeState.fails = 0;
  }

  /** When the last of the things that `name` depends on must have finished starting. */
  upstreamsReadyAt(name: string, now: number): number {
    const starts = (this.service(name)?.dependsOn ?? []).map((other) => {
      const [{ state }, started] = [this.health(other, now), this.#started.get(other)];
      if (state === "unsure") return now + SECOND;
      // One that has shown that it answers is ready, however young it is.
      const answers = this.of(other).some(
        ({ probe, result, passedAt }) =>
          result?.selfChecked || (isAboutApp(probe) && probe.kind !== "tcp" && passedAt > (started?.at ?? 0)),
      );
      return started && state === "up" && !answers ? started.at + started.grace : 0;
    });
    return Math.max(0, ...starts);
  }

  // Grace ends for each probe with its first pass. A container that has died again gets none.
  #starting({ probe, result, passedAt, fails }: ProbeState, now: number, service = probe.service): boolean {
    const started = this.#started.get(service);
    // A crash from before a change does not tell whether the change helped.
    if (started && result?.diedAt !== undefined && result.diedAt < started.at)
      return Math.abs(now - started.at) < NEXT_TRY;
    // Nor does one from before a change to what it needs, or Docker's word on its health until the check has run again.
    const affectedAt = this.#affectedAt.get(probe.service) ?? 0;
    const failedAt = result?.diedAt ?? result?.selfCheckFailedAt ?? Infinity;
    if (failedAt < affectedAt && now - affectedAt < NEXT_TRY) return true;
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

  /** With no container of its own running, whatever answers at a service's port is something else. */
  #isAnothersPort({ probe, result }: ProbeState): boolean {
    if (!probe.inferred || probe.routed || asksRuntime(probe)) return false;
    const container = this.containerResult(probe.service);
    const standsStill = container?.cause === "exited" || container?.cause === "stopped";
    return Boolean(container?.isAbsent || (standsStill && result?.peer && result.status === "pass"));
  }

  /** A job that has ended, or a task that runs on another node, has no container here to ask. */
  #hasNothingToAsk({ probe }: ProbeState): boolean {
    const container = probe.kind === "inside" ? this.containerResult(probe.service) : undefined;
    return container?.status === "pass" && !container.started;
  }

  /** Containers go on serving while their engine is silent. */
  #isOnlyUnseen({ probe, result }: ProbeState): boolean {
    const answers = (one: ProbeState) => one.passes > 0 && provesApp(one);
    return probe.kind === "container" && result?.cause === "host" && this.of(probe.service).some(answers);
  }

  #isOwnResult(state: ProbeState, now: number): boolean {
    const isOthers = this.#isGuestsFault(state, now) || this.#isAnothersPort(state) || this.#isOnlyUnseen(state);
    return !isOthers && !this.#hasNothingToAsk(state);
  }

  /** The probes whose results count. */
  deciding(name: string, now: number): ProbeState[] {
    if (this.containerResult(name)?.isIdle) return [];
    const usable = this.of(name).filter(
      (one) => one.verified && one.result?.status !== "skip" && this.#isOwnResult(one, now),
    );
    // To find nothing wrong shows nothing of a service that no other probe can see.
    if (usable.every(({ probe, result }) => probe.kind === BASELINE && result?.status === "pass")) return [];
    // A gate's own error is no fault of the app. A proxy that is down is, to whoever wants to use it.
    const isGatesError = ({ probe, result }: ProbeState) => probe.gated && result?.status === "fail" && !result.cause;
    return usable.every((one) => isGated(one) || one.probe.kind === BASELINE)
      ? usable
      : usable.filter((one) => !isGatesError(one));
  }

  health(name: string, now: number): ServiceHealth {
    const deciding = this.deciding(name, now);
    const judged = [...deciding, ...this.#brokenAt(name, now)];
    const isStarting = (one: ProbeState) =>
      this.#starting(one, now) || (one.probe.proxy === name && this.#starting(one, now, name));
    const failures = judged.filter((one) => one.fails >= this.#needed(one) && !isStarting(one));
    const waiting = deciding.some(({ result }) => result?.status === "wait");
    const unsettled = judged.some(
      (one) => !one.result || one.result.status === "fail" || one.recovering || isStale(one),
    );
    // A container that crashed or was stopped, or a share that is lost, decides everything else, so it is waited for.
    const containerPending = deciding.some(
      (one) => (asksRuntime(one.probe) || one.result?.sharedCause) && one.fails > 0 && !failures.includes(one),
    );
    const since = Math.min(...failures.map(({ failingSince }) => failingSince));
    const stateOf = (): ServiceHealth["state"] => {
      const isCauseOpen = () => this.#mayBeMigrating(name, since, now) || awaitsMounts(deciding, failures, now);
      if (failures.length > 0 && !waiting && !containerPending && !isCauseOpen()) return "down";
      if (waiting || unsettled) return "unsure";
      return deciding.length ? "up" : "unverified";
    };
    const timed = deciding.filter(({ probe }) => ![PROSE, BASELINE, "raid"].includes(probe.kind));
    const failing = this.of(name).filter((one) => one.result?.status === "fail" && this.#isOwnResult(one, now));
    return {
      name,
      state: stateOf(),
      ...evidenceOf(deciding, failing),
      deciding,
      failures,
      warnings: deciding.filter(({ warns }) => warns >= this.#looks),
      since,
      checkedAt: Math.min(...timed.map(({ at }) => at)),
    };
  }

  /** Everything that is down, in doubt or has a warning. */
  troubled(now: number): ServiceHealth[] {
    for (const { probe, fails } of [...this.#troubled].flatMap(this.of))
      if (fails && probe.proxy) this.#troubled.add(probe.proxy);
    const subjects = [...this.#troubled].map((name) => this.health(name, now));
    const calm = ({ state, name }: ServiceHealth) =>
      state !== "down" && state !== "unsure" && !this.of(name).some(({ warns }) => warns);
    for (const health of subjects.filter(calm)) this.#troubled.delete(health.name);
    return subjects.filter(({ name }) => this.#troubled.has(name));
  }
}

export function describeResult({ probe, result }: Pick<ProbeState, "probe" | "result">): string {
  const message = result?.message ?? "has not run yet";
  if (probe.kind === "log") return `"${probe.target}" in its log: ${message}`;
  if (probe.kind === "heartbeat") return `heartbeat ${probe.target}: ${message}`;
  return ["container", "workload", "cluster", "docker", "disk", "storage", "load", "raid", BASELINE].includes(
    probe.kind,
  )
    ? message
    : `${probe.target}: ${message}`;
}
