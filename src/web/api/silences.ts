import { z } from "zod";
import type { Silence } from "../../notify/silences.ts";
import { covers } from "../../plan/maintenance.ts";
import { findStack, stackNames } from "../../plan/stacks.ts";
import { duration } from "../../text/shapes.ts";
import { DAY, formatDuration, rfc3339 } from "../../text/units.ts";
import { didYouMean } from "../../text/words.ts";
import { found, Refusal } from "../context.ts";
import type { Needs } from "../dependencies.ts";
import type { Route } from "./route.ts";
import { byId, PAGE, route, time } from "./route.ts";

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

export const silenceRoutes = ({
  silences,
  plan,
  scope,
  eventLog,
  secrets,
}: Needs<"silences" | "plan" | "scope" | "eventLog" | "secrets">): Route[] => [
  route({
    at: "GET /api/v1/silences",
    summary: "The silences that are in force",
    need: "read",
    query: z.object(PAGE),
    answer: z.object({ silences: z.array(silenceSchema) }),
    handle: ({ query }) => ({
      silences: silences
        .active()
        .toReversed()
        .slice(query.offset, query.offset + query.limit)
        .map(presentSilence),
    }),
  }),
  route({
    at: "POST /api/v1/silences",
    summary: "Stop notifications and changes for a service, a stack, a host or a pattern",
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
    async handle({ body }) {
      const stack = findStack(plan(), body.service);
      const service = stack?.subject ?? scope().service(body.service)?.name ?? body.service;
      const names = [...plan().services.keys(), ...plan().hosts.map(({ name }) => name), "local"];
      if (!stack && !names.some((name) => covers(service, name))) {
        const hint = didYouMean(service, [...names, ...stackNames(plan())]);
        throw new Refusal(404, "not_found", `no service or host is named "${service}"${hint}`);
      }
      eventLog.add("info", `Silenced for ${formatDuration(body.duration)}`, { service });
      return presentSilence(await silences.add(service, body.duration, body.reason && secrets.mask(body.reason)));
    },
  }),
  route({
    at: "DELETE /api/v1/silences/{id}",
    summary: "End a silence",
    need: "admin",
    params: byId,
    status: 204,
    handle({ params }) {
      eventLog.add("info", "The operator ended its silence", {
        service: found(silences.end(params.id), "silence").service,
      });
      return undefined;
    },
  }),
];
