import { z } from "zod";
import type { Service } from "../discovery/inventory.ts";
import { MalformedCall, refused, serviceNamed } from "../gate/call.ts";
import { withDocker } from "../repairs/reach.ts";
import { why } from "../repairs/repair.ts";
import {
  asLines,
  asTable,
  catchWaiting,
  clientOf,
  hasDatabase,
  isDatabase,
  MAX_ROWS,
  oneStatement,
  prepareEnding,
} from "./database-access.ts";
import type { ToolContext } from "./tool.ts";
import { defineTool, reading } from "./tool.ts";

const service = z.string();

const MYSQL_READ = /^[\s(]*(select|with|show|explain|describe)\b/i;
/** What a read-only transaction does not stop: files, locks, comments that are run, and the tables of passwords. */
const MYSQL_RISK =
  /\b(into|load_file|get_lock|benchmark|sys_\w+|global_priv|authentication_string|grants|identified|for\s+update)\b|\/\*|\bmysql\W+(user|servers)\b|\bcreate\s+user\b/i;
/** With this option the client takes none of its own commands, such as the one that runs a shell. */
const MYSQL_OPTIONS = ["--binary-mode", "--batch", `--select-limit=${MAX_ROWS + 1}`];
const BLOCKERS = [
  "select blocking_pid from sys.innodb_lock_waits",
  `select trx_mysql_thread_id from information_schema.innodb_trx join information_schema.innodb_lock_waits on trx_id = blocking_trx_id`,
];

/**
 * No table names the holder of a table lock or of the global read lock, unless a plugin is loaded. But it took the lock
 * before the others began to wait. So if only one connection was there then, and it has not moved since, it is that one.
 */
const ONLY_SUSPECT = `with clients as (
    select id, time, coalesce(state, '') like 'Waiting for %lock' as waits from information_schema.processlist
    where command in ('Sleep', 'Query', 'Execute') and id <> connection_id())
  select min(id) from clients, (select max(time) longest, min(id) first from clients where waits) waiters
  where not waits and longest >= 2 and (time >= longest or id < first) having count(*) = 1 and min(time - longest) >= 0`;

const REDIS_READ =
  /^(ping|dbsize|role|lastsave|info( \w+)?|client list|slowlog (len|get( \d+)?)|latency (latest|doctor)|memory (stats|doctor)|config get (maxmemory[\w*-]*|maxclients|append\w+|save|dir|timeout|stop-writes-on-bgsave-error))$/i;

const mysqlQuery = defineTool({
  name: "mysql_query",
  deniedWith: withDocker("mysql_query"),
  description: "Run one SELECT, SHOW or EXPLAIN on a MariaDB or MySQL container, read-only. It needs no login.",
  useful: (context) => hasDatabase("mysql", context),
  input: { service, sql: z.string().max(8000) },
  prepare(input, context) {
    const client = clientOf(serviceNamed(input.service, context), "mysql", context);
    const sql = oneStatement(input.sql);
    if (!MYSQL_READ.test(sql)) return refused("only SELECT, SHOW and EXPLAIN can be run");
    if (MYSQL_RISK.test(sql)) return refused("that could write a file, take a lock, or read the database's passwords");
    return reading(async () => {
      const printed = await client(...MYSQL_OPTIONS, "-e", `set session transaction read only; ${sql}`);
      const rows = printed
        .replace(/\n$/, "")
        .split("\n")
        .map((line) => line.split("\t"));
      return asTable(rows, sql, "\t", context);
    });
  },
});

const redisQuery = defineTool({
  name: "redis_query",
  deniedWith: withDocker("redis_query"),
  description:
    "Ask a Redis or Valkey container for INFO, CLIENT LIST, SLOWLOG GET, MEMORY STATS, DBSIZE or CONFIG GET maxmemory and the like. It needs no login.",
  useful: (context) => hasDatabase("redis", context),
  input: { service, command: z.string().max(100) },
  prepare(input, context) {
    const client = clientOf(serviceNamed(input.service, context), "redis", context);
    const words = input.command.trim().split(/\s+/);
    if (!REDIS_READ.test(words.join(" "))) return refused("only commands that show the server's state can be run");
    return reading(async () => asLines((await client(...words)).replaceAll("\r", ""), context));
  },
});

async function mysqlConnection(found: Service, id: number, context: ToolContext) {
  const client = clientOf(found, "mysql", context);
  const query = async (sql: string) => (await client("-NBe", sql)).trim();
  const row = await query(
    `select command, user, host, db, time from information_schema.processlist where id = ${id} and user <> 'system user'`,
  );
  const [command, user, host, database, seconds] = row.split("\t");
  // MySQL has only the first of these tables, and an older MariaDB only the second.
  const isWaitedFor = async () =>
    (await Promise.all([...BLOCKERS, ONLY_SUSPECT].map((sql) => query(sql).catch(() => "")))).some((ids) =>
      ids.split("\n").includes(String(id)),
    );
  const isInTransaction = async () =>
    command === "Sleep" &&
    Boolean(await query(`select 1 from information_schema.innodb_trx where trx_mysql_thread_id = ${id}`));
  const blocks = (await isWaitedFor()) || ((await isInTransaction()) && (await catchWaiting(isWaitedFor, context)));
  const doing = `${command === "Sleep" ? "idle" : command} for ${seconds} s${blocks ? ", and others wait for its lock" : ""}`;
  const connection = {
    description: `${user} from ${host}${database === "NULL" ? "" : ` on ${database}`}: ${doing}`,
    isIdleAndBlocks: command === "Sleep" && blocks,
  };
  return { connections: row ? [connection] : [], end: () => query(`kill connection ${id}`) };
}

async function redisConnection(found: Service, id: number, context: ToolContext) {
  const client = clientOf(found, "redis", context);
  const lines = (await client("client", "list")).split("\n").filter((line) => line.startsWith(`id=${id} `));
  return {
    connections: lines.map((description) => ({ description, isIdleAndBlocks: false })),
    end: () => client("client", "kill", "id", String(id)),
  };
}

const endConnection = defineTool({
  name: "end_connection",
  deniedWith: withDocker("end_connection"),
  description:
    "End one client connection of a MariaDB, MySQL or Redis container, by its id. One that is idle and blocks others is ended at once; any other asks the operator.",
  tier: 2,
  useful: (context) => hasDatabase("mysql", context) || hasDatabase("redis", context),
  input: { service, id: z.int().min(1), why },
  async prepare({ id, ...input }, context) {
    const found = serviceNamed(input.service, context);
    if (isDatabase(found, "postgres", context)) throw new MalformedCall("for PostgreSQL, use terminate_backend");
    const { connections, end } = await (isDatabase(found, "mysql", context) ? mysqlConnection : redisConnection)(
      found,
      id,
      context,
    );
    const summary = `end connection ${id} of ${found.name}`;
    return prepareEnding(
      found,
      { summary, why: input.why, connections, run: () => end().then(() => `Ended ${id}.`) },
      context,
    );
  },
});

export const DATABASES = [mysqlQuery, redisQuery, endConnection];
