import type { Service } from "../../discovery/inventory.ts";
import { hasContainer } from "../../discovery/inventory.ts";
import { containersOf } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import { hostnameIn } from "../../text/addresses.ts";
import { SECOND } from "../../text/units.ts";
import { databaseKindOf, runClient } from "./databases.ts";
import type { DockerService } from "./service.ts";
import { environmentOf } from "./service.ts";

// A hash of a database's schema, by which a migration shows.

const MAX_DATABASES = 20;
const TIMEOUT = 5 * SECOND;

const POSTGRES = `select md5(coalesce(string_agg(line, ',' order by line), '')) from (
  select concat_ws(' ', n.nspname, c.relname, c.relkind, a.attname, format_type(a.atttypid, a.atttypmod), a.attnotnull) line
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  left join pg_attribute a on a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped
  where n.nspname !~ '^(pg_|information_schema)'
  union all select conname::text from pg_constraint where connamespace <> 'pg_catalog'::regnamespace
  union all select query_to_xml(format('select * from %I.%I', schemaname, tablename), true, true, '')::text
  from pg_tables where tablename ~* 'migrations?$|alembic_version|schema_(version|history)') lines`;

const MYSQL = `select count(*), sum(crc32(concat_ws(' ', table_schema, table_name, column_name, column_type, is_nullable, column_key)))
  from information_schema.columns where table_schema not in ('mysql', 'sys', 'information_schema', 'performance_schema')`;

/** Variables that say where a database is. */
const DATABASE_ADDRESS =
  /(^|_)(DB|DATABASE|POSTGRES(QL)?|PG|MYSQL|MARIADB|MONGO(DB)?)_*(HOST(NAME)?|URL|URI|DSN|SERVER)$/i;

async function schemaOf(target: DockerService, container: Inspected, kind: "postgres" | "mysql"): Promise<string> {
  if (kind === "mysql") return target.hash(await runClient(target, container, kind, ["-NBe", MYSQL], TIMEOUT));
  const query = (sql: string, ...more: string[]) => runClient(target, container, kind, ["-Atc", sql, ...more], TIMEOUT);
  const names = (await query("select datname from pg_database where datallowconn and not datistemplate order by 1"))
    .trim()
    .split("\n");
  if (names.length > MAX_DATABASES) throw new Error("there are too many databases");
  const hashes = await Promise.all(names.map((name) => query(POSTGRES, "-d", name)));
  return target.hash([...names, ...hashes].join());
}

const hostsNamedBy = (container: Inspected) =>
  Object.entries(environmentOf(container)).flatMap(([name, value]) =>
    DATABASE_ADDRESS.test(name) && !/^(sqlite|file|redis|\/)/.test(value)
      ? (hostnameIn(value.replace(/^jdbc:/, "")) ?? [])
      : [],
  );

/**
 * For each database that the service may use, the hash of its schema, or null where that cannot be read. A Compose file
 * need not say what depends on what, so every database of the same project counts.
 */
export async function schemasUsedBy(
  target: DockerService,
  container: Inspected,
): Promise<Record<string, string | null>> {
  const { service, scope } = target;
  if (databaseKindOf(container)) return {};
  const named = hostsNamedBy(container);
  const isNamed = (other: Service, host: string) => [other.name, other.container, other.compose?.key].includes(host);
  const others = [...scope.plan.services.values()].filter(
    (other) => other.name !== service.name && hasContainer(other),
  );
  const near = others.filter(
    (other) =>
      service.dependsOn.includes(other.name) ||
      (service.compose && other.compose?.project === service.compose.project) ||
      named.some((host) => isNamed(other, host) && other.host === service.host),
  );
  const schemas: Record<string, string | null> = {};
  for (const host of named.filter((one) => !near.some((other) => isNamed(other, one)))) schemas[host] = null;
  for (const other of near) {
    const database = target.targetOf(other);
    // From the engine's cache, since a large project would otherwise be inspected once for each of its services.
    const [listed] = containersOf(other, await database.engine.list());
    const its = listed && (await database.engine.inspect(listed));
    const kind = its && databaseKindOf(its);
    if (kind === "other") schemas[other.name] = null;
    if (its && (kind === "postgres" || kind === "mysql"))
      schemas[other.name] = await schemaOf(database, its, kind).catch(() => null);
  }
  return schemas;
}
