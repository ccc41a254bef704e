// Finds the databases that a service may use.
import { hasContainer } from "../../discovery/inventory.ts";
import { composeLabel, containersOf, HELPER_LABEL, nameOf } from "../../hosts/containers.ts";
import type { Inspected, Listed } from "../../hosts/engine.ts";
import { hostnameIn } from "../../text/addresses.ts";
import { textsOf } from "../../text/shapes.ts";
import { databaseKindOf } from "./databases.ts";
import { isSystemMount } from "./mounts.ts";
import { schemaHashOf } from "./schema-hashes.ts";
import type { DockerService } from "./service.ts";
import { environmentOf } from "./service.ts";

/** For each mount, its settings files with their content in Base64. */
type SettingsFiles = Record<string, { content?: string }[]>;

/** The name of a setting that says where a database is. */
const DATABASE_ADDRESS =
  /(^|[_.-])(DB|DATABASE|SQL|POSTGRES(QL)?|PG|MYSQL|MARIADB|MONGO(DB)?|MSSQL)[_.-]*(HOST(NAME)?|ADDR(ESS)?|URL|URI|DSN|SERVER)$/i;
const DATABASE_URL = /\b(?:postgres(?:ql)?|pgsql|mysql|mariadb|mongodb|mssql|sqlserver)(?:\+\w+)?:\/\/[^\s"']+/gi;
const SETTING = /^[\s"'-]*([\w.-]+)["']?\s*(?:=>|[:=])\s*["']?([^\s"',;]+)/gm;

function settingsTextOf(container: Inspected, files: SettingsFiles): string {
  const { Cmd, Entrypoint } = container.Config;
  const contents = Object.values(files)
    .flat()
    .map(({ content }) => Buffer.from(content ?? "", "base64").toString());
  const variables = Object.entries(environmentOf(container)).map(([name, value]) => `${name}=${value}`);
  return [...variables, ...textsOf(Entrypoint), ...textsOf(Cmd), ...contents]
    .join("\n")
    .replace(/^\s*(#|;|\/\/).*/gm, "");
}

/** The hosts that its settings plainly call a database. */
function hostsNamedIn(text: string): string[] {
  const byName = [...text.matchAll(SETTING)].flatMap(([, name = "", value = ""]) =>
    DATABASE_ADDRESS.test(name) && !/^(sqlite|file|redis|[/$])/.test(value) ? value.replace(/^jdbc:/, "") : [],
  );
  return [...byName, ...(text.match(DATABASE_URL) ?? [])].flatMap((address) => hostnameIn(address) ?? []);
}

function namesOf(listed: Listed, { NetworkSettings }: Inspected): string[] {
  const endpoints = Object.values(NetworkSettings.Networks ?? {});
  const onNetworks = endpoints.flatMap(({ Aliases, IPAddress }) => [...textsOf(Aliases), IPAddress]);
  return [nameOf(listed), composeLabel(listed.Labels, "service"), ...onNetworks].flatMap(
    (name) => name?.toLowerCase() || [],
  );
}

const networksOf = ({ NetworkSettings }: Listed | Inspected) =>
  Object.keys(NetworkSettings?.Networks ?? {}).filter((name) => name !== "none");

/**
 * For each database that the service may use, the hash of its schema, or null where that cannot be read. A Compose file
 * need not say what depends on what, so every database of the same project counts. So does one of another project that
 * it can reach, if its settings have that one's name, or if it may keep settings in a writable mount.
 */
export async function schemasUsedBy(
  target: DockerService,
  container: Inspected,
  files: SettingsFiles,
): Promise<Record<string, string | null>> {
  if (databaseKindOf(container)) return {};
  const { service, scope, engine } = target;
  const text = settingsTextOf(container, files);
  const words = new Set(text.toLowerCase().match(/[\w.-]+/g));
  const unplaced = new Set(hostsNamedIn(text));
  const hasUnseenSettings = container.Mounts.some((mount) => mount.RW && !isSystemMount(mount));
  const declared = [...scope.plan.services.values()].filter(
    (other) => other.host === service.host && hasContainer(other),
  );
  const project = composeLabel(container.Config.Labels, "project");
  const all = (await engine.list()).filter(({ Id, Labels }) => Id !== container.Id && !Labels?.[HELPER_LABEL]);
  const dependencies = declared
    .filter(({ name }) => service.dependsOn.includes(name))
    .flatMap((one) => containersOf(one, all));
  const schemas: Record<string, string | null> = {};
  for (const listed of all) {
    const isOwn = dependencies.includes(listed) || (project && composeLabel(listed.Labels, "project") === project);
    const shared = networksOf(listed).filter((name) => networksOf(container).includes(name));
    const isAtItsPort = listed.Ports?.some(({ PublicPort }) => PublicPort && words.has(String(PublicPort)));
    if (!isOwn && !shared.length && !isAtItsPort) continue;
    // From the engine's cache, since a large project would otherwise be inspected once for each of its services.
    const its = await engine.inspect(listed).catch(() => undefined);
    const kind = its && databaseKindOf(its);
    if (!its || !kind) continue;
    const names = namesOf(listed, its);
    const mayUse = hasUnseenSettings && shared.some((name) => name !== "bridge" && name !== "host");
    if (!isOwn && !mayUse && !isAtItsPort && !names.some((name) => words.has(name))) continue;
    if (isOwn || shared.length) for (const name of names) unplaced.delete(name);
    if (kind === "redis") continue;
    // A container that no repo declares is never entered.
    const owner = declared.find((other) => containersOf(other, [listed]).length);
    const hash = owner && kind !== "other" && (await schemaHashOf(target.targetOf(owner), its, kind).catch(() => null));
    schemas[owner?.name ?? nameOf(listed)] = hash || null;
  }
  return { ...Object.fromEntries([...unplaced].map((host) => [host, null])), ...schemas };
}
