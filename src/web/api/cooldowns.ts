import { z } from "zod";
import type { Watchdog } from "../../daemon/watchdog.ts";
import { rfc3339 } from "../../text/units.ts";
import { found } from "../context.ts";
import { PAGE, route, time, timeOrNull } from "./route.ts";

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
      const { cooldowns, journal, tracker, workshop } = c.var.watchdog.core;
      const given = input.params?.service;
      const service = given && (workshop.scope().service(given)?.name ?? given);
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

export const COOLDOWN_ROUTES = [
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
