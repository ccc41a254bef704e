// What the gate must know of silences, incidents and the engines.

import type { ChangePlan } from "../changes/plan.ts";
import { LOCAL } from "../discovery/inventory.ts";
import type { Caller } from "../gate/call.ts";
import type { GateHooks } from "../gate/gate.ts";
import type { Incident } from "../incidents/incident.ts";
import { membersOf } from "../incidents/incident.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import type { Silences } from "../notify/silences.ts";
import { brokenRoutes, slowServicesOn } from "../probes/blame.ts";
import type { OwnSteps } from "../probes/own-steps.ts";
import type { Probe, StopKind } from "../probes/probe.ts";
import { isHostSubject } from "../probes/probe.ts";
import type { ProbeStates } from "../probes/states.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import { MINUTE } from "../text/units.ts";
import { unique } from "../text/words.ts";

interface Dependencies {
  incidents: IncidentService;
  states: ProbeStates;
  ownSteps: OwnSteps;
  silences: Silences;
  runtimes: Pick<Runtimes, "of">;
}

/** The incidents of these services, or else the caller's. If the caller's are over, those of what depends on the services. */
function incidentsOf({ incidents, states }: Dependencies, services: string[], caller: Caller): Incident[] {
  const covering = (names: string[]) => unique(names.flatMap((name) => incidents.covering(name) ?? []));
  const own = covering(services);
  if (own.length) return own;
  const callers = caller.incidents.flatMap((id) => incidents.get(id) ?? []);
  const affected = services.flatMap((name) => states.withDependents(name));
  const isOver = callers.length > 0 && callers.every(({ closed }) => closed);
  // One session can have several incidents, and a change need not have to do with them all.
  const related = callers.filter((incident) => membersOf(incident).some((name) => affected.includes(name)));
  return [isOver ? covering(affected) : [], related].find(({ length }) => length) ?? callers;
}

/** After `ack`, only the operator's own approvals and requests change the service. */
function whyTakenOver(name: string, caller: Caller, { incidents }: Dependencies): string | undefined {
  if (caller.actor === "approval" || caller.actor === "request") return undefined;
  const callers = caller.incidents.flatMap((id) => incidents.get(id) ?? []);
  const own = [incidents.covering(name), ...callers.filter((incident) => membersOf(incident).includes(name))];
  const taken =
    own.some((incident) => incident?.acknowledgedAt) ||
    (callers.length > 0 && callers.every((one) => one.acknowledgedAt));
  return taken ? `the operator has taken over, so ${name} is left alone` : undefined;
}

function whyPointless(name: string, { incidents, states }: Dependencies): string | undefined {
  const own = incidents.covering(name);
  // Its own failure need not be confirmed yet for a restart to be pointless.
  const causes = own
    ? [own]
    : (states.service(name)?.dependsOn ?? []).flatMap((other) => incidents.covering(other) ?? []);
  const root = causes.find(
    ({ service, kind, failing }) =>
      service !== name && !isHostSubject(service) && failing && ["outage", "flapping", "network"].includes(kind),
  );
  // Its first service is no more at fault than the others.
  if (!root || (root.sharedCause && root === own)) return undefined;
  if (root.kind === "network") return `${name} is left alone: the watchdog's own network seems to be down`;
  // Once that is running, this one may be the cause after all, or may need a restart to find it again.
  if (states.containerResult(root.service)?.started) return undefined;
  // Its log may be what fills their disk.
  if (states.hasFullDisk(name) && states.hasFullDisk(root.service)) return undefined;
  return `${name} is left alone: it fails because ${root.service} does; fix that`;
}

/** A restart would not help a service that is only slow because of its host, or that is only cut off by its proxy. */
function whyBlameless(name: string, { actor }: Caller, { states }: Dependencies): string | undefined {
  if (actor === "approval" || actor === "request") return undefined;
  const { host = LOCAL } = states.service(name) ?? {};
  const load = states.loadOf(host)?.result;
  const isBystander = load?.status === "fail" && slowServicesOn(states, host, load.overload?.culprit).includes(name);
  if (isBystander) return `${name} is left alone: it is slow because its host is overloaded`;
  const [route] = brokenRoutes(states.deciding(name, Date.now()));
  // A model may find that a change to the app has broken the route, and take that back.
  return route && actor === "auto"
    ? `${name} is left alone: it answers, and its route through ${route.probe.proxy} does not`
    : undefined;
}

