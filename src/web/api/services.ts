import { z } from "zod";
import type { Service } from "../../discovery/inventory.ts";
import { PROOFS } from "../../probes/proof.ts";
import { probeStatus, STATUSES } from "../../probes/status.ts";
import { where } from "../../repos/source.ts";
import type { ServiceHistory } from "../../runtime/runtime.ts";
import { rfc3339 } from "../../text/units.ts";
import { found } from "../context.ts";
import type { Needs } from "../dependencies.ts";
import type { Route } from "./route.ts";
import { PAGE, route, time, timeOrNull } from "./route.ts";

const status = z.enum(STATUSES);

export const serviceSchema = z.object({
  name: z.string(),
  status,
  proof: z
    .enum(PROOFS)
    .describe("What its probes show: that the app answers, only that its container runs, or nothing"),
  repo: z.string(),
  source: z.string(),
  host: z.string().nullable(),
  stack: z.string().nullable().describe("Its Compose project"),
  depends_on: z.array(z.string()),
  incident_id: z.int().nullable(),
  healthy_state: z
    .object({ recorded_at: time, saved: z.boolean().describe("A rollback can go back to it") })
    .nullable(),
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

const presentHealthy = ({ healthy }: ServiceHistory) =>
  healthy ? { recorded_at: rfc3339(healthy.recordedAt), saved: healthy.saved } : null;

type ServiceNeeds = Needs<"plan" | "scope" | "formatter" | "states" | "incidents" | "secrets" | "histories">;

const present = (
  { name, repo, source, host, compose, dependsOn }: Service,
  { formatter, states, incidents, secrets, histories }: ServiceNeeds,
): z.infer<typeof serviceSchema> => ({
  name,
  status: formatter.status(name),
  proof: states.health(name, Date.now()).proof,
  repo,
  source: where(source),
  host: host ?? null,
  stack: compose?.project ?? null,
  depends_on: dependsOn,
  incident_id: incidents.covering(name)?.id ?? null,
  healthy_state: presentHealthy(histories.of(name)),
  probes: states.shown(name).map((probeState) => ({
    kind: probeState.probe.kind,
    target: secrets.mask(probeState.probe.target),
    status: probeStatus(probeState),
    message: probeState.result?.message ?? "has not run yet",
    origin: probeState.probe.origin,
    source: where(probeState.probe.source),
    checked_at: timeOrNull(probeState.result && probeState.at),
    latency_ms: probeState.result?.latency === undefined ? null : Math.round(probeState.result.latency * 10) / 10,
  })),
});

export const serviceRoutes = (parts: ServiceNeeds): Route[] => [
  route({
    at: "GET /api/v1/services",
    summary: "Services by name, with their probes",
    need: "read",
    query: z.object({ ...PAGE, status: status.optional() }),
    answer: z.object({ services: z.array(serviceSchema) }),
    handle({ query }) {
      const { plan, formatter } = parts;
      const all = [...plan().services.values()].filter(
        ({ name }) => !query.status || formatter.status(name) === query.status,
      );
      const page = all.sort((a, b) => a.name.localeCompare(b.name)).slice(query.offset, query.offset + query.limit);
      return { services: page.map((service) => present(service, parts)) };
    },
  }),
  route({
    at: "GET /api/v1/services/{name}",
    summary: "One service",
    need: "read",
    params: z.object({ name: z.string() }),
    answer: serviceSchema,
    handle: ({ params }) => present(found(parts.scope().service(params.name), "service"), parts),
  }),
];
