import type { GatewayFault } from "../probes/common-cause.ts";
import { cutOff, failingGateway, gatewayFaultOf, networkFault } from "../probes/common-cause.ts";
import type { ProbeStates, ServiceHealth } from "../probes/states.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { unique } from "../text/words.ts";
import { firstFailureOf, headlineOf, STEADY, sharedCauseOf, wasStopped } from "./failure.ts";
import type { Incident, IncidentChanges } from "./incident.ts";
import { isRoutineStop, isShared, membersOf, NETWORK } from "./incident.ts";

/** The longest that a failure waits for word of what it depends on. */
const WAIT_FOR_UPSTREAM = 90 * SECOND;
/** What dependents get to recover once their root is back. */
const SETTLE = MINUTE;
/** `compose down` and a backup take their containers one by one, and are one event to the person behind them. */
const STOPPED_TOGETHER = 2 * MINUTE;

/** Where a failure belongs. */
export type Placement =
  | { type: "wait" }
  | { type: "join"; incident: Incident }
  | { type: "shared"; service: string; kind: "network" | "gateway"; cause: string; gatewayFault?: GatewayFault }
  | { type: "own"; kind: "outage" | "stopped" };

interface OpenIncidents {
  open(): Incident[];
  covering(name: string): Incident | undefined;
}

const isCutOff = ({ failures }: ServiceHealth) =>
  failures.every((state) => cutOff(state) || state.result?.cause === "host") && failures.some(cutOff);

/** Works out which failures have one cause. It changes no incident. */
export class Grouping {
  readonly #states: ProbeStates;
  readonly #incidents: OpenIncidents;
  readonly #settlingUntil = new Map<string, number>();
  readonly #waitingSince = new Map<string, number>();

  constructor(states: ProbeStates, incidents: OpenIncidents) {
    this.#states = states;
    this.#incidents = incidents;
  }

