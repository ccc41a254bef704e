import { posix } from "node:path";
import { type Kysely, type Migration, sql } from "kysely";

// Approvals and changes become one table. The shapes are spelt out here, since this must go on working however the
// program's own types change.

interface OldUndo {
  type?: string;
  mount?: { Source: string; Destination: string };
  edits?: { verb: string; path: string }[];
}

interface OldChange {
  id: number;
  service: string;
  kind: string;
  status: string;
  summary: string;
  effect?: string;
  why: string;
  fingerprint?: string;
  temporary?: object;
  undo: OldUndo;
  kept?: { bytes: number };
  schedule?: { at: number; tool: string; input: unknown; tier: number; own: string[] };
}

interface OldApproval {
  id: number;
  tool: string;
  input: unknown;
  tier: number;
  service?: string;
  services: string[];
  own: string[];
  summary: string;
  effect?: string;
  effectVaries?: boolean;
  incidents: number[];
  session?: number;
  status: string;
  createdAt: number;
}

interface Row {
  service: string | null;
  live: number;
  updated_at: number;
  data: string;
}

const CHANGE_STATES: Record<string, string> = { waiting: "scheduled", active: "applied" };
const REQUEST_STATES: Record<string, string> = { pending: "asked", running: "approved", done: "permanent" };

function touchesOf({ service, undo: { type, mount, edits = [] } }: OldChange, host: string): object[] {
  if (!mount) return type ? [{ part: "settings", name: service }] : [];
  return edits.map(({ verb, path }) => ({
    part: verb === "own" || verb === "chmod" ? "owner" : "content",
    name: `${host}:${posix.join(mount.Source, posix.relative(mount.Destination, path))}`,
  }));
}

function fromChange(old: OldChange, host: string): object {
  const { status, kind, summary, effect, why, fingerprint, temporary, undo, kept, schedule, ...same } = old;
  const { id, service } = old;
  const redeploys = kind === "rollback" || kind === "override";
  const tier = redeploys ? 3 : 2;
  const { at, ...call } = schedule ?? { at: undefined, tool: kind, input: {}, tier, own: [service] };
  const steps = undo.type ? [{ service, data: undo }] : [];
  const plan = {
    ...{ kind, tier, summary, effect, why, temporary, steps },
    services: [service],
    charge: redeploys ? "redeployment" : "other",
    touches: touchesOf(old, host),
    fault: kind === "override" ? "override" : fingerprint,
    keeps: undo.type ? (kept?.bytes ?? 0) : undefined,
  };
  return {
    ...same,
    state: CHANGE_STATES[status] ?? status,
    plan,
    call,
    order: id,
    name: String(id),
    schedule: at === undefined ? undefined : { at },
    stepsDone: ["active", "undoing", "permanent"].includes(status) ? steps.length : 0,
    kept: kept && { ...kept, host: undo.type === "kubernetes" ? undefined : host },
  };
}

function fromApproval(old: OldApproval, id: number): object {
  const { tool, input, tier, own, service, services, summary, effect, effectVaries, ...others } = old;
  const { incidents, session, status, ...request } = others;
  return {
    ...{ id, service, incidents, session, request },
    state: REQUEST_STATES[status] ?? status,
    plan: { tier, services, charge: "other", summary, effect, effectVaries },
    call: { tool, input, tier, own },
    actor: "approval",
    by: "approved by you",
    createdAt: old.createdAt,
    stepsDone: 0,
  };
}

const rowsOf = async (db: Kysely<unknown>, table: string) =>
  (await sql<Row>`select service, live, updated_at, data from ${sql.table(table)} order by id`.execute(db)).rows;

export const oneRecordOfChanges: Migration = {
  async up(db) {
    const histories = await rowsOf(db, "service_histories");
    const hosts = new Map(histories.map(({ service, data }) => [service, JSON.parse(data).host]));
    let lastId = 0;
    for (const { data } of await rowsOf(db, "changes")) {
      const old: OldChange = JSON.parse(data);
      const host = /^host:(.*)/.exec(old.service)?.[1] ?? hosts.get(old.service) ?? "local";
      await sql`update changes set data = ${JSON.stringify(fromChange(old, host))} where id = ${old.id}`.execute(db);
      lastId = old.id;
    }
    for (const { service, live, updated_at, data } of await rowsOf(db, "approvals")) {
      const record = JSON.stringify(fromApproval(JSON.parse(data), ++lastId));
      await sql`insert into changes (id, service, live, updated_at, data)
        values (${lastId}, ${service}, ${live}, ${updated_at}, ${record})`.execute(db);
    }
    await db.schema.dropTable("approvals").execute();
  },
};
