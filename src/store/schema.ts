import type { CreateTableBuilder, Generated, Kysely, Migration } from "kysely";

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
  approvals: RecordRow;
  silences: RecordRow;
  alerts: RecordRow;
}

/** A JSON document, with the few columns that it is looked up by. */
interface RecordRow {
  id: number;
  service: string | null;
  live: number;
  updated_at: number;
  data: string;
}

export const RECORD_TABLES = ["incidents", "outbox", "jobs", "approvals", "silences", "alerts"] as const;

type Column = "integer" | "bigint" | "text" | "double precision" | "serial";

async function create(db: Kysely<unknown>, name: string, key: string[], columns: Record<string, Column>) {
  let table: CreateTableBuilder<string, string> = db.schema.createTable(name);
  for (const [column, type] of Object.entries(columns)) {
    table =
      type === "serial"
        ? table.addColumn(column, "integer", (c) => c.primaryKey().autoIncrement())
        : table.addColumn(column, type);
  }
  await (key.length ? table.addPrimaryKeyConstraint(`${name}_key`, key) : table).execute();
}

/** Numbered, and never edited once released. */
export const MIGRATIONS: Record<string, Migration> = {
  "0001": {
    async up(db) {
      await create(db, "values", ["key"], { key: "text", value: "text" });
      await create(db, "sessions", ["id"], {
        id: "integer",
        tier: "integer",
        model: "text",
        status: "text",
        trigger: "text",
        started_at: "bigint",
        ended_at: "bigint",
        cost_usd: "double precision",
        num_turns: "integer",
        input_tokens: "integer",
        output_tokens: "integer",
        prompt_text: "text",
        response: "text",
        outcome: "text",
        parent_session_id: "integer",
      });
      await create(db, "session_events", ["session_id", "seq"], {
        session_id: "integer",
        seq: "integer",
        at: "bigint",
        data: "text",
      });
      await create(db, "events", [], {
        id: "serial",
        session_id: "integer",
        incident_id: "integer",
        level: "text",
        service: "text",
        message: "text",
        created_at: "bigint",
      });
      await create(db, "memories", [], {
        id: "serial",
        service: "text",
        category: "text",
        observation: "text",
        confidence: "double precision",
        active: "integer",
        created_at: "bigint",
        updated_at: "bigint",
        session_id: "integer",
        tier: "integer",
      });
      await create(db, "history", ["service", "hour"], {
        service: "text",
        hour: "bigint",
        samples: "integer",
        up: "integer",
        latency_sum: "double precision",
        latency_count: "integer",
      });
      await create(db, "run_logs", ["name"], { name: "text", created_at: "bigint" });
      for (const name of RECORD_TABLES) {
        await create(db, name, ["id"], {
          id: "integer",
          service: "text",
          live: "integer",
          updated_at: "bigint",
          data: "text",
        });
      }
      await db.schema.createIndex("events_by_incident").on("events").column("incident_id").execute();
      await db.schema.createIndex("sessions_by_parent").on("sessions").column("parent_session_id").execute();
      await db.schema.createIndex("history_by_hour").on("history").column("hour").execute();
    },
  },
};
