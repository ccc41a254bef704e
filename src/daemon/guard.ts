import { hasContainer, LOCAL } from "../discovery/inventory.ts";
import type { Approval } from "../gate/approvals.ts";
import { type Caller, Gate } from "../gate/gate.ts";
import { containersOf, stoppedOnPurpose } from "../hosts/containers.ts";
import type { Incident } from "../incidents/incident.ts";
import { approvalLine, nameOf } from "../notify/incident-messages.ts";
import { isHostSubject } from "../probes/probe.ts";
import { localTime } from "../text/units.ts";
import { mapStrings } from "../text/variables.ts";
import { listOf, oneLine, unique } from "../text/words.ts";
import type { Core } from "./core.ts";

/** The caller that asks whether a stopped service should be started. Its request goes out with the notice of the stop. */
export const ON_STOP = "the stop notice";

/** The gate, joined to what the daemon knows: silences, incidents and the engines. */
export function guardOf(core: Core): Gate {
  const { config, secrets, cooldowns, approvals, tracker, monitor, journal, hosts } = core;
  const incidentsOf = (services: string[], caller: Caller): Incident[] => {
    const own = unique(services.flatMap((name) => tracker.covering(name) ?? []));
    return own.length ? own : caller.incidents.flatMap((id) => tracker.get(id) ?? []);
  };
  return new Gate({
    config,
    secrets,
    cooldowns,
    approvals,
    frozen(name) {
      const own = tracker.covering(name);
      // Its own failure need not be confirmed yet for a restart to be pointless.
      const causes = own
        ? [own]
        : (core.plan.services.get(name)?.dependsOn ?? []).flatMap((other) => tracker.covering(other) ?? []);
      const root = causes.find(
        ({ service, kind, failing }) =>
          service !== name && !isHostSubject(service) && failing && ["outage", "flapping", "network"].includes(kind),
      );
      const why =
        root?.kind === "network"
          ? "the watchdog's own network seems to be down"
          : `it fails because ${root?.service} does; fix that`;
      return core.silences.reason(name) ?? (root && `${name} is left alone: ${why}`);
    },
    async isStopped(name) {
      const service = core.plan.services.get(name);
      if (tracker.covering(name)?.kind === "stopped") return true;
      if (!service || !hasContainer(service) || hosts.noEngine(service.host ?? LOCAL)) return false;
      const engine = hosts.engine(service.host ?? LOCAL);
      const listed = await engine.list().catch(() => undefined);
      const containers = listed && containersOf(service, listed);
      const states = await Promise.all(
        (containers ?? []).map(async (one) => stoppedOnPurpose(...(await engine.look(one)))),
      );
      // A container does not remove itself.
      return containers?.length === 0 || states.includes(true);
    },
    changing({ services, summary }, caller, { tool, input }) {
      const attempt = {
        at: Date.now(),
        what: oneLine(secrets.mask(summary), 200),
        by: caller.by,
        ok: true,
        call: { tool, input: mapStrings(input, secrets.mask) },
      };
      const incidents = incidentsOf(services, caller);
      const mark = () => {
        for (const name of services) monitor.board.changed(name, Date.now());
        for (const incident of incidents) void core.incidents.put(incident, !incident.toldClosed);
      };
      // The probes may see it work before the call returns.
      for (const incident of incidents) incident.attempts.push(attempt);
      mark();
      return (ok) => {
        Object.assign(attempt, { ok, at: Date.now() });
        mark();
        core.events.emit("changed", ok);
        const about = { service: services[0], incident: incidents[0]?.id, session: caller.session };
        journal.add(ok ? "info" : "warning", `${ok ? "Done" : "Failed"}: ${attempt.what} (${caller.by})`, about);
        core.log.info(`${ok ? "Done" : "Failed"}: ${attempt.what} (${caller.by})`);
      };
    },
    async asked(approval: Approval, caller) {
      const [incident] = incidentsOf(approval.services, caller);
      journal.add("warning", `Approval ${approval.id} wanted: ${approval.summary}`, {
        service: approval.service,
        incident: incident?.id,
        session: caller.session,
      });
      if (incident && !approval.incidents.length) await approvals.update(approval, { incidents: [incident.id] });
      if (incident) incident.approval = { id: approval.id, summary: approval.summary };
      if (caller.by === ON_STOP) return;
      if (incident) incident.toldAt ??= Date.now();
      await core.outbox.send({
        title: `${incident ? `${nameOf(incident)} is down` : listOf(approval.services, 3)}: approval wanted`,
        type: "warning",
        lines: [
          `It wants to run: ${approval.summary}`,
          approval.purpose && `Why: ${approval.purpose}`,
          incident && `Seen: ${incident.cause}`,
          `It asks because ${approval.reason}.`,
          `${approvalLine(approval.id)} The request ends at ${localTime(approval.expiresAt).slice(11, 16)}.`,
        ].filter((line): line is string => Boolean(line)),
        link: config.publicUrl && `${config.publicUrl}/approvals#approval-${approval.id}`,
        incident: incident?.id,
      });
    },
  });
}
