import type { Client } from "pg";
import { z } from "zod";
import type { Service } from "../discovery/inventory.ts";
import type { Prepared } from "../gate/call.ts";
import { serviceNamed } from "../gate/call.ts";
import { forbidden } from "../gate/decide.ts";
import { loginOf } from "../probes/database.ts";
import { connectPostgres, type PostgresSpec } from "../probes/kinds/postgres.ts";
import { why } from "../repairs/repair.ts";
import type { Connection } from "./database-access.ts";
import {
  asTable,
  catchWaiting,
  clientOf,
  hasDatabase,
  isDatabase,
  MAX_ROWS,
  oneStatement,
  prepareEnding,
} from "./database-access.ts";
import { defineTool, reading, type ToolContext } from "./tool.ts";

const BEGIN = "begin read only; set local statement_timeout = '10s'; set local lock_timeout = '2s'";
const VOLATILE = "select distinct proname from pg_proc where provolatile = 'v'";
/** Values as psql shows them. */
const AS_TEXT = { getTypeParser: () => (value: string) => value };

// A read-only transaction stops writes, but not a function that ends sessions, reads files or runs other SQL. Those
// are all volatile, which the catalogue knows, also of extensions. These few volatile ones only look.
const HARMLESS =
  /^(pg_(database|table|indexes|relation|total_relation|tablespace)_size|pg_(current|last)_(wal|xact)_\w+|pg_is_in_recovery|pg_blocking_pids|pg_stat_get_\w+|pg_stat_statements|clock_timestamp|random|pg_sleep|system|bernoulli|current_query)$/;

function loginFor({ plan }: ToolContext, service?: string) {
  return plan.probes.find(({ kind, spec, blocked, service: name }) => {
    const own = spec as PostgresSpec;
    return kind === "postgres" && !blocked && (!service || name === service) && loginOf(own.postgres, own).user;
  });
}

function connector(name: string, context: ToolContext) {
  const service = serviceNamed(name, context).name;
  const probe = loginFor(context, service);
  if (!probe) throw new Error(`${service} has no postgres probe with a login, so there is no way in`);
  const spec = probe.spec as PostgresSpec;
  const using = async (use: (client: Client) => Promise<string>, database?: string) => {
    const client = await connectPostgres(
      spec.postgres,
      { ...spec, database: database ?? spec.database },
      context.hosts.resolveLocalhost(spec.postgres.hostname, probe.host),
    );
    const timer = setTimeout(() => client.connection.stream.destroy(), 20_000);
    return use(client).finally(() => client.end().finally(() => clearTimeout(timer)));
  };
  return { service, using };
}

function checkOnlyLooks(sql: string, volatile: string[]): void {
  const words = sql.toLowerCase().match(/[\p{L}_][\p{L}\d_$]*/gu) ?? [];
  const quoted = [...sql.matchAll(/"([^"]+)"/g)].map((match) => match[1]?.toLowerCase());
  const named = new Set([...words, ...quoted]);
  const risky = volatile.find((name) => named.has(name.toLowerCase()) && !HARMLESS.test(name));
  if (risky) throw new Error(`${risky} can have side effects, so it is not a read`);
}

/** ASCII's own separators, since a value may hold a bar or a line break. */
const [FIELD, ROW] = ["\x1f", "\x1e"];

const needsNoCursor = (sql: string) => /^\s*(show|explain)\b/i.test(sql);

async function readThroughPsql(service: Service, sql: string, database: string | undefined, context: ToolContext) {
  const client = clientOf(service, "postgres", context);
  const psql = (options: string[], commands: string[]) =>
    client(...options, ...(database ? ["-d", database] : []), ...commands.flatMap((command) => ["-c", command]));
  checkOnlyLooks(sql, (await psql(["-At"], [VOLATILE])).split("\n"));
  const commands = needsNoCursor(sql)
    ? [sql]
    : [`declare result no scroll cursor for ${sql}`, `fetch ${MAX_ROWS + 1} from result`];
  const printed = await psql(["-qA", "-F", FIELD, "-R", ROW, "-P", "footer=off"], [BEGIN, ...commands]);
  const rows = printed
    .replace(/\n$/, "")
    .split(ROW)
    .map((row) => row.split(FIELD));
  return asTable(rows, sql, " | ", context);
}

const BLOCKS =
  "state like 'idle%' and exists (select from pg_stat_activity b where a.pid = any(pg_blocking_pids(b.pid)))";
/** Names are known only in the database that we are connected to. A lock that only reads holds up next to nothing. */
const LOCKED_TABLES = `(select string_agg(distinct c.relname, ',') from pg_locks l join pg_class c on c.oid = l.relation
  where l.pid = a.pid and l.granted and l.mode <> 'AccessShareLock' and c.relkind in ('r', 'p') and a.datname = current_database())`;

/** Whether a statement on one of these tables has given up on a lock since a transaction began. */
async function logShowsWait(service: Service, since: number, tables: string[], { runtimes }: ToolContext) {
  const log =
    (await runtimes
      .of(service.name)
      ?.logs(500, Math.floor(since))
      .catch(() => "")) ?? "";
  const waits = log
    .split(/canceling statement due to lock timeout|could not obtain lock|still waiting for \w+Lock/)
    .slice(1);
  return waits.some((after) => {
    const words = after
      .split("\n", 4)
      .join(" ")
      .split(/[^\w$]+/);
    return tables.some((table) => table && words.includes(table));
  });
}

