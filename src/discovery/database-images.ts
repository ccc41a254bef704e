export type DatabaseKind = "postgres" | "mysql" | "redis";

const KINDS: [DatabaseKind | "other", RegExp][] = [
  ["postgres", /\b(postgres(ql)?|postgis|pgvector|pgvecto|timescaledb|pgautoupgrade)\b(?!.*(exporter|backup|rest))/],
  ["mysql", /\b(mysqld?|mariadbd?|percona)\b(?!.*(exporter|backup))/],
  ["redis", /\b(redis|valkey|keydb)\b(?!.*(exporter|commander|insight))/],
  [
    "other",
    /\b(mongod?|mongodb|elasticsearch|opensearch|clickhouse|cassandra|couchdb|influxdb|neo4j|cockroach|meilisearch|mssql)\b(?!.*(exporter|express))/,
  ],
];

/** Which database this is, going by the name of its image and of the programs that it starts. */
export function databaseKindByName(image: string, programs: string[] = []): DatabaseKind | "other" | undefined {
  const names = [image.replace(/^.*\/|[:@].*$/g, ""), ...programs];
  return KINDS.find(([, pattern]) => names.some((name) => pattern.test(name)))?.[0];
}

export const isDataStore = ({ image = "" }: { image?: string }): boolean =>
  Boolean(databaseKindByName(image)) || image.includes("memcached");
