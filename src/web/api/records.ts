import { z } from "zod";
import type { Watchdog } from "../../daemon/watchdog.ts";
import { CATEGORIES, type Memory } from "../../store/memories.ts";
import { rfc3339 } from "../../text/units.ts";
import { mapStrings } from "../../text/variables.ts";
import { found } from "../context.ts";
import { byId, PAGE, route, time, timeOrNull } from "./route.ts";

export const level = z.enum(["info", "warning", "critical"]);

const draft = z.object({
  service: z
    .string()
    .trim()
    .max(200)
    .transform((name) => name || null)
    .nullish(),
  category: z.enum(CATEGORIES),
  observation: z.string().trim().min(1, "must not be blank").max(2000),
  confidence: z.number().min(0).max(1).optional(),
  active: z.boolean().transform(Number).optional(),
});

const memorySchema = z.object({
  id: z.int(),
  service: z.string().nullable(),
  category: z.string(),
  observation: z.string(),
  confidence: z.number(),
  active: z.boolean(),
  created_at: time,
  updated_at: time,
  session_id: z.int().nullable(),
  tier: z.int().nullable(),
});

const present = (memory: Memory) => ({
  ...memory,
  active: Boolean(memory.active),
  created_at: rfc3339(memory.created_at),
  updated_at: rfc3339(memory.updated_at),
});

/** The cooldowns that are in use. */
export function cooldownsOf({ core, gate }: Watchdog) {
  const content = core.cooldowns.read();
  const all = Object.keys(content.services).flatMap((service) =>
    (["restart", "redeployment"] as const).map((charge) => ({
      service,
      charge,
      ...gate.allowance(service, charge),
      last: Math.max(0, ...core.cooldowns.attempts(service, charge, content)),
    })),
  );
  return all.filter(({ used, last }) => used && last).sort((a, b) => b.last - a.last);
}

export const cooldownSchema = z.object({
  service: z.string(),
  action_type: z.enum(["restart", "redeployment"]),
  count: z.int(),
  last_action: time,
  left: z.int(),
  free_at: time.nullable(),
});

const clear = (at: `DELETE /${string}`, summary: string, params?: z.ZodObject<{ service: z.ZodString }>) =>
  route({
    at,
    summary,
    need: "admin",
    params,
    status: 204,
    handle(input, c) {
      const { cooldowns, journal, tracker } = c.var.watchdog.core;
      const service = input.params?.service;
      if (service)
        found(
          cooldowns.services().find((name) => name.toLowerCase() === service.toLowerCase()),
          "service in cooldown.json",
        );
      cooldowns.clear(service);
      journal.add("info", `The operator cleared ${service ? "its cooldown" : "every cooldown"}`, { service });
      // Clearing is the operator's way of saying "try again".
      for (const incident of tracker.open().filter((one) => !service || one.service === service)) {
        Object.assign(incident, {
          nextResponseAt: 0,
          autoTried: [],
          needsHuman: false,
          toldNeedsHuman: false,
          impasse: undefined,
        });
      }
      return undefined;
    },
  });

export const RECORD_ROUTES = [
  route({
    at: "GET /api/v1/events",
    summary: "Events, newest first",
    need: "read",
    query: z.object({ ...PAGE, level: level.optional(), service: z.string().optional() }),
    answer: z.object({
      events: z.array(
        z.object({
          id: z.int(),
          session_id: z.int().nullable(),
          incident_id: z.int().nullable(),
          level,
          service: z.string().nullable(),
          message: z.string(),
          created_at: time,
        }),
      ),
    }),
    handle: async ({ query }, c) => ({
      events: (await c.var.watchdog.core.journal.list(query, query)).map((event) => ({
        ...event,
        created_at: rfc3339(event.created_at),
      })),
    }),
  }),
  route({
    at: "GET /api/v1/memories",
    summary: "Memories, newest first",
    need: "read",
    query: z.object({ ...PAGE, service: z.string().optional(), category: z.enum(CATEGORIES).optional() }),
    answer: z.object({ memories: z.array(memorySchema) }),
    handle: async ({ query }, c) => ({
      memories: (await c.var.watchdog.core.memories.list(query, query)).map(present),
    }),
  }),
  route({
    at: "POST /api/v1/memories",
    summary: "Add a memory",
    need: "admin",
    body: draft,
    status: 201,
    answer: memorySchema,
    handle: async (
      { body },
      {
        var: {
          watchdog: { core },
        },
      },
    ) => present(await core.memories.add(mapStrings({ ...body, service: body.service ?? null }, core.secrets.mask))),
  }),
  route({
    at: "PUT /api/v1/memories/{id}",
    summary: "Change a memory",
    need: "admin",
    params: byId,
    body: draft.partial(),
    answer: memorySchema,
    handle: async (
      { params, body },
      {
        var: {
          watchdog: { core },
        },
      },
    ) => present(found(await core.memories.update(params.id, mapStrings(body, core.secrets.mask)), "memory")),
  }),
  route({
    at: "DELETE /api/v1/memories/{id}",
    summary: "Delete a memory",
    need: "admin",
    params: byId,
    status: 204,
    async handle({ params }, c) {
      found((await c.var.watchdog.core.memories.remove(params.id)) || undefined, "memory");
      return undefined;
    },
  }),
  route({
    at: "GET /api/v1/cooldowns",
    summary: "Restarts and redeployments that still count",
    need: "read",
    query: z.object(PAGE),
    answer: z.object({ cooldowns: z.array(cooldownSchema) }),
    handle: ({ query }, c) => ({
      cooldowns: cooldownsOf(c.var.watchdog)
        .slice(query.offset, query.offset + query.limit)
        .map(({ service, charge, used, last, left, freeAt }) => ({
          service,
          action_type: charge,
          count: used,
          last_action: rfc3339(last),
          left,
          free_at: timeOrNull(freeAt),
        })),
    }),
  }),
  clear("DELETE /api/v1/cooldowns/{service}", "Clear a service's cooldown", z.object({ service: z.string() })),
  clear("DELETE /api/v1/cooldowns", "Clear every cooldown"),
];
