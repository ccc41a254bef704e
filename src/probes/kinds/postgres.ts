import { once } from "node:events";
import type { Socket } from "node:net";
import type { Client } from "pg";
import { z } from "zod";
import { percent } from "../../text/shapes.ts";
import { messageOf } from "../../text/words.ts";
import { DATABASE_KEYS, type DatabaseSpec, judgeLoad, loginOf, QUERY_KEYS } from "../database.ts";
import { type Endpoint, endpoint, exchange, withSocket } from "../network.ts";
import { defineKind, fail, pass, type Result } from "../probe.ts";

const shape = {
  postgres: endpoint(5432),
  max_dead_rows: percent.optional(),
  large_table_rows: z.int().optional(),
  ...DATABASE_KEYS,
  ...QUERY_KEYS,
};
export type PostgresSpec = z.infer<z.ZodObject<typeof shape>>;

const LOAD = `
  select (select sum(numbackends) from pg_stat_database)::int as used,
         current_setting('max_connections')::int as most,
         (select coalesce(max(extract(epoch from now() - query_start)), 0) * 1000 from pg_stat_activity
           where state = 'active' and backend_type = 'client backend')::float as longest`;
const DEAD_ROWS = `
  select relname, round(100.0 * n_dead_tup / (n_live_tup + n_dead_tup))::int as share from pg_stat_user_tables
   where n_live_tup + n_dead_tup >= greatest($1::bigint, 1) and 100.0 * n_dead_tup / greatest(n_live_tup + n_dead_tup, 1) > $2
   order by share desc limit 3`;

/** pg's parser throws from inside the socket's event on a message that it does not know, such as a request for GSS. */
function failOnOddAnswers({ connection }: Client): void {
  const attach = Object(connection).attachListeners.bind(connection);
  Object(connection).attachListeners = (socket: Socket) => {
    const emit = socket.emit.bind(socket);
    socket.emit = (event: string, ...args: unknown[]) => {
      try {
        return emit(event, ...args);
      } catch (error) {
        socket.destroy(new Error(`it asks for a login, or gives an answer, that we do not know (${messageOf(error)})`));
        return true;
      }
    };
    attach(socket);
  };
}

/** A client that is logged in. Every option is given, so that pg reads none from the environment. */
export async function connectPostgres(
  target: Endpoint,
  spec: DatabaseSpec,
  host: string,
  stream?: Socket,
): Promise<Client> {
  const { default: pg } = await import("pg");
  const { user, password, database } = loginOf(target, spec);
  const mode = target.url.searchParams.get("sslmode") ?? "disable";
  const client = new pg.Client({
    host,
    port: target.port,
    user,
    password: () => password ?? "",
    database: database ?? "postgres",
    application_name: "claude-ops",
    connectionTimeoutMillis: 10_000,
    ssl: /^(require|verify)/.test(mode) && { rejectUnauthorized: mode !== "require" },
    // The probe has connected already, and pg insists on doing so itself.
    stream: stream && (() => Object.assign(stream, { connect: () => process.nextTick(() => stream.emit("connect")) })),
  });
  client.on("error", () => {});
  failOnOddAnswers(client);
  await client.connect();
  return client;
}

// The request for TLS is the one message that a server answers before a login, and without a line in its log.
export const TLS_REQUEST = Buffer.from([0, 0, 0, 8, 4, 210, 22, 47]);

async function greet(socket: Socket): Promise<Result> {
  const reply = await exchange(socket, TLS_REQUEST, 1);
  if (!"SN".includes(reply.toString("latin1", 0, 1))) return fail("the answer is not PostgreSQL's");
  socket.end();
  await Promise.race([once(socket, "finish"), once(socket, "close")]);
  return pass("PostgreSQL answers");
}

export const postgres = defineKind("postgres", shape, (spec, context) =>
  withSocket(spec.postgres, context, async (socket) => {
    if (!loginOf(spec.postgres, spec).user) return greet(socket);
    try {
      const client = await connectPostgres(spec.postgres, spec, spec.postgres.hostname, socket);
      const [load] = (await client.query(LOAD)).rows;
      const { rows } = await client.query(DEAD_ROWS, [spec.large_table_rows ?? 0, spec.max_dead_rows ?? 100]);
      await client.end();
      return judgeLoad(
        spec,
        load,
        rows.map(({ relname, share }) => `${share}% of the rows of ${relname} are dead`),
      );
    } catch (error) {
      return fail(messageOf(error));
    }
  }),
);
