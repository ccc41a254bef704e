import type { Generated, Migration } from "kysely";
import { initialTables } from "./migrations/0001-initial-tables.ts";
import { incidentStates } from "./migrations/0002-incident-states.ts";
import { repairs } from "./migrations/0003-repairs.ts";
import { estimatedCosts } from "./migrations/0004-estimated-costs.ts";
import { oneRecordOfChanges } from "./migrations/0005-one-record-of-changes.ts";
import { baselines } from "./migrations/0006-baselines.ts";

/** Times are milliseconds since 1970. */
export interface Tables {
  values: { key: string; value: string };
  sessions: {
    id: number;
    tier: number;
    model: string;
    status: "running" | "completed" | "failed" | "timed_out" | "escalated" | "stopped";
    trigger: "scheduled" | "manual" | "api" | "alert" | "escalation" | "incident";
    started_at: number;
    ended_at: number | null;
    cost_usd: number;
    /** 1 if some of it is for a model whose price is not known. */
    cost_estimated: number;
    num_turns: number;
    input_tokens: number;
    output_tokens: number;
    prompt_text: string | null;
    response: string | null;
    outcome: string | null;
    parent_session_id: number | null;
  };
  session_events: { session_id: number; seq: number; at: number; data: string };
  events: {
    id: Generated<number>;
    session_id: number | null;
    incident_id: number | null;
    level: "info" | "warning" | "critical";
    service: string | null;
    message: string;
    /** Set on the events that code looks for. */
    code: "change_made" | "change_failed" | "incident_closed" | "service_changed" | null;
    created_at: number;
  };
  memories: {
    id: Generated<number>;
    service: string | null;
    category: string;
    observation: string;
    confidence: number;
    active: number;
    created_at: number;
    updated_at: number;
    session_id: number | null;
    tier: number | null;
  };
  /** For each service and hour: samples taken, those that were up, and the latencies among them. */
  history: { service: string; hour: number; samples: number; up: number; latency_sum: number; latency_count: number };
  run_logs: { name: string; created_at: number };
  incidents: RecordRow;
  outbox: RecordRow;
  jobs: RecordRow;
  silences: RecordRow;
  alerts: RecordRow;
  changes: RecordRow;
  service_histories: RecordRow;
  baselines: RecordRow;
}

/** A JSON document, with the few columns that it is looked up by. */
interface RecordRow {
  id: number;
  service: string | null;
  live: number;
  updated_at: number;
  data: string;
}

export const RECORD_TABLES = [
  "incidents",
  "outbox",
  "jobs",
  "silences",
  "alerts",
  "changes",
  "service_histories",
  "baselines",
] as const;

/** Numbered, and never edited once released. */
export const MIGRATIONS: Record<string, Migration> = {
  "0001": initialTables,
  "0002": incidentStates,
  "0003": repairs,
  "0004": estimatedCosts,
  "0005": oneRecordOfChanges,
  "0006": baselines,
};
