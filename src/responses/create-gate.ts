import type { Approval, Approvals } from "../changes/approvals.ts";
import type { Changes } from "../changes/changes.ts";
import type { Config } from "../config/config.ts";
import type { Log } from "../config/log.ts";
import { LOCAL } from "../discovery/inventory.ts";
import type { Caller, GateHooks } from "../gate/gate.ts";
import { Gate } from "../gate/gate.ts";
import type { Attempt, Incident } from "../incidents/incident.ts";
import { membersOf } from "../incidents/incident.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import { approvalMessage, scheduleMessage } from "../notify/incident-messages.ts";
import type { Outbox } from "../notify/outbox.ts";
import type { Silences } from "../notify/silences.ts";
import type { Monitor } from "../probes/monitor.ts";
import type { StopKind } from "../probes/probe.ts";
import { hostSubject, isHostSubject } from "../probes/probe.ts";
import type { ProbeStates } from "../probes/states.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import type { Secrets } from "../secrets/secrets.ts";
import type { CooldownFile } from "../store/cooldown-file.ts";
import type { EventLog } from "../store/event-log.ts";
import { localTime } from "../text/units.ts";
import { mapStrings } from "../text/variables.ts";
import { oneLine, unique } from "../text/words.ts";

interface Dependencies {
  config: Config;
  secrets: Secrets;
  cooldowns: CooldownFile;
  approvals: Approvals;
  incidents: IncidentService;
  states: ProbeStates;
  monitor: Pick<Monitor, "refresh">;
  silences: Silences;
  runtimes: Pick<Runtimes, "of">;
  changes: Changes;
  eventLog: EventLog;
  outbox: Outbox;
  log: Log;
}

/** The incidents of these services, or else the caller's. If the caller's are over, those of what depends on the services. */
function incidentsOf({ incidents, states }: Dependencies, services: string[], caller: Caller): Incident[] {
  const covering = (names: string[]) => unique(names.flatMap((name) => incidents.covering(name) ?? []));
  const own = covering(services);
  if (own.length) return own;
  const callers = caller.incidents.flatMap((id) => incidents.get(id) ?? []);
  const isOver = callers.length > 0 && callers.every(({ closed }) => closed);
  const dependents = isOver ? covering(services.flatMap((name) => states.withDependents(name))) : [];
  return dependents.length ? dependents : callers;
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
  if (!root) return undefined;
  if (root.kind === "network") return `${name} is left alone: the watchdog's own network seems to be down`;
  // Once that is running, this one may be the cause after all, or may need a restart to find it again.
  if (states.containerResult(root.service)?.started) return undefined;
  // Its log may be what fills their disk.
  if (states.hasFullDisk(name) && states.hasFullDisk(root.service)) return undefined;
  return `${name} is left alone: it fails because ${root.service} does; fix that`;
}

const STOP_REASONS: Record<StopKind, string> = {
  stopped: "was stopped on purpose",
  paused: "was paused on purpose",
  reboot: "is not set to start again after a reboot",
};

async function whyStopped(name: string, { incidents, runtimes, states }: Dependencies): Promise<string | undefined> {
  const incident = incidents.covering(name);
  const isKnown = incident?.kind === "stopped" && (incident.service === name || incident.stopped.includes(name));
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

/** The hosts on which a change to these services may make room. */
const hostsWithFullDisk = (services: string[], { states }: Dependencies): string[] =>
  unique(services.filter((name) => states.hasFullDisk(name)).map((name) => states.service(name)?.host ?? LOCAL)).map(
    hostSubject,
  );

function recordAttempts(dependencies: Dependencies): GateHooks["changing"] {
  const { incidents, states, monitor, secrets, eventLog, log } = dependencies;
  return ({ services, summary }, caller, { tool, input }) => {
    const { actor, by, session } = caller;
    const fullHosts = hostsWithFullDisk(services, dependencies);
    const ofFullHosts = fullHosts.flatMap((host) => incidents.covering(host) ?? []);
    const about = unique([...incidentsOf(dependencies, services, caller), ...ofFullHosts]);
    const record = (attempt: Attempt, replacing?: Attempt) => {
      for (const name of services) states.changed(name, attempt.at);
      for (const incident of about) incidents.recordAttempt(incident, attempt, replacing);
    };
    const what = oneLine(secrets.mask(summary), 200);
    const call = { tool, input: mapStrings(input, secrets.mask) };
    const running: Attempt = { at: Date.now(), what, actor, by, status: "running", call };
    // The probes may see it work before the call returns.
    record(running);
    return (error) => {
      const failed = error !== undefined;
      record({ ...running, at: Date.now(), status: failed ? "failed" : "done", error }, running);
      const text = failed ? `Failed: ${what} (${by}): ${error}` : `Done: ${what} (${by})`;
      const code = failed ? "change_failed" : "change_made";
      eventLog.add(failed ? "warning" : "info", text, { service: services[0], incident: about[0]?.id, session, code });
      log.info(text);
      // Disks are measured seldom, and a session must not start on a result from before the change.
      void monitor.refresh(fullHosts);
    };
  };
}

async function announceRequest(approval: Approval, caller: Caller, dependencies: Dependencies): Promise<void> {
  const { incidents, eventLog, outbox, config } = dependencies;
  const { id, summary, service } = approval;
  const incident = incidents.get(approval.incidents[0] ?? 0);
  eventLog.add("warning", `Approval ${id} wanted: ${summary}`, {
    service,
    incident: incident?.id,
    session: caller.session,
  });
  if (caller.actor === "stop_notice") return;
  if (incident) incidents.markNotified(incident);
  await outbox.send(approvalMessage(approval, incident, config));
}

function scheduleChanges(dependencies: Dependencies): GateHooks["schedule"] {
  const { incidents, changes, outbox, eventLog, config } = dependencies;
  return async ({ services, summary, effect, why = "", notBefore, fingerprint }, caller, { tool, input }) => {
    const { actor, by, session, tier, services: own } = caller;
    const about = incidentsOf(dependencies, services, caller);
    const [service = ""] = services;
    const told = changes.waiting().find((change) => change.service === service)?.schedule?.at;
    const draft = { service, kind: "rollback", why, actor, by, session, incidents: about.map(({ id }) => id) };
    const change = await changes.schedule(
      draft,
      { summary, effect, fingerprint },
      { at: notBefore, tool, input, tier, own },
    );
    if (told === notBefore) return;
    eventLog.add("warning", `Scheduled for ${localTime(notBefore).slice(11, 16)}: ${summary}`, {
      service,
      incident: about[0]?.id,
      session,
    });
    if (about[0]) incidents.markNotified(about[0]);
    await outbox.send(scheduleMessage(change, about[0], told !== undefined, config));
  };
}

/** The gate, joined to what the daemon knows: silences, incidents and the engines. */
export function createGate(dependencies: Dependencies): Gate {
  const { config, secrets, cooldowns, approvals, silences } = dependencies;
  return new Gate({
    config,
    secrets,
    cooldowns,
    approvals,
    frozen: (name, caller) =>
      silences.reason(name) ??
      whyOnlyWatched(name, dependencies) ??
      whyTakenOver(name, caller, dependencies) ??
      whyPointless(name, dependencies),
    whyAsk: async (name) => (await whyStopped(name, dependencies)) ?? whyUnsure(name, dependencies),
    changing: recordAttempts(dependencies),
    schedule: scheduleChanges(dependencies),
    incidentsOf: (services, caller) => incidentsOf(dependencies, services, caller).map(({ id }) => id),
    asked: (approval, caller) => announceRequest(approval, caller, dependencies),
  });
}
