import { z } from "zod";
import type { Silence } from "../../daemon/silences.ts";
import { APPROVAL_STATUSES, type Approval } from "../../gate/approvals.ts";
import type { Incident } from "../../incidents/incident.ts";
import { duration } from "../../text/shapes.ts";
import { DAY, formatDuration, rfc3339 } from "../../text/units.ts";
import { didYouMean, wildcard } from "../../text/words.ts";
import { found, Refusal } from "../context.ts";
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

export const approvalSchema = z.object({
  id: z.int(),
  status: z.enum(APPROVAL_STATUSES),
  always: z.boolean(),
  summary: z.string(),
  reason: z.string(),
  purpose: z.string().nullable(),
  tool: z.string(),
  input: z.unknown(),
  services: z.array(z.string()),
  incident_ids: z.array(z.int()),
  session_id: z.int().nullable(),
  result: z.string().nullable(),
  created_at: time,
  expires_at: time,
});

const presentApproval = (approval: Approval): z.infer<typeof approvalSchema> => {
  const { id, status, summary, reason, tool, input, services } = approval;
  return {
    ...{ id, status, summary, reason, tool, input, services },
    always: approval.standing,
    purpose: approval.purpose ?? null,
    incident_ids: approval.incidents,
    session_id: approval.session ?? null,
    result: approval.result ?? null,
    created_at: rfc3339(approval.createdAt),
    expires_at: rfc3339(approval.expiresAt),
  };
};

export const silenceSchema = z.object({
  id: z.int(),
  service: z.string(),
  reason: z.string().nullable(),
  created_at: time,
  until: time,
});

const presentSilence = ({ id, service, reason, createdAt, until }: Silence) => ({
  id,
  service,
  reason: reason ?? null,
  created_at: rfc3339(createdAt),
  until: rfc3339(until),
});

const decision = (verb: "approve" | "deny", summary: string) =>
  route({
    at: `POST /api/v1/approvals/{id}/${verb}`,
    summary,
    need: "admin",
    params: byId,
    body: z.strictObject({ always: z.boolean().default(false) }),
    answer: approvalSchema,
    async handle({ params, body }, c) {
      const { core, responder } = c.var.watchdog;
      c.var.watchdog.sweepApprovals();
      const approval = found(await core.approvals.get(params.id), "request");
      if (approval.status !== "pending")
        throw new Refusal(409, "not_pending", `request ${approval.id} is ${approval.status}, and waits no more`);
      await responder.decide(approval, verb === "approve" && body.always ? "always" : verb);
      return presentApproval(approval);
    },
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
    handle: async (
      { params },
      {
        var: {
          watchdog: { core },
        },
      },
    ) => presentIncident(found(core.tracker.get(params.id) ?? (await core.incidents.get(params.id)), "incident")),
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
  route({
    at: "GET /api/v1/approvals",
    summary: "Requests for approval, newest first; status=live gives those that wait or stand",
    need: "read",
    query: z.object({ ...PAGE, status: z.enum(["pending", "live"]).optional() }),
    answer: z.object({ approvals: z.array(approvalSchema) }),
    async handle({ query }, c) {
      const { approvals } = c.var.watchdog.core;
      const live = [...approvals.pending(), ...(query.status === "live" ? approvals.standing() : [])].sort(
        (a, b) => b.id - a.id,
      );
      return {
        approvals: (query.status
          ? live.slice(query.offset, query.offset + query.limit)
          : await approvals.records.list(query)
        ).map(presentApproval),
      };
    },
  }),
  decision("approve", "Run the call once, through the gate; with always, also whenever it is made again"),
  decision("deny", "Refuse the call"),
  route({
    at: "DELETE /api/v1/approvals/{id}",
    summary: "Revoke a standing approval",
    need: "admin",
    params: byId,
    status: 204,
    async handle({ params }, c) {
      const { approvals } = c.var.watchdog.core;
      await approvals.update(
        found(
          approvals.standing().find(({ id }) => id === params.id),
          "standing approval",
        ),
        { standing: false },
      );
      return undefined;
    },
  }),
  route({
    at: "GET /api/v1/silences",
    summary: "The silences that are in force",
    need: "read",
    query: z.object(PAGE),
    answer: z.object({ silences: z.array(silenceSchema) }),
    handle: ({ query }, c) => ({
      silences: c.var.watchdog.core.silences
        .active()
        .toReversed()
        .slice(query.offset, query.offset + query.limit)
        .map(presentSilence),
    }),
  }),
  route({
    at: "POST /api/v1/silences",
    summary: "Stop notices and changes for a service, a host or a pattern",
    need: "admin",
    body: z.strictObject({
      service: z.string().min(1).max(200),
      duration: duration
        .refine((ms) => ms > 0 && ms <= 365 * DAY, "must be at most 365d")
        .describe("Seconds, or such as 2h"),
      reason: z.string().max(500).optional(),
    }),
    status: 201,
    answer: silenceSchema,
    async handle({ body }, c) {
      const { plan, silences, journal, workshop, secrets } = c.var.watchdog.core;
      const service = workshop.scope().service(body.service)?.name ?? body.service;
      const names = [...plan.services.keys(), ...plan.hosts.map(({ name }) => name), "local"];
      if (!names.some((name) => wildcard(service, name)))
        throw new Refusal(404, "not_found", `no service or host is named "${service}"${didYouMean(service, names)}`);
      journal.add("info", `Silenced for ${formatDuration(body.duration)}`, { service });
      return presentSilence(await silences.add(service, body.duration, body.reason && secrets.mask(body.reason)));
    },
  }),
  route({
    at: "DELETE /api/v1/silences/{id}",
    summary: "End a silence",
    need: "admin",
    params: byId,
    status: 204,
    handle({ params }, c) {
      found(c.var.watchdog.core.silences.end(params.id) || undefined, "silence");
      return undefined;
    },
  }),
];
