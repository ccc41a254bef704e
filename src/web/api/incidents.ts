import { z } from "zod";
import type { Incident } from "../../incidents/incident.ts";
import { rfc3339 } from "../../text/units.ts";
import { found } from "../context.ts";
import { byId, PAGE, route, time, timeOrNull } from "./route.ts";

export const incidentSchema = z.object({
  id: z.int(),
  service: z.string(),
  kind: z.enum(["outage", "stopped", "flapping", "network", "gateway", "warning"]),
  status: z.enum(["open", "closed"]),
  resolution: z.enum(["fixed", "recovered", "removed"]).nullable(),
  cause: z.string(),
  diagnosis: z.string().nullable(),
  affected: z.array(z.string()),
  needs_human: z.boolean(),
  attempts: z.array(z.object({ at: time, what: z.string(), by: z.string(), success: z.boolean() })),
  session_ids: z.array(z.int()),
  cost_usd: z.number(),
  opened_at: time,
  closed_at: time.nullable(),
  acknowledged_at: time.nullable(),
});

const presentIncident = (incident: Incident): z.infer<typeof incidentSchema> => ({
  id: incident.id,
  service: incident.service,
  kind: incident.kind,
  status: incident.closedAt ? "closed" : "open",
  resolution: incident.resolution ?? null,
  cause: incident.cause,
  diagnosis: incident.diagnosis ?? null,
  affected: incident.affected,
  needs_human: Boolean(incident.needsHuman),
  attempts: incident.attempts.map(({ at, what, by, ok }) => ({ at: rfc3339(at), what, by, success: ok })),
  session_ids: incident.sessions,
  cost_usd: incident.cost,
  opened_at: rfc3339(incident.openedAt),
  closed_at: timeOrNull(incident.closedAt),
  acknowledged_at: timeOrNull(incident.acknowledgedAt),
});

export const INCIDENT_ROUTES = [
  route({
    at: "GET /api/v1/incidents",
    summary: "Incidents, newest first",
    need: "read",
    query: z.object({ ...PAGE, service: z.string().optional(), status: z.enum(["open", "closed"]).optional() }),
    answer: z.object({ incidents: z.array(incidentSchema) }),
    async handle({ query }, c) {
      const { tracker, incidents } = c.var.watchdog.core;
      const open = tracker
        .open()
        .filter(({ service }) => !query.service || service === query.service)
        .reverse();
      const page =
        query.status === "open"
          ? open.slice(query.offset, query.offset + query.limit)
          : await incidents.list(query, { service: query.service, live: query.status && false });
      return { incidents: page.map((incident) => presentIncident(tracker.get(incident.id) ?? incident)) };
    },
  }),
  route({
    at: "GET /api/v1/incidents/{id}",
    summary: "One incident",
    need: "read",
    params: byId,
    answer: incidentSchema,
    async handle({ params }, c) {
      const { tracker, incidents } = c.var.watchdog.core;
      return presentIncident(found(tracker.get(params.id) ?? (await incidents.get(params.id)), "incident"));
    },
  }),
  route({
    at: "POST /api/v1/incidents/{id}/ack",
    summary: "Take an incident over: no more reminders, and no more sessions",
    need: "admin",
    params: byId,
    answer: incidentSchema,
    async handle({ params }, c) {
      const { tracker, incidents, journal } = c.var.watchdog.core;
      const incident = found(
        tracker.open().find(({ id }) => id === params.id),
        "open incident",
      );
      if (!incident.acknowledgedAt)
        journal.add("info", "The operator acknowledged it", { service: incident.service, incident: incident.id });
      incident.acknowledgedAt ??= Date.now();
      await incidents.put(incident, true);
      return presentIncident(incident);
    },
  }),
];