async function prepareThroughPsql(service: Service, pids: number[], reason: string | undefined, context: ToolContext) {
  const psql = clientOf(service, "postgres", context);
  const chosen = `from pg_stat_activity a where pid in (${pids.join()}) and backend_type = 'client backend'`;
  const about =
    "concat_ws(' ', pid, usename, application_name, state, 'since', date_trunc('second', state_change), 'after:', regexp_replace(query, '\\s+', ' ', 'g'))";
  const columns = `pid, state like 'idle in%', extract(epoch from xact_start), ${LOCKED_TABLES}, ${about}`;
  const rows = (await psql("-AtF", FIELD, "-c", `select ${columns} ${chosen}`)).split("\n").filter(Boolean);
  const connections: Connection[] = [];
  for (const [pid, isInTransaction, since, tables = "", description = ""] of rows.map((row) => row.split(FIELD))) {
    const isWaitedFor = async () =>
      (await psql("-Atc", `select ${BLOCKS} from pg_stat_activity a where pid = ${pid}`)).startsWith("t");
    // After one that asks, the others need no proof.
    const needsProof = isInTransaction === "t" && connections.every((one) => one.isIdleAndBlocks);
    const wasWaitedFor = async () =>
      (await logShowsWait(service, Number(since), tables.split(","), context)) || catchWaiting(isWaitedFor, context);
    connections.push({ description, isIdleAndBlocks: (await isWaitedFor()) || (needsProof && (await wasWaitedFor())) });
  }
  // It may have gone back to work since it was looked at.
  const still = connections.every(({ isIdleAndBlocks }) => isIdleAndBlocks) ? "and state like 'idle%'" : "";
  const run = async () => {
    const ended = (await psql("-Atc", `select pid, pg_terminate_backend(pid) ${chosen} ${still}`)).match(/^\d+/gm);
    if (!ended) throw new Error("it has ended, or is at work again");
    return `Ended ${ended.join(", ")}.`;
  };
  return prepareEnding(
    service,
    { summary: summaryOfEnding(pids, service.name), why: reason, connections, run },
    context,
  );
}

const summaryOfEnding = (pids: number[], service: string) =>
  `end the PostgreSQL connections ${pids.join(", ")} of ${service}`;

async function readOnly(client: Client, sql: string, context: ToolContext): Promise<string> {
  await client.query(BEGIN);
  checkOnlyLooks(
    sql,
    (await client.query(VOLATILE)).rows.map(({ proname }) => proname),
  );
  // The extended protocol takes one statement, so the transaction cannot be ended from inside.
  const one = (text: string) => client.query({ text, rowMode: "array", types: AS_TEXT, ...{ queryMode: "extended" } });
  const direct = needsNoCursor(sql);
  if (!direct) await one(`declare result no scroll cursor for ${sql}`);
  const { rows, fields } = await one(direct ? sql : `fetch ${MAX_ROWS + 1} from result`);
  return asTable([fields.map(({ name }) => name), ...rows.map((row) => row.map(String))], sql, " | ", context);
}

const useful = (context: ToolContext) => loginFor(context) !== undefined || hasDatabase("postgres", context);

/** A login that the operator has set up comes first. */
const goesThroughPsql = (service: Service, context: ToolContext) =>
  !loginFor(context, service.name) && isDatabase(service, "postgres", context);

function prepareQuery(service: Service, sql: string, database: string | undefined, context: ToolContext): Prepared {
  if (goesThroughPsql(service, context)) {
    const statement = oneStatement(sql);
    return reading(() => readThroughPsql(service, statement, database, context));
  }
  const { using } = connector(service.name, context);
  return reading(() => using((client) => readOnly(client, sql, context), database));
}

export const POSTGRES = [
  defineTool({
    name: "mcp__postgres__query",
    description: "Run one SELECT, SHOW or EXPLAIN on a PostgreSQL service, read-only.",
    useful,
    input: {
      service: z.string(),
      sql: z.string().max(8000),
      database: z
        .string()
        .regex(/^[\w-]+$/)
        .optional(),
    },
    prepare({ service, sql, database }, context) {
      const prepared = prepareQuery(serviceNamed(service, context), sql, database, context);
      if (/\bpg_(authid|shadow|user_mappings?|subscription)\b|\bu&["']/i.test(sql))
        return { ...prepared, intent: forbidden("that could read the database's passwords") };
      const isQuery = /^[\s(]*(select|with|values|table|show|explain)\b/i.test(sql.replace(/^(\s*--.*\n)+/, ""));
      return isQuery ? prepared : { ...prepared, intent: forbidden("only SELECT, SHOW and EXPLAIN can be run") };
    },
  }),
  defineTool({
    name: "mcp__postgres__terminate_backend",
    description:
      "End client connections of a PostgreSQL service, by their pids in pg_stat_activity. One that is idle and blocks others is ended at once; another may need the operator's approval. The first call spends one of the database's restarts.",
    tier: 2,
    useful,
    input: { service: z.string(), pid: z.union([z.int(), z.array(z.int()).min(1).max(200)]), why: why.optional() },
    prepare(input, context) {
      const pids = [input.pid].flat();
      const found = serviceNamed(input.service, context);
      if (goesThroughPsql(found, context)) return prepareThroughPsql(found, pids, input.why, context);
      const { service, using } = connector(input.service, context);
      const sql =
        "select pid, pg_terminate_backend(pid) from pg_stat_activity where pid = any($1) and backend_type = 'client backend'";
      return {
        intent: {
          type: "change",
          tier: 2,
          services: [service],
          charge: "other",
          summary: summaryOfEnding(pids, service),
          why: input.why,
        },
        run: () =>
          using(async (client) => {
            const { rows } = await client.query(sql, [pids]);
            if (!rows.length) throw new Error("no client connection has such a pid");
            return `Ended ${rows.map(({ pid }) => pid).join(", ")}.`;
          }),
      };
    },
  }),
];