  /** Drops what is noted of services that are no longer in trouble. */
  prune(troubled: ServiceHealth[]): void {
    const stateOf = new Map(troubled.map(({ name, state }) => [name, state]));
    for (const name of this.#waitingSince.keys()) if (stateOf.get(name) !== "down") this.#waitingSince.delete(name);
    for (const name of this.#settlingUntil.keys())
      if ((stateOf.get(name) ?? "up") === "up") this.#settlingUntil.delete(name);
  }

  /** Gives services whose root has recovered some time to follow it. */
  letSettle(names: readonly string[], now: number): void {
    for (const name of names)
      this.#settlingUntil.set(name, now + Math.max(SETTLE, this.#states.service(name)?.grace ?? 0));
  }

  /** One that was in a crash loop, and has run since a start within that time, is given the time to prove steady. */
  #isSettling({ name, failures }: ServiceHealth, now: number): boolean {
    const until = this.#settlingUntil.get(name) ?? 0;
    return now < until || failures.every(({ result }) => (result?.steadyAt ?? Infinity) < until + SETTLE);
  }

  /** What the service depends on that is down and in no incident yet, and so must be placed before it. */
  unplacedUpstreams(health: ServiceHealth, now: number): ServiceHealth[] {
    return this.#states
      .upstreams(health.name, health.failures)
      .filter((name) => !this.#incidents.covering(name))
      .map((name) => this.#states.health(name, now))
      .filter(({ state }) => state === "down");
  }

  /** `waiting` are the services that wait for this one, which matters where they depend on each other in a circle. */
  place(health: ServiceHealth, waiting: string[], now: number): Placement {
    if (this.#isSettling(health, now)) return { type: "wait" };
    const since = this.#waitingSince.get(health.name) ?? now;
    this.#waitingSince.set(health.name, since);
    const mayWait =
      now - since < WAIT_FOR_UPSTREAM ||
      this.#states.upstreams(health.name, health.failures).some(this.#states.isMigrating);
    const byUpstream = this.#byUpstream(health, waiting, now);
    if (byUpstream && (byUpstream.type === "join" || mayWait)) return byUpstream;
    if (wasStopped(health)) return this.#withOthersStopped(health, mayWait, now);
    return this.#bySharedCause(health) ?? { type: "own", kind: "outage" };
  }

  #byUpstream(health: ServiceHealth, waiting: string[], now: number): Placement | undefined {
    let inDoubt = false;
    for (const name of this.#states.upstreams(health.name, health.failures)) {
      if (waiting.includes(name)) continue;
      const root = this.#incidents.covering(name);
      if (root?.failing && this.#explains(root, health)) return { type: "join", incident: root };
      if (root?.failing) continue;
      const { state, checkedAt } = this.#states.health(name, now);
      inDoubt ||= state === "down" || state === "unsure" || checkedAt < health.since;
    }
    return inDoubt ? { type: "wait" } : undefined;
  }

  /** A service that has shown that it works without the root does not fail because of it. */
  #explains(root: Incident, health: ServiceHealth): boolean {
    if (wasStopped(health)) return root.kind === "stopped";
    const passedAt = Math.min(...health.failures.map((state) => state.passedAt));
    if (root.stopped.includes(health.name)) return passedAt < root.openedAt;
    return root.everAffected.includes(health.name) || passedAt < root.changedAt + STEADY;
  }

  #withOthersStopped({ name }: ServiceHealth, mayWait: boolean, now: number): Placement {
    const states = this.#states;
    const isByReboot = (service: string) => states.containerResult(service)?.stop === "reboot";
    const isAlike = (other: string) =>
      other !== name &&
      states.service(other)?.host === states.service(name)?.host &&
      isByReboot(other) === isByReboot(name);
    const lastStopOf = ({ openedAt, stopped }: Incident) =>
      Math.max(openedAt, ...stopped.map((member) => states.containerResult(member)?.failedAt ?? 0));
    const stack = states.projectOf(name);
    const isStackStopping = stack.filter((other) => states.containerResult(other)?.stop).length > 1;
    // A stack that is stopped after a message has gone out needs its own, and its own button.
    const hasRoomFor = (one: Incident) =>
      !isStackStopping || !one.responses || isRoutineStop(one) || membersOf(one).some((other) => stack.includes(other));
    const incident = this.#incidents
      .open()
      .filter((one) => one.kind === "stopped" && isAlike(one.service) && now - lastStopOf(one) < STOPPED_TOGETHER)
      .findLast(hasRoomFor);
    if (incident) return { type: "join", incident };
    const mayBeStopping = (other: string) => states.containerResult(other)?.stop || stack.includes(other);
    const moreToCome = states
      .troubled(now)
      .some((other) => other.state === "unsure" && mayBeStopping(other.name) && isAlike(other.name));
    return moreToCome && mayWait ? { type: "wait" } : { type: "own", kind: "stopped" };
  }

  #bySharedCause(health: ServiceHealth): Placement | undefined {
    const joining = (service: string): Placement | undefined => {
      const incident = this.#incidents.open().find((open) => open.service === service && isShared(open));
      return incident && { type: "join", incident };
    };
    const shared = sharedCauseOf(health);
    const alike =
      shared && this.#incidents.open().find(({ sharedCause, failing }) => failing && sharedCause === shared);
    if (alike) return { type: "join", incident: alike };
    if (isCutOff(health)) {
      const known = joining(NETWORK);
      if (known) return known;
      const cause = networkFault(this.#states);
      if (cause) return { type: "shared", service: NETWORK, kind: "network", cause };
    }
    const gateway = failingGateway(this.#states, health);
    if (!gateway) return undefined;
    const { peer, fault } = gateway;
    const lead = fault === "unreachable" ? `nothing connects to ${peer}` : `the routes through ${peer} fail alike`;
    const cause = `${lead}: ${health.failures[0]?.result?.message}`;
    return joining(peer) ?? { type: "shared", service: peer, kind: "gateway", cause, gatewayFault: fault };
  }

  /** Those of an incident's affected services that still belong to it. The others are placed afresh if they fail. */
  stillAffected(incident: Incident, now: number): string[] {
    const members = new Set(membersOf(incident));
    return incident.affected.filter((name) => {
      const health = this.#states.health(name, now);
      if (health.state !== "down") return health.state === "unsure";
      if (wasStopped(health) !== incident.stopped.includes(name)) return false;
      if (wasStopped(health) || this.#stillCausedBy(incident, health, members)) return true;
      this.letSettle([name], now);
      return false;
    });
  }

  #stillCausedBy(incident: Incident, health: ServiceHealth, members: Set<string>): boolean {
    if (incident.sharedCause && incident.sharedCause === sharedCauseOf(health)) return true;
    if (incident.kind === "network" && isCutOff(health)) return true;
    if (incident.kind === "gateway" && health.failures.every(gatewayFaultOf)) return true;
    return incident.failing && this.#states.upstreams(health.name, health.failures).some((name) => members.has(name));
  }

  /** Whether something that may belong to this incident is still being confirmed. */
  moreToCome(incident: Incident, now: number): boolean {
    const states = this.#states;
    const { proxy } = states.service(incident.service) ?? {};
    const near = [
      ...(proxy ? [proxy] : []),
      ...(incident.kind === "stopped" ? states.projectOf(incident.service) : []),
    ];
    const candidates =
      isShared(incident) || incident.sharedCause
        ? states.troubled(now)
        : unique([...near, ...membersOf(incident).flatMap(states.dependents)]).map((name) => states.health(name, now));
    return candidates.some(
      ({ name, state }) => (state === "unsure" || state === "down") && !this.#incidents.covering(name),
    );
  }
}

/** What changes when a service joins an incident. */
export function joined(incident: Incident, health: ServiceHealth, now: number): IncidentChanges {
  const { name } = health;
  const others = incident.stopped.filter((other) => other !== name);
  const { headline, sharedCause } = incident;
  const hasOtherName = sharedCause === sharedCauseOf(health) && headlineOf(health)?.name !== headline?.name;
  return {
    ...(hasOtherName && headline?.commonName && { headline: { ...headline, name: headline.commonName } }),
    affected: [...incident.affected, name],
    everAffected: unique([...incident.everAffected, name]),
    stopped: wasStopped(health) ? [...others, name] : others,
    ...(isShared(incident) && { failingSince: Math.min(incident.failingSince, firstFailureOf(health)) }),
    lastJoinedAt: now,
  };
}