const STOP_REASONS: Record<StopKind, string> = {
  stopped: "was stopped on purpose",
  paused: "was paused on purpose",
  reboot: "is not set to start again after a reboot",
};

async function whyStopped(
  name: string,
  { incidents, runtimes, states, ownSteps }: Dependencies,
): Promise<string | undefined> {
  const incident = incidents.covering(name);
  const isKnown = incident?.kind === "stopped" && (incident.service === name || incident.stopped.includes(name));
  if (!isKnown && ownSteps.explainsStop(name)) return undefined;
  const stop = isKnown ? (states.containerResult(name)?.stop ?? "stopped") : await runtimes.of(name)?.deliberateStop();
  return stop && `${name} ${STOP_REASONS[stop]}`;
}

function whyUnsure(name: string, { states }: Dependencies): string | undefined {
  const { isLooseMatch, compose } = states.service(name) ?? {};
  return isLooseMatch
    ? `${name} was matched to its container only by its Compose key and image. To confirm the match, put "name: ${compose?.project}" in its Compose file`
    : undefined;
}

const whyOnlyWatched = (name: string, { states }: Dependencies) =>
  states.service(name)?.adopted === "watch"
    ? `no repo declares ${name}, and CLAUDEOPS_ADOPT is watch, so it is left alone`
    : undefined;

const whyStillStarting = (name: string, { actor }: Caller, { states }: Dependencies) =>
  states.isMigrating(name) && actor !== "approval" && actor !== "request"
    ? `${name} is left alone: its new image is still at work, and may be migrating data`
    : undefined;

/** A change that is older than this did not come "just before" the lines. */
const JUST_BEFORE = 15 * MINUTE;

/** A stranger can write into a public app's log, and so into what Tier 1 made of it. */
function whyDistrust(plan: ChangePlan, caller: Caller, dependencies: Dependencies): string | undefined {
  const { states } = dependencies;
  if (caller.actor === "request" || plan.charge === "none" || plan.repair === "undo") return undefined;
  // An auto action on a probe of their own is the operator's design.
  const isHearsay = (probe: Probe | undefined) =>
    probe?.addedAs === "symptom" ||
    (probe?.kind === "log" && !(caller.actor === "auto" && probe.origin === "declared"));
  const about = incidentsOf(dependencies, plan.services, caller);
  const isOnlyHearsay = ({ probes, isFromLog }: Incident) =>
    probes.length > 0 &&
    probes.every((id) => (states.probeState(id) ? isHearsay(states.probeState(id)?.probe) : isFromLog));
  if (!about.length || !about.every(isOnlyHearsay)) return undefined;
  const began = Math.min(...about.map(({ failingSince }) => failingSince));
  const isRestart = plan.charge === "restart" && plan.kind !== undefined && plan.kind.includes("restart");
  const takesBackTheCause = plan.kind === "rollback" && (plan.changedAt ?? 0) > began - JUST_BEFORE;
  return isRestart || takesBackTheCause
    ? undefined
    : "the only evidence of this fault is text that anybody may have put in its log";
}

export const gateHooks = (dependencies: Dependencies): GateHooks => ({
  frozen: (name, caller) =>
    dependencies.silences.reason(name) ??
    whyOnlyWatched(name, dependencies) ??
    whyTakenOver(name, caller, dependencies) ??
    whyStillStarting(name, caller, dependencies) ??
    whyBlameless(name, caller, dependencies) ??
    whyPointless(name, dependencies),
  whyDistrust: (plan, caller) => whyDistrust(plan, caller, dependencies),
  whyAsk: async (name) => (await whyStopped(name, dependencies)) ?? whyUnsure(name, dependencies),
  incidentsOf: (services, caller) => incidentsOf(dependencies, services, caller).map(({ id }) => id),
});
