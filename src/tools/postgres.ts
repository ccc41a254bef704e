import type { Client } from "pg";
import { z } from "zod";
import { forbidden } from "../gate/decide.ts";
import { loginOf } from "../probes/database.ts";
import { connectPostgres, type PostgresSpec } from "../probes/kinds/postgres.ts";
import { clip } from "../text/words.ts";
import { defineTool, reading, serviceNamed, type ToolContext } from "./tool.ts";

const MAX_ROWS = 200;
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

async function readOnly(client: Client, sql: string): Promise<string> {
  await client.query("begin read only; set local statement_timeout = '10s'; set local lock_timeout = '2s'");
  const words = sql.toLowerCase().match(/[\p{L}_][\p{L}\d_$]*/gu) ?? [];
  const quoted = [...sql.matchAll(/"([^"]+)"/g)].map((match) => match[1]?.toLowerCase());
  const volatile = await client.query(
    "select distinct proname from pg_proc where provolatile = 'v' and lower(proname) = any($1)",
    [[...words, ...quoted]],
  );
  const risky = volatile.rows.find(({ proname }) => !HARMLESS.test(proname));
  if (risky) throw new Error(`${risky.proname} can have side effects, so it is not a read`);
  // The extended protocol takes one statement, so the transaction cannot be ended from inside.
  const one = (text: string) => client.query({ text, rowMode: "array", types: AS_TEXT, ...{ queryMode: "extended" } });
  const direct = /^\s*(show|explain)\b/i.test(sql);
  if (!direct) await one(`declare result no scroll cursor for ${sql}`);
  const { rows, fields } = await one(direct ? sql : `fetch ${MAX_ROWS + 1} from result`);
  const lines = [fields.map(({ name }) => name), ...rows.slice(0, MAX_ROWS)].map((row) => row.map(String).join(" | "));
  return [...lines, rows.length > MAX_ROWS ? `(cut at ${MAX_ROWS} rows)` : `(${rows.length} rows)`].join("\n");
}

const useful = (context: ToolContext) => loginFor(context) !== undefined;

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
      const { using } = connector(service, context);
      const prepared = reading(async () => {
        const text = context.mask(await using((client) => readOnly(client, sql), database));
        return text
          .split("\n")
          .map((line) => clip(line, 2000))
          .join("\n");
      });
      if (/\bpg_(authid|shadow|user_mappings?|subscription)\b|\bu&["']/i.test(sql))
        return { ...prepared, intent: forbidden("that could read the database's passwords") };
      const isQuery = /^[\s(]*(select|with|values|table|show|explain)\b/i.test(sql.replace(/^(\s*--.*\n)+/, ""));
      return isQuery ? prepared : { ...prepared, intent: forbidden("only SELECT, SHOW and EXPLAIN can be run") };
    },
  }),
  defineTool({
    name: "mcp__postgres__terminate_backend",
    description:
      "End client connections of a PostgreSQL service, by their pids in pg_stat_activity. The first call spends one of the database's restarts.",
    tier: 2,
    useful,
    input: { service: z.string(), pid: z.union([z.int(), z.array(z.int()).min(1).max(200)]) },
    prepare(input, context) {
      const { service, using } = connector(input.service, context);
      const pids = [input.pid].flat();
      const sql =
        "select pid, pg_terminate_backend(pid) from pg_stat_activity where pid = any($1) and backend_type = 'client backend'";
      return {
        intent: {
          type: "change",
          tier: 2,
          services: [service],
          charge: "other",
          summary: `end the PostgreSQL connections ${pids.join(", ")} of ${service}`,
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
