import { join } from "node:path";
import { yieldToEventLoop } from "../repos/event-loop.ts";
import { type Repo, servicesProbedIn } from "../repos/repo.ts";
import type { Warning } from "../repos/source.ts";
import { didYouMean, wildcard } from "../text/words.ts";
import { ansibleContainers } from "./ansible/containers.ts";
import { ansibleDeployments } from "./ansible/deployments.ts";
import { ansibleHosts } from "./ansible/hosts.ts";
import { noteUnwatchedUnits } from "./ansible/units.ts";
import { composeProjects } from "./compose/projects.ts";
import { gatusChecks } from "./gatus.ts";
import { findHost, type Host, hasContainer, type Inventory, LOCAL, type Service } from "./inventory.ts";
import { komodoStacks, placeOnServers } from "./komodo.ts";
import { kubernetes } from "./kubernetes.ts";
import { applyManifest, type KnownNames, nameServices } from "./naming.ts";
import { quadlets } from "./quadlet.ts";
import { caddyRoutes } from "./routes/caddy.ts";
import { cloudflaredRoutes } from "./routes/cloudflared.ts";
import { homepageLinks } from "./routes/homepage.ts";
import { nginxRoutes } from "./routes/nginx.ts";
import { traefikRoutes } from "./routes/traefik.ts";
import { withdrawRivalGuesses } from "./routes/upstream.ts";
import { type Found, Scan } from "./scan.ts";
import { noteIfEmpty, noteUnread, portClashes } from "./unread.ts";

/** In order: later sources use the hosts and containers that earlier ones found. */
const SOURCES = [
  ansibleHosts,
  ansibleDeployments,
  komodoStacks,
  composeProjects,
  ansibleContainers,
  quadlets,
  traefikRoutes,
  caddyRoutes,
  nginxRoutes,
  kubernetes,
  cloudflaredRoutes,
  withdrawRivalGuesses,
  homepageLinks,
  gatusChecks,
];

export interface Discovery extends Inventory {
  warnings: Warning[];
  /** Names and values from the repos' environment files, so that the secret ones can be masked. */
  settings: [string, string][];
  /** What the repos declare to be secret, under any name. */
  secretFiles: string[];
  secretValues: string[];
  unread: string[];
  filesRead: string[];
  /** For each repo, what its `.env` and discovery blocks give to `${VAR}` in its runbooks. */
  variables: Record<string, Record<string, string>>;
}

/** What the repos declare. It reads their files and does nothing else. New names are added to `names`. */
export async function discover(repos: Repo[], names: KnownNames = {}): Promise<Discovery> {
  const result: Discovery = {
    hosts: [],
    services: [],
    warnings: [],
    settings: [],
    secretFiles: [],
    secretValues: [],
    unread: [],
    filesRead: [],
    variables: {},
  };
  const { warnings } = result;
  const hosts = new Map<string, Host>();
  const found: Found[] = [];
  const unwanted = new Map<string, string[]>();
  for (const repo of repos) {
    const scan = new Scan(repo);
    for (const source of SOURCES) {
      if (!repo.quota.spent) await source(scan).catch((error) => scan.fault("", error));
      await yieldToEventLoop();
    }
    applyManifest(repo, scan.services, warnings);
    await noteUnread(scan);
    if (!repo.quota.spent) await noteUnwatchedUnits(scan).catch((error) => scan.fault("", error));
    noteIfEmpty(scan);
    for (const file of scan.unread) result.unread.push(scan.source(file).file);
    for (const file of scan.filesRead()) result.filesRead.push(join(repo.path, file));
    for (const service of scan.services) {
      if (hasContainer(service)) service.host ??= scan.corrections.host;
      found.push(service);
    }
    for (const { host } of scan.ansibleHosts) if (!hosts.has(host.name)) hosts.set(host.name, host);
    for (const { name, source, ...row } of repo.manifest?.hosts ?? []) {
      const inferred = hosts.get(name);
      const address = row.address ?? inferred?.address ?? name;
      const [port, user] = [row.port ?? inferred?.port ?? 22, row.user ?? inferred?.user];
      if (name !== LOCAL)
        hosts.set(name, { ...inferred, name, address, port, user, repo: repo.name, source, declared: true });
    }
    unwanted.set(repo.name, scan.corrections.ignore_services);
    result.variables[repo.name] = await scan.variables(".env");
    for (const setting of scan.settings.values()) result.settings.push(setting);
    for (const file of scan.secretFiles) result.secretFiles.push(file);
    for (const value of scan.secretValues) result.secretValues.push(value);
    for (const warning of [...repo.warnings, ...scan.warnings()]) warnings.push(warning);
  }
  for (const host of hosts.values()) {
    if ([host.address, host.user ?? "user"].every((part) => /^[\p{L}\d_:][\p{L}\d_.:@%$-]*$/u.test(part))) {
      result.hosts.push(host);
    } else warnings.push({ ...host.source, message: `the address or user of the host "${host.name}" is not valid` });
  }
  placeOnServers(found, result.hosts, warnings);
  const wanted = ({ repo, name }: Service) => !unwanted.get(repo)?.some((pattern) => wildcard(pattern, name));
  const probed = repos.flatMap(({ runbooks }) => runbooks.flatMap(servicesProbedIn));
  result.services = nameServices(found, names, probed, warnings).filter(wanted);
  for (const service of result.services) placeOnHost(service, result.hosts, warnings);
  warnings.push(...portClashes(result.services).slice(0, 10));
  return result;
}

function placeOnHost(service: Service, hosts: Host[], warnings: Warning[]): void {
  const { host } = service;
  if (host === undefined) {
    if (hasContainer(service) || service.ports.length || service.unit) {
      Object.assign(service, { host: LOCAL, hostGuessed: true });
    }
    return;
  }
  service.host = findHost(hosts, host)?.name ?? (/^local(host)?$/i.test(host) ? LOCAL : host);
  if (service.host !== LOCAL && !findHost(hosts, host)) {
    const hint = didYouMean(
      host,
      hosts.map(({ name }) => name),
    );
    const message = `"${service.name}" runs on "${host}", which no Hosts table or inventory lists${hint}`;
    warnings.push({ ...service.source, message });
  }
}
