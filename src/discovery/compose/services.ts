import { isIP } from "node:net";
import { basename, dirname, join, posix } from "node:path";
import { yieldToEventLoop } from "../../repos/event-loop.ts";
import { dig, type Fields, fieldsOf, isFields, itemsOf, textOf, textsOf } from "../../text/shapes.ts";
import { HOLE } from "../../text/variables.ts";
import { listOf, unique } from "../../text/words.ts";
import type { Deployment, Found, Scan } from "../scan.ts";
import { commandWords, pairs, publishedPorts } from "./container.ts";
import { dependencies, type ProjectLoader } from "./load.ts";

export interface Project {
  file: string;
  loader: ProjectLoader;
  variables: Record<string, string>;
  deployment: Deployment | undefined;
  /** What its folder's name says of its host. */
  byPath: Deployment | undefined;
  standard: boolean;
  /** It lies in the folder of another project, to which it may be an optional part. */
  nested?: boolean;
}

const asProjectName = (name: string) => name.toLowerCase().replace(/^[^a-z0-9]+|[^a-z0-9_-]/g, "");

/** The project's name, and the group that tells its services from others of their name. */
function namesOf(scan: Scan, { file, loader, variables, deployment, byPath, standard }: Project) {
  const folder = dirname(file);
  const explicit = [variables.COMPOSE_PROJECT_NAME, loader.name].find((name) => name && !name.includes(HOLE));
  const byFolder = asProjectName(explicit ?? (folder === "." ? scan.repo.name : basename(folder)));
  const given = deployment?.files ? deployment.project : (explicit ?? deployment?.project);
  const role = /(?:^|\/)roles\/(?:.+\/)?([^/]+)\/(?:templates|files)$/.exec(folder)?.[1];
  const project = asProjectName(given ?? role ?? byFolder);
  const stem = basename(file).replace(/^(docker-)?compose[._-]?|\.?(ya?ml|json)?(\.j2)?$/gi, "");
  const groupOf = (name: string) => (standard || explicit ? name : stem || name);
  const host = deployment?.host;
  const hostGroup = host && isIP(host) ? (deployment?.label ?? host.replace(/\W/g, "-")) : host?.split(".")[0];
  return {
    project,
    projectGuessed: !given && (folder === "." || !standard || Boolean(role)),
    group: hostGroup ?? groupOf(project),
    former: { group: byPath?.host?.split(".")[0] ?? groupOf(byFolder), project: byFolder },
  };
}

/** On the host's network, a container's own ports are the host's. */
function portsOf(fields: Fields) {
  if (fields.network_mode !== "host") return publishedPorts(fields.ports);
  const own = publishedPorts(fields.ports).map(({ target }) => target);
  return publishedPorts(
    [...own, ...textsOf(fields.expose)].map((port) => `${String(port).replace(/\/tcp$/, "")}:${port}`),
  );
}

const targetsOf = (entries: unknown, folder: string): string[] =>
  itemsOf(entries).flatMap((entry) => {
    const name = textOf(isFields(entry) ? (entry.target ?? entry.source) : entry);
    return name ? posix.resolve(folder, name) : [];
  });

function macAddressesOf(networks: unknown): Record<string, string> | undefined {
  const addresses = Object.entries(fieldsOf(networks)).map(([key, network]) => {
    const address = textOf(dig(network, "mac_address")) ?? "";
    return [key, /^([\da-f]{2}:){5}[\da-f]{2}$/i.test(address) ? address : ""];
  });
  return addresses.some(([, address]) => address) ? Object.fromEntries(addresses) : undefined;
}

const mountedBy = ({ volumes }: Fields, folder: string): string[] =>
  itemsOf(volumes).flatMap((volume) => {
    const source = textOf(isFields(volume) ? volume.source : volume)?.split(":")[0];
    return source?.startsWith(".") ? join(folder, source).replace(/\/$/, "") : [];
  });

