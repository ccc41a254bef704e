import { posix } from "node:path";
import { type DatabaseKind, databaseKindByName } from "../../discovery/database-images.ts";
import type { Inspected } from "../../hosts/engine.ts";
import { succeeded, whyFailed } from "../../system/program.ts";
import { textsOf } from "../../text/shapes.ts";
import { SECOND } from "../../text/units.ts";
import { imageNameOf } from "./container-spec.ts";
import { execIn } from "./exec.ts";
import type { ImageFacts } from "./healthy-state.ts";
import type { DockerService } from "./service.ts";
import { environmentOf, isUp } from "./service.ts";

// Talks to a database through the client in its own container, over its local socket, so no login has to be set up.

/** The variables in which the official images give their version. */
const VERSIONS = [
  "PG_MAJOR",
  "PG_VERSION",
  "MARIADB_VERSION",
  "MYSQL_MAJOR",
  "REDIS_VERSION",
  "VALKEY_VERSION",
  "MONGO_MAJOR",
];

export function databaseKindOf(container: Inspected): DatabaseKind | "other" | undefined {
  const { Entrypoint, Cmd } = container.Config;
  const programs = [textsOf(Entrypoint)[0], textsOf(Cmd)[0]].map((program) => posix.basename(program ?? ""));

  if (environmentOf(container).PG_MAJOR && environmentOf(container).PGDATA) return "postgres";
  return databaseKindByName(imageNameOf(container), programs);
}

/** The kind of database whose client the watchdog can use in this container. */
export function clientKindOf(container: Inspected): DatabaseKind | undefined {
  const kind = databaseKindOf(container);
  return kind === "other" ? undefined : kind;
}

/** For MySQL and MariaDB the first two numbers are the major version, and their files change with either. */
export function majorVersionOf(container: Inspected, image: ImageFacts): string | undefined {
  const kind = databaseKindOf(container);
  const environment = environmentOf(container);
  const version = [
    ...VERSIONS.map((name) => environment[name]),
    image.version,
    /:(\d[^/@]*)/.exec(image.name)?.[1],
  ].find(Boolean);
  return kind && (kind === "postgres" ? /\d+/ : /\d+(\.\d+)?/).exec(version?.replace(/^\d+:/, "") ?? "")?.[0];
}

/** Reads a variable, or the file that its _FILE form names. */
const SECRET =
  'secret() { eval "value=\\${$1:-} file=\\${$1_FILE:-}"; [ -z "$file" ] || value=$(cat "$file"); printf %s "$value"; }';

const CLIENTS: Record<DatabaseKind, string> = {
  postgres: `${SECRET}
    for bin in /usr/lib/postgresql/*/bin; do PATH=$PATH:$bin; done
    user=$(secret POSTGRES_USER); name=$(secret POSTGRES_DB); password=$(secret POSTGRES_PASSWORD)
    export PGUSER="\${user:-postgres}" PGPASSWORD="\${password:-$(secret POSTGRESQL_PASSWORD)}" PGCONNECT_TIMEOUT=5
    export PGDATABASE="\${name:-\${user:-postgres}}"
    exec psql -X -w -v ON_ERROR_STOP=1 "$@"`,
  mysql: `${SECRET}
    user=root; password=$(secret MARIADB_ROOT_PASSWORD); password=\${password:-$(secret MYSQL_ROOT_PASSWORD)}
    if [ -z "$password" ] && [ -n "$(secret MARIADB_RANDOM_ROOT_PASSWORD)$(secret MYSQL_RANDOM_ROOT_PASSWORD)" ]; then
      user=\${MARIADB_USER:-$MYSQL_USER}; password=$(secret MARIADB_PASSWORD); password=\${password:-$(secret MYSQL_PASSWORD)}
    fi
    MYSQL_PWD=$password exec "$(command -v mariadb || command -v mysql)" --user="$user" --connect-timeout=5 "$@"`,
  redis: `${SECRET}
    password=\${CLAUDEOPS_PASSWORD:-$(secret REDIS_PASSWORD)}
    [ -z "$password" ] || export REDISCLI_AUTH="$password" VALKEYCLI_AUTH="$password"
    exec "$(command -v redis-cli || command -v valkey-cli || command -v keydb-cli)" "$@"`,
};

/** Runs the database's client with these arguments, and gives what it printed. Throws if it fails. */
export async function runClient(
  target: DockerService,
  container: Inspected,
  kind: keyof typeof CLIENTS,
  args: string[],
  timeout = 20 * SECOND,
) {
  if (container.State.Paused) throw new Error(`${target.service.name} is paused`);
  if (!isUp(container)) throw new Error(`${target.service.name} is not running`);
  const password = /--requirepass[ =]+["']?([^\s"'$]+)/.exec(textsOf(container.Config.Cmd).join(" "))?.[1];
  const run = (user?: string) =>
    execIn(target.engine, container, {
      argv: ["sh", "-c", CLIENTS[kind], "sh", ...args],
      user,
      timeout,
      env: password ? [`CLAUDEOPS_PASSWORD=${password}`] : [],
    });
  let output = await run();
  // psql's status 2 is a refused login. Debian's own set-up knows only the system user of the same name.
  if (kind === "postgres" && output.code === 2)
    output = await run("postgres").then((second) => (succeeded(second) ? second : output));
  if (/too many (clients|connections)|max number of clients/i.test(output.stderr))
    throw new Error(
      "every connection is taken, the administrator's too. Restarting the service that holds them frees them",
    );
  if (!succeeded(output)) throw new Error(whyFailed(output));
  return output.stdout;
}
