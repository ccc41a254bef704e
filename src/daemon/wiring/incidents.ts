import { listedSummary } from "../../changes/plan.ts";
import { membersOf } from "../../incidents/incident.ts";
import { IncidentService } from "../../incidents/incident-service.ts";
import { IncidentLogs } from "../../notify/incident-logs.ts";
import { reportIncidents } from "../../notify/incident-reports.ts";
import { isUp } from "../../probes/uptime.ts";
import { reportChanges } from "../../responses/change-reports.ts";
import { Records } from "../../store/records.ts";
import type { ChangeParts } from "./changes.ts";
import type { Probes } from "./probes.ts";
import type { Storage } from "./storage.ts";

export async function wireIncidents(storage: Storage, probes: Probes, { changes, approvals }: ChangeParts) {
  const { config, store, eventLog, log, outbox, history, runLogs } = storage;
  const { states, silences, monitor } = probes;
  const incidents = new IncidentService({
    states,
    records: new Records(store, "incidents"),
    isSilenced: (name, now) => Boolean(silences.reason(name, now)),
    pendingApproval: (id) => approvals.pendingFor(id)[0],
    scheduledChange(id) {
      const change = changes.waiting().find(({ incidents }) => incidents.includes(id));
      return (
        change?.schedule && {
          id: change.id,
          createdAt: change.createdAt,
          summary: listedSummary(change.plan),
          at: change.schedule.at,
        }
      );
    },
  });
  const incidentLogs = new IncidentLogs(runLogs);
  await incidents.load();
  storage.clock.on("jump", (shift) => incidents.followClock(shift));
  reportIncidents(incidents, { config, eventLog, log, outbox, incidentLogs, changes });
  reportChanges(changes, { config, incidents, monitor, eventLog, outbox, log });
  incidents.on("opened", (incident) => {
    // An outage that is fixed between two samples must still show in the uptime.
    for (const name of incident.kind === "warning" ? [] : membersOf(incident))
      if (isUp(states, name, probes.formatter.status(name)) === false)
        history.sample(name, false, undefined, Date.now());
  });
  incidents.on("closed", ({ affected }) => void monitor.refresh([...affected]));
  return { incidents, incidentLogs };
}

export type IncidentParts = Awaited<ReturnType<typeof wireIncidents>>;
