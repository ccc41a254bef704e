import { z } from "zod";
import type { Core } from "../../daemon/core.ts";
import { coverageOf } from "../../daemon/summary.ts";
import type { Service } from "../../discovery/inventory.ts";
import { probeStatus, STATUSES } from "../../incidents/status.ts";
import { where } from "../../repos/source.ts";
import { Toolbox } from "../../tools/toolbox.ts";
import { found, Refusal } from "../context.ts";
import { PAGE, route, time, timeOrNull } from "./route.ts";

const status = z.enum(STATUSES);

export const serviceSchema = z.object({
  name: z.string(),
  status,
  repo: z.string(),
  source: z.string(),
  host: z.string().nullable(),
  depends_on: z.array(z.string()),
  incident_id: z.int().nullable(),
  probes: z.array(
    z.object({
      kind: z.string(),
      target: z.string(),
      status,
      message: z.string(),
      origin: z.string(),
      source: z.string(),
      checked_at: time.nullable(),
      latency_ms: z.number().nullable(),
    }),
  ),
});

const present = ({ name, repo, source, host, dependsOn }: Service, core: Core): z.infer<typeof serviceSchema> => ({
  name,
  status: core.status(name),
  repo,
  source: where(source),
  host: host ?? null,
  depends_on: dependsOn,
  incident_id: core.tracker.covering(name)?.id ?? null,
  probes: core.monitor.board.of(name).map((reading) => ({
    kind: reading.probe.kind,
    target: core.secrets.mask(reading.probe.target),
    status: probeStatus(reading),
    message: reading.result?.message ?? "has not run yet",
    origin: reading.probe.origin,
    source: where(reading.probe.source),
    checked_at: timeOrNull(reading.result && reading.at),
    latency_ms: reading.result?.latency === undefined ? null : Math.round(reading.result.latency * 10) / 10,
  })),
});

export const summarySchema = z.object({
  headline: z.string(),
  advice: z.array(z.string()),
  spent_today_usd: z.number(),
  daily_budget_usd: z.number(),
  notifications_waiting: z.int(),
});

export const SERVICE_ROUTES = [
  route({
    at: "GET /api/v1/health",
    summary: "503 when probes have stalled",
    need: "anyone",
    answer: z.object({ status: z.literal("ok") }),
    handle(_, c) {
      if (c.var.watchdog.core.monitor.stalled()) throw new Refusal(503, "stalled", "probes have stalled");
      return { status: "ok" as const };
    },
  }),
  route({
    at: "GET /api/v1/summary",
    summary: "What the watchdog can see, fix and tell",
    need: "read",
    answer: summarySchema,
    handle(_, c) {
      const { core } = c.var.watchdog;
      return {
        ...coverageOf(core),
        spent_today_usd: core.budget.spent,
        daily_budget_usd: core.config.dailyBudget,
        notifications_waiting: core.outbox.waiting(),
      };
    },
  }),
  route({
    at: "GET /api/v1/services",
    summary: "Services by name, with their probes",
    need: "read",
    query: z.object({ ...PAGE, status: status.optional() }),
    answer: z.object({ services: z.array(serviceSchema) }),
    handle({ query }, c) {
      const { core } = c.var.watchdog;
      const all = [...core.plan.services.values()].filter(
        ({ name }) => !query.status || core.status(name) === query.status,
      );
      const page = all.sort((a, b) => a.name.localeCompare(b.name)).slice(query.offset, query.offset + query.limit);
      return { services: page.map((service) => present(service, core)) };
    },
  }),
  route({
    at: "GET /api/v1/services/{name}",
    summary: "One service",
    need: "read",
    params: z.object({ name: z.string() }),
    answer: serviceSchema,
    handle: ({ params }, c) =>
      present(found(c.var.watchdog.core.workshop.scope().service(params.name), "service"), c.var.watchdog.core),
  }),
  route({
    at: "POST /api/v1/mcp-servers/list",
    summary: "Start the repos' MCP servers, and say how the gate treats each tool",
    need: "admin",
    answer: z.object({
      servers: z.record(z.string(), z.array(z.object({ name: z.string(), tier: z.int(), ask: z.boolean() }))),
      warnings: z.array(z.string()),
    }),
    async handle(_, c) {
      const { core, gate } = c.var.watchdog;
      const toolbox = new Toolbox(core.workshop, gate);
      const warnings = await toolbox.connect(c.req.raw.signal).finally(() => toolbox.close());
      return { servers: Object.fromEntries(core.workshop.serverTools), warnings };
    },
  }),
  route({
    at: "POST /api/v1/cycles",
    summary: "Run a cycle now",
    need: "admin",
    status: 204,
    handle: (_, c) => c.var.watchdog.cycle.run("a cycle that the operator asked for").then(() => undefined),
  }),
];
