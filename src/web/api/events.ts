import { z } from "zod";
import { rfc3339 } from "../../text/units.ts";
import type { Needs } from "../dependencies.ts";
import type { Route } from "./route.ts";
import { PAGE, route, time } from "./route.ts";

export const level = z.enum(["info", "warning", "critical"]);

export const eventRoutes = ({ eventLog }: Needs<"eventLog">): Route[] => [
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
    handle: async ({ query }) => ({
      events: (await eventLog.list(query, query)).map(({ code: _, ...event }) => ({
        ...event,
        created_at: rfc3339(event.created_at),
      })),
    }),
  }),
];
