// What the engines know and the repos do not: labels with their variables filled in, and containers that no repo declares.
import { blankService, hasContainer, LOCAL, type Service } from "../discovery/inventory.ts";
import { wakesOn } from "../discovery/on-demand.ts";
import { caddyRoutes } from "../discovery/routes/caddy.ts";
import { homepageLinks } from "../discovery/routes/homepage.ts";
import { traefikRoutes } from "../discovery/routes/traefik.ts";
import { Scan } from "../discovery/scan.ts";
import { composeLabel, containersOf, HELPER_LABEL, isSwarmTask, nameOf } from "../hosts/containers.ts";
import type { Listed } from "../hosts/engine.ts";
import { isOwnContainer } from "../hosts/own-container.ts";
import { readCorrections } from "../repos/corrections.ts";
import { Quota } from "../repos/limits.ts";
import type { Listings, Place, Places } from "./placement.ts";

/** In the place of a repo's name. */
export const NO_REPO = "adopted";

export const isAdoptedSource = (file: string): boolean => file.startsWith("Docker on ");

function portsOf({ Ports }: Listed): Service["ports"] {
  const published = (Ports ?? []).filter(({ PublicPort, Type }) => PublicPort && Type === "tcp");
  // Each is listed once for IPv4 and once for IPv6.
  return published
    .filter(({ PublicPort }, i) => published.findIndex((other) => other.PublicPort === PublicPort) === i)
    .map(({ PublicPort, PrivatePort, IP = "" }) => ({
      published: PublicPort,
      target: PrivatePort,
      bind: /^[0.:]*$/.test(IP) ? undefined : IP,
    }));
}

/** By container ID. The readers of a repo's labels do the work, on a repo that has no files. */
async function routesIn(listed: Listed[]): Promise<Map<string, Place["routes"]>> {
  const blank = { files: [], runbooks: [], mcpServers: [], warnings: [] };
  const scan = new Scan({
    ...blank,
    name: NO_REPO,
    path: "/",
    corrections: readCorrections([], []),
    quota: new Quota(),
  });
  for (const one of listed.filter(({ State }) => State === "running"))
    scan.add(one.Id, "", scan.source(""), {
      image: one.Image,
      labels: one.Labels ?? {},
      ports: portsOf(one),
      command: one.Command.split(" "),
    });
  for (const read of [traefikRoutes, caddyRoutes, homepageLinks]) await read(scan);
  return new Map(scan.services.map(({ key, routes }) => [key, routes.map(({ url, gated }) => ({ url, gated }))]));
}

const placed = (service: Service, { project }: Partial<Place> = {}) =>
  service.compose && project ? { ...service, compose: { ...service.compose, project } } : service;

/** Notes each service's routes in its place, and gives the containers that belong to none. */
export async function claimContainers(
  services: Service[],
  listings: Listings,
  places: Places,
  whole = listings,
): Promise<Listings> {
  const unclaimed: Listings = new Map();
  for (const [host, listed] of listings) {
    const routes = await routesIn(whole.get(host) ?? []).catch(() => undefined);
    const claimed = new Set<Listed>();
    for (const service of services.filter(hasContainer)) {
      const place = places[service.name];
      const own = (place?.host ?? service.host) === host ? containersOf(placed(service, place), listed) : [];
      for (const one of own) claimed.add(one);
      if (place) place.routes = own.map(({ Id }) => routes?.get(Id)).find(Boolean) ?? place.routes;
    }
    const isOurs = (one: Listed) =>
      one.Labels?.[HELPER_LABEL] || isOwnContainer(nameOf(one)) || isOwnContainer(one.Id.slice(0, 12));
    unclaimed.set(
      host,
      listed.filter((one) => !claimed.has(one) && !isOurs(one) && composeLabel(one.Labels, "oneoff") !== "True"),
    );
  }
  return unclaimed;
}

function serviceOf(one: Listed, host: string, mode: Service["adopted"]): Service {
  const [project, key] = [composeLabel(one.Labels, "project"), composeLabel(one.Labels, "service")];
  const hasOwnName =
    !project || !key || !nameOf(one).replaceAll("_", "-").startsWith(`${project}-${key}`.replaceAll("_", "-"));
  const needs = composeLabel(one.Labels, "depends_on")?.split(",").filter(Boolean) ?? [];
  return {
    ...blankService(hasOwnName ? nameOf(one) : `${project}-${key}`, NO_REPO, { file: `Docker on ${host}` }),
    host,
    adopted: mode,
    container: hasOwnName ? nameOf(one) : undefined,
    compose: project && key ? { project, key, projectGuessed: false } : undefined,
    image: one.Image,
    ports: portsOf(one),
    usesHostNetwork: one.HostConfig?.NetworkMode === "host" && !one.Ports?.length,
    mayBeSwarm: isSwarmTask(one.Labels),
    wakesOn: wakesOn(one.Labels),
    dependsOn: needs.map((need) => need.split(":")[0] ?? ""),
  };
}

/**
 * The services for containers that no repo declares: those that run, and those of `before` that still exist. A stopped
 * container shows no ports, and a host that does not answer shows nothing, so those stay as they were.
 */
export function adopt(unclaimed: Listings, mode: Service["adopted"], before: Service[], taken: Set<string>): Service[] {
  const isKept = (service: Service) => {
    const listed = unclaimed.get(service.host ?? LOCAL);
    return !taken.has(service.name) && (!listed || containersOf(service, listed).length > 0);
  };
  const services = new Map(before.filter(isKept).map((service) => [service.name, { ...service, adopted: mode }]));
  for (const [host, listed] of unclaimed) {
    for (const one of listed.filter(({ State }) => State === "running" || State === "restarting")) {
      const service = serviceOf(one, host, mode);
      const isTaken = taken.has(service.name) || (services.get(service.name)?.host ?? host) !== host;
      const name = isTaken ? `${host}-${service.name}` : service.name;
      if (one.State === "running" || !services.has(name)) services.set(name, { ...service, name, adopted: mode });
    }
  }
  const all = [...services.values()];
  const nameIn = ({ compose, host }: Service, key: string) =>
    all.find(
      (other) =>
        other.host === host &&
        other.compose?.project === compose?.project &&
        [other.compose?.key, other.name].includes(key),
    )?.name ?? [];
  return all.map((service) => ({ ...service, dependsOn: service.dependsOn.flatMap((key) => nameIn(service, key)) }));
}
