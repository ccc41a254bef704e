import { STATUSES } from "../../probes/status.ts";
import { yieldToEventLoop } from "../../repos/event-loop.ts";
import { SECOND } from "../../text/units.ts";
import type { Needs } from "../dependencies.ts";
import { type Route, route } from "./route.ts";

type Labels = Record<string, string | number>;

const HELP = {
  service_status: "1 for the status that a service has.",
  probe_success: "Whether a probe's last run passed.",
  probe_duration_seconds: "How long a probe's last run took.",
  probe_runs_total: "Runs of probes.",
  probe_late_runs_total: "Runs that started over 250 ms after they were due.",
  incidents_open: "Incidents that are open.",
  incidents_total: "Incidents that were opened.",
  actions_total: "Changes that were made or tried.",
  tool_calls_total: "Tool calls of models, by the gate's answer.",
  sessions_total: "Sessions that ended.",
  tokens_total: "Tokens sent to and received from models.",
  cost_usd_total: "Dollars spent on models.",
  estimated_cost_usd_total: "The part of that which is an estimate, for models with no known price.",
  spent_today_usd: "Dollars counted against today's budget.",
  approvals_pending: "Requests that wait for the operator.",
  notifications_waiting: "Messages that some URL has not taken yet.",
};
type Name = keyof typeof HELP;

const escaped = (value: string | number) => String(value).replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
const labelText = (labels: Labels) =>
  Object.entries(labels)
    .map(([name, value]) => `${name}="${escaped(value)}"`)
    .join(",");

class Samples {
  readonly values = new Map<Name, Map<string, number>>();

  add(name: Name, labels: Labels, amount = 1): void {
    this.addByText(name, labelText(labels), amount);
  }

  addByText(name: Name, key: string, amount = 1): void {
    const series = this.values.get(name) ?? new Map<string, number>();
    this.values.set(name, series.set(key, (series.get(key) ?? 0) + amount));
  }

  toString(): string {
    const lines = [...this.values].flatMap(([name, series]) => [
      `# HELP claudeops_${name} ${HELP[name]}`,
      `# TYPE claudeops_${name} ${name.endsWith("_total") ? "counter" : "gauge"}`,
      ...[...series].map(([labels, value]) => `claudeops_${name}${labels && `{${labels}}`} ${value}`),
    ]);
    return `${lines.join("\n")}\n`;
  }
}

type MetricsNeeds = Needs<
  | "monitor"
  | "incidents"
  | "eventLog"
  | "sessions"
  | "plan"
  | "formatter"
  | "states"
  | "secrets"
  | "budget"
  | "approvals"
  | "outbox"
>;

function startCounters({ monitor, incidents, eventLog, sessions }: MetricsNeeds): Samples {
  const counters = new Samples();
  for (const name of ["cost_usd_total", "estimated_cost_usd_total", "probe_late_runs_total"] as const)
    counters.add(name, {}, 0);
  for (const direction of ["input", "output"]) counters.add("tokens_total", { direction }, 0);
  for (const result of ["success", "failure"]) counters.add("actions_total", { result }, 0);
  counters.add("incidents_total", { kind: "outage" }, 0);
  monitor.on("result", ({ kind }, { status }, lateness) => {
    // This runs for every probe, and neither word needs escaping.
    counters.addByText("probe_runs_total", `kind="${kind}",result="${status}"`);
    if (lateness > 250) counters.add("probe_late_runs_total", {});
  });
  incidents.on("opened", ({ kind }) => counters.add("incidents_total", { kind }));
  eventLog.on("event", (_level, _message, code) => {
    if (code === "change_made") counters.add("actions_total", { result: "success" });
    if (code === "change_failed") counters.add("actions_total", { result: "failure" });
  });
  sessions.on("entry", ({ event }) => {
    if (event.type === "call") counters.add("tool_calls_total", { decision: event.decision });
    else if (event.type === "end") counters.add("sessions_total", { status: event.status });
    else if (event.type === "usage") {
      for (const direction of ["input", "output"] as const)
        counters.add("tokens_total", { direction }, event[direction]);
      counters.add("cost_usd_total", {}, event.cost);
      if (event.estimated) counters.add("estimated_cost_usd_total", {}, event.cost);
    }
  });
  return counters;
}

/** With thousands of services this takes most of a second, which must not hold up the probes. */
async function readGauges(parts: MetricsNeeds): Promise<Samples> {
  const { plan, formatter, states, secrets, incidents, budget, approvals, outbox } = parts;
  const gauges = new Samples();
  for (const service of plan().services.keys()) {
    await yieldToEventLoop();
    const current = formatter.status(service);
    for (const status of STATUSES) gauges.add("service_status", { service, status }, Number(status === current));
  }
  for (const { probe, result, verified } of states.all()) {
    if (!result || !verified || result.status === "skip") continue;
    await yieldToEventLoop();
    const labels = {
      service: probe.service,
      kind: probe.kind,
      target: secrets.mask(probe.target),
      probe: probe.id,
    };
    gauges.add("probe_success", labels, Number(result.status !== "fail"));
    gauges.add("probe_duration_seconds", labels, (result.latency ?? 0) / SECOND);
  }
  gauges.add("incidents_open", { kind: "outage" }, 0);
  for (const { kind } of incidents.open()) gauges.add("incidents_open", { kind });
  gauges.add("spent_today_usd", {}, budget.spent);
  gauges.add("approvals_pending", {}, approvals.pending().length);
  gauges.add("notifications_waiting", {}, outbox.waiting());
  return gauges;
}

export function metricsRoutes(parts: MetricsNeeds): Route[] {
  const counters = startCounters(parts);
  const headers = { "content-type": "text/plain; version=0.0.4; charset=utf-8" };
  return [
    route({
      at: "GET /metrics",
      summary: "Prometheus metrics",
      need: "read",
      streams: "text/plain",
      handle: async (_, c) => c.text(`${await readGauges(parts)}${counters}`, 200, headers),
    }),
  ];
}
