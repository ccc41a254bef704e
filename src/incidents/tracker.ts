import { isHostSubject } from "../probes/probe.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../text/units.ts";
import { type Board, describe, type View } from "./board.ts";
import { cutOff, deadGateway, networkFault } from "./common-cause.ts";
import { follow, noteFailures, STEADY, stoppedOnPurpose } from "./course.ts";
import {
  type Effect,
  type Incident,
  type IncidentKind,
  isShared,
  membersOf,
  NETWORK,
  newIncident,
} from "./incident.ts";
import { dueNotice } from "./notices.ts";

/** The longest that a failure waits for word of what it depends on. */
const WAIT_FOR_UPSTREAM = 90 * SECOND;
/** What dependents get to find their feet once their root is back. */
const SETTLE = MINUTE;
const FIRST_BACK_OFF = 30 * MINUTE;

export type Conclusion = Partial<Pick<Incident, "diagnosis" | "evidence" | "impasse" | "needsHuman" | "approval">>;

/** Turns what the board sees into incidents: one for each cause. Its only clock is the one passed in. */
export class Tracker {
  readonly #board: Board;
  readonly #muted: (subject: string, now: number) => boolean;
  readonly #nextId: () => number;
  /** Those that are open, and those that closed in the last day. */
  #incidents: Incident[];
  readonly #settling = new Map<string, number>();
  readonly #downSince = new Map<string, number>();
  #effects: Effect[] = [];
  #steppedAt: number | undefined;