function settingsOf(fields: Fields): Partial<Found> {
  const container = textOf(fields.container_name)?.trim() || undefined;
  const replicas = Number(dig(fields, "deploy", "replicas") ?? fields.scale);
  const [sharedNetwork, networkOwner] = /^(?:service|container):(.+)/.exec(textOf(fields.network_mode) ?? "") ?? [];
  const links = textsOf(fields.links).map((link) => link.split(":")[0] ?? link);
  const injected = [...targetsOf(fields.configs, "/"), ...targetsOf(fields.secrets, "/run/secrets")];
  return {
    container: container?.includes(HOLE) ? undefined : container,
    image: textOf(fields.image),
    ports: portsOf(fields),
    usesHostNetwork: fields.network_mode === "host" || undefined,
    dependsOn: unique([...Object.keys(dependencies(fields.depends_on)), ...links, ...textsOf(networkOwner)]),
    sharedNetwork,
    macAddresses: macAddressesOf(fields.networks),
    injected: injected.length ? injected : undefined,
    replicas: replicas > 1 ? replicas : undefined,
    mayBeSwarm: Object.keys(fieldsOf(fields.deploy)).some((key) => key !== "resources") || undefined,
    dormant: replicas === 0,
    labels: { ...pairs(dig(fields, "deploy", "labels")), ...pairs(fields.labels) },
    command: commandWords(fields.command),
  };
}

const hasUnreadablePorts = ({ port, ports }: Fields) =>
  port !== undefined || typeof ports === "string" || itemsOf(ports).some((one) => isFields(one) && !one.target);

const isComplete = (fields: Fields) => Boolean(fields.image ?? fields.build ?? fields.extends);

/** An override's base file may be one that is downloaded on the host. */
function warnOfFragments(scan: Scan, { services }: ProjectLoader): void {
  const fragments = [...services].filter(([, { fields }]) => !isComplete(fields));
  const source = fragments[0]?.[1].source;
  if (!source || !/override/.test(basename(source.file))) return;
  const names = listOf(fragments.map(([key]) => key));
  scan.warn(
    source,
    `no file in the repo gives an image, so these are not watched: ${names}. Add the file that this one overrides, or set CLAUDEOPS_ADOPT=watch`,
  );
}

/** Returns the names of those that are dormant. */
export async function addServices(scan: Scan, given: Project, isOff: boolean): Promise<string[]> {
  const { loader, variables, deployment, nested } = given;
  const { project, projectGuessed, group, former } = namesOf(scan, given);
  const definitions = [...loader.services].filter(([, { fields }]) => isComplete(fields));
  if (!isOff) warnOfFragments(scan, loader);
  const needs = definitions.flatMap(([, { fields }]) => Object.entries(dependencies(fields.depends_on)));
  const jobs = needs.filter(([, how]) => dig(how, "condition") === "service_completed_successfully");
  const active = variables.COMPOSE_PROFILES?.split(",").map((name) => name.trim());
  // Where every service has a profile, they are chosen on the command line and any may be running.
  const anyProfile = active ? active.includes("*") : !nested && definitions.every(([, { fields }]) => fields.profiles);
  const dormant: string[] = [];
  for (const [key, { fields, source, folder }] of definitions) {
    await yieldToEventLoop();
    const profiles = textsOf(fields.profiles);
    const enabled = anyProfile || !profiles.length || profiles.some((name) => active?.includes(name));
    const envFiles = itemsOf(fields.env_file).flatMap((item) => textOf(item) ?? textOf(dig(item, "path")) ?? []);
    const fromFiles = await scan.variables(...envFiles.map((path) => join(folder, path)));
    const settings = settingsOf(fields);
    const found = scan.add(key, group, source, {
      ...settings,
      former,
      mounted: mountedBy(fields, folder),
      host: deployment?.host,
      server: deployment?.server,
      compose: { project, key, projectGuessed },
      oneShot: jobs.some(([name]) => name === key) || /-job$/.test(textOf(dig(fields, "deploy", "mode")) ?? ""),
      dormant: isOff || !enabled || settings.dormant,
      environment: { ...fromFiles, ...pairs(fields.environment) },
    });
    if (hasUnreadablePorts(fields))
      scan.warn(
        source,
        `the ports of "${key}" cannot be read. Compose takes a list under "ports", such as - "8080:80"`,
      );
    scan.noteSettings({ ...found.environment, command: found.command.join(" ") });
    if (found.dormant) dormant.push(found.name);
    else scan.unset(loader.unset.get(key) ?? [], source);
  }
  return dormant;
}