  constructor(
    board: Board,
    stored: Incident[],
    nextId: () => number,
    muted: (subject: string, now: number) => boolean,
  ) {
    this.#board = board;
    this.#nextId = nextId;
    this.#muted = muted;
    // Whoever was working on one did not survive the restart.
    this.#incidents = stored.map((incident) =>
      incident.handling ? { ...incident, handling: false, nextResponseAt: 0 } : incident,
    );
  }

  open = (): Incident[] => this.#incidents.filter(({ closedAt }) => closedAt === undefined);
  isOpen = (id: number): boolean => this.open().some((incident) => incident.id === id);
  get = (id: number): Incident | undefined => this.#incidents.find((incident) => incident.id === id);
  /** The open incident that takes in this service's failure. */
  covering = (name: string): Incident | undefined =>
    this.#incidents.find(
      ({ closedAt, kind, service, affected }) =>
        closedAt === undefined && kind !== "warning" && (service === name || affected.includes(name)),
    );

  /** Whoever responded has finished with it, for now. */
  conclude(incident: Incident, conclusion: Conclusion, now: number): void {
    const backOff = Math.min(FIRST_BACK_OFF * 2 ** (incident.responses - 1), 12 * HOUR);
    const given = Object.entries(conclusion).filter(([, value]) => value !== undefined);
    Object.assign(incident, Object.fromEntries(given), { handling: false, nextResponseAt: now + backOff });
    this.#effects.push({ type: "changed", incident });
  }

  /** When the clock is put back, what was due in an hour is still due in an hour. */
  #keepPace(now: number): void {
    const shift = now - (this.#steppedAt ?? now);
    this.#steppedAt = now;
    if (shift > -MINUTE) return;
    for (const incident of this.#incidents) {
      for (const key of ["toldAt", "nextResponseAt", "changedAt", "handlingSince", "openedAt", "closedAt"] as const) {
        if (incident[key] !== undefined) incident[key] += shift;
      }
    }
    this.#settling.clear();
    this.#downSince.clear();
  }

  step(now: number): Effect[] {
    this.#keepPace(now);
    const troubled = this.#board.troubled(now);
    for (const incident of this.open()) this.#follow(incident, now);
    const down = troubled.filter(({ state }) => state === "down");
    for (const name of this.#downSince.keys())
      if (!down.some((view) => view.name === name)) this.#downSince.delete(name);
    const covered = new Set(
      this.open().flatMap((incident) => (incident.kind === "warning" ? [] : membersOf(incident))),
    );
    for (const view of down) if (!covered.has(view.name)) this.#place(view, now, []);
    for (const view of troubled) if (view.state === "up") this.#warn(view, now);
    for (const incident of this.#incidents) this.#act(incident, now);
    this.#incidents = this.#incidents.filter(({ closedAt = now }) => now - closedAt < DAY);
    return this.#effects.splice(0);
  }

  /** Finds the incident that a failure belongs to, or opens one. Gives nothing while it is too early to tell. */
  #place(view: View, now: number, trail: string[]): Incident | undefined {
    const known = this.covering(view.name);
    if (known || now < (this.#settling.get(view.name) ?? 0)) return known;
    if (!this.#downSince.has(view.name)) this.#downSince.set(view.name, now);
    const patient = now - (this.#downSince.get(view.name) ?? now) < WAIT_FOR_UPSTREAM;
    const join = (incident: Incident) => {
      incident.affected.push(view.name);
      this.#effects.push({ type: "changed", incident });
      return incident;
    };
    let inDoubt = false;
    for (const name of this.#board.upstreams(view.name, view.failures).filter((other) => !trail.includes(other))) {
      const upstream = this.#board.view(name, now);
      const root = upstream.state === "down" ? this.#place(upstream, now, [...trail, view.name]) : this.covering(name);
      if (root?.failing) return join(root);
      inDoubt ||= upstream.state === "down" || upstream.state === "unsure" || upstream.checkedAt < view.since;
    }
    if (inDoubt && patient) return undefined;
    const shared = this.#sharedCause(view, now);
    if (shared) return join(shared);
    if (!stoppedOnPurpose(view)) return this.#reopen(view, now) ?? this.#open(view.name, "outage", now, view);
    // `compose down` takes its containers one by one, and is one event to the person who typed it.
    const project = (name: string) => this.#board.service(name)?.compose?.project;
    const together = (name: string) =>
      name !== view.name && project(name) !== undefined && project(name) === project(view.name);
    const group = this.open().find(
      ({ kind, service, openedAt }) => kind === "stopped" && together(service) && now - openedAt < 2 * MINUTE,
    );
    if (group) return join(group);
    const moreToCome = this.#board.troubled(now).some(({ name, state }) => state === "unsure" && together(name));
    return moreToCome && patient ? undefined : this.#open(view.name, "stopped", now, view);
  }

  #sharedCause(view: View, now: number): Incident | undefined {
    const existing = (service: string) =>
      this.open().find((incident) => incident.service === service && isShared(incident));
    if (
      view.failures.every((reading) => cutOff(reading) || reading.result?.cause === "host") &&
      view.failures.some(cutOff)
    ) {
      const fault = existing(NETWORK)?.cause ?? networkFault(this.#board);
      if (fault) return existing(NETWORK) ?? Object.assign(this.#open(NETWORK, "network", now), { cause: fault });
    }
    const peer = deadGateway(this.#board, view);
    const cause = `nothing connects to ${peer}: ${view.failures[0]?.result?.message}`;
    return peer ? (existing(peer) ?? Object.assign(this.#open(peer, "gateway", now), { cause })) : undefined;
  }

  #open(service: string, kind: IncidentKind, now: number, view?: View): Incident {
    const incident = newIncident(this.#nextId(), service, kind, now);
    incident.earlier = this.#incidents
      .filter((other) => other.service === service && other.kind === kind && other.closedAt)
      .map(({ openedAt, closedAt = now, resolution }) => ({ openedAt, closedAt, fixed: resolution === "fixed" }));
    if (view) noteFailures(incident, view, now);
    this.#incidents.push(incident);
    this.#effects.push({ type: "opened", incident });
    return incident;
  }

  #reopen(view: View, now: number): Incident | undefined {
    const last = this.#incidents.findLast(
      ({ service, kind }) => service === view.name && (kind === "outage" || kind === "flapping"),
    );
    if (last?.resolution !== "recovered" || now - (last.closedAt ?? 0) > STEADY) return undefined;
    const fresh = {
      closedAt: undefined,
      resolution: undefined,
      toldAt: undefined,
      toldClosed: false,
      proof: undefined,
    };
    Object.assign(last, fresh, {
      kind: "flapping",
      failing: true,
      changedAt: now,
      falls: last.falls + 1,
      nextResponseAt: now,
    });
    noteFailures(last, view, now);
    this.#effects.push({ type: "opened", incident: last });
    return last;
  }

  #follow(incident: Incident, now: number): void {
    const type = follow(incident, this.#board, now);
    if (type) this.#effects.push({ type, incident });
    for (const name of type === "closed" ? incident.affected : [])
      this.#settling.set(name, now + Math.max(SETTLE, this.#board.service(name)?.grace ?? 0));
  }

  #warn(view: View, now: number): void {
    for (const reading of view.warnings) {
      const same = this.#incidents.filter(({ kind, probes }) => kind === "warning" && probes[0] === reading.probe.id);
      if (same.some(({ closedAt }) => closedAt === undefined)) continue;
      const incident = this.#open(view.name, "warning", now);
      // A disk that hovers at its threshold is told of once.
      Object.assign(incident, { cause: describe(reading), probes: [reading.probe.id], toldAt: same.at(-1)?.toldAt });
    }
  }

  /** Whether something that may belong to this incident is still being confirmed. */
  #moreToCome(incident: Incident, now: number): boolean {
    const board = this.#board;
    const views = isShared(incident)
      ? board.troubled(now)
      : membersOf(incident)
          .flatMap((name) => board.dependents(name))
          .map((name) => board.view(name, now));
    return views.some(({ name, state }) => (state === "unsure" || state === "down") && !this.covering(name));
  }

  #act(incident: Incident, now: number): void {
    const { kind, service } = incident;
    if (incident.toldClosed) return;
    const subjects = isShared(incident) ? incident.affected : [service];
    const muted = subjects.every((name) => this.#muted(name, now));
    const respondable =
      kind !== "network" &&
      kind !== "warning" &&
      !(kind === "stopped" && (incident.responses || isHostSubject(service)));
    const stillDown = kind === "gateway" || this.#board.view(service, now).state === "down";
    if (
      respondable &&
      !muted &&
      !incident.closedAt &&
      !incident.handling &&
      stillDown &&
      now >= incident.nextResponseAt &&
      !incident.acknowledgedAt
    ) {
      Object.assign(incident, { handling: true, responses: incident.responses + 1, handlingSince: now });
      this.#effects.push({ type: "respond", incident });
    }
    const before = [incident.toldAt, incident.toldClosed].join();
    const notice = dueNotice(incident, muted, () => this.#moreToCome(incident, now), now);
    if (notice) this.#effects.push({ type: "notice", notice, incident });
    if (notice || before !== [incident.toldAt, incident.toldClosed].join())
      this.#effects.push({ type: "changed", incident });
  }
}
