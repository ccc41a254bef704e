import { setTimeout as delay } from "node:timers/promises";
import { hasContainer, type Inventory, LOCAL, type Route, type Service } from "../discovery/inventory.ts";
import { wakesOn } from "../discovery/on-demand.ts";
import { type Launch, launchOf } from "../hosts/compose.ts";
import { containersOf, isSwarmTask, runningProject } from "../hosts/containers.ts";
import type { Listed } from "../hosts/engine.ts";
import type { Hosts } from "../hosts/hosts.ts";
import { hostnameIn } from "../text/addresses.ts";
import { SECOND } from "../text/units.ts";
import { looseMatches } from "./loose-match.ts";

/** Where each service's containers were last found, which stands while they are gone or their host is. */
export type Places = Record<string, Place>;

export interface Place extends Launch {
  host: string;
  project?: string;
  isLooseMatch?: boolean;
  isSwarm?: boolean;
  wakesOn?: Service["wakesOn"];
  /** From the labels of its container. */
  routes?: Pick<Route, "url" | "gated">[];
  /** The port that its container was seen to listen on, and that container's ID. */
  listens?: { port: number; container: string };
}

/** By host, for the engines that answered. */
export type Listings = Map<string, Listed[]>;

/** A Compose file never says where it runs, so the engines are asked. What is found is added to `places`. */
export async function findContainers(
  { services, hosts }: Inventory,
  access: Hosts,
  places: Places,
  everywhere: boolean,
): Promise<Listings> {
  const wanted = services.filter(hasContainer);
  const listings = new Map<string, Listed[]>();
  const ask = async (names: string[]) => {
    const done = new AbortController();
    const asking = names
      .filter((name) => !access.noEngine(name))
      .map((name) =>
        access
          .engine(name)
          .list()
          .then(
            (listed) => listings.set(name, listed),
            () => {},
          ),
      );
    await Promise.race([Promise.all(asking), delay(5 * SECOND, undefined, done).catch(() => {})]);
    done.abort();
  };
  const candidates = (service: Service) => (service.hostGuessed ? [...listings.keys()] : [service.host ?? LOCAL]);
  const look = (service: Service, project: string | undefined, isLoose?: boolean) => {
    const compose = service.compose && project ? { ...service.compose, project } : service.compose;
    const on = (host: string) => containersOf({ ...service, compose }, listings.get(host) ?? []);
    const found = candidates(service).filter((host) => on(host).length);
    const running = found.filter((host) => on(host).some(({ State }) => State === "running"));
    const last = places[service.name]?.host;
    // A service whose own host is silent has not moved to a namesake elsewhere.
    if (last && !listings.has(last) && hosts.some(({ name }) => name === last)) return true;
    const choices = running.length ? running : found;
    const host = choices.find((name) => name === last) ?? choices[0];
    if (!host) return false;
    const { routes, listens, isLooseMatch } = places[service.name] ?? {};
    const labels = on(host)[0]?.Labels;
    const how = { isLooseMatch: isLoose ?? Boolean(project && isLooseMatch), isSwarm: isSwarmTask(labels) };
    places[service.name] = { host, project, routes, listens, ...how, ...launchOf(labels), wakesOn: wakesOn(labels) };
    return true;
  };
  if (!wanted.length && !everywhere) return listings;
  await ask([LOCAL]);
  const elsewhere = wanted.filter(
    (service) =>
      service.host !== LOCAL ||
      (service.hostGuessed && !look(service, places[service.name]?.project)) ||
      places[service.name]?.host !== LOCAL,
  );
  const anywhere = everywhere || elsewhere.some(({ hostGuessed }) => hostGuessed);
  await ask(hosts.map(({ name }) => name).filter((name) => anywhere || elsewhere.some(({ host }) => host === name)));
  const lost = wanted.filter((service) => !look(service, undefined) && !look(service, places[service.name]?.project));
  const claimed = new Set(wanted.flatMap(({ compose }) => compose?.project ?? []));
  const projects = new Map<string, Service[]>();
  for (const service of lost.filter(({ compose }) => compose?.projectGuessed)) {
    const key = `${service.repo}/${service.compose?.project}`;
    projects.set(
      key,
      wanted.filter((other) => `${other.repo}/${other.compose?.project}` === key),
    );
  }
  for (const members of projects.values()) {
    for (const listed of listings.values()) {
      const project = runningProject(members, listed, claimed);
      if (project)
        for (const service of members.filter((member) => lost.includes(member))) look(service, project, false);
    }
  }
  const stillLost = lost.filter((service) => !look(service, places[service.name]?.project));
  const taken = new Set(
    wanted.flatMap((service) =>
      stillLost.includes(service) ? [] : (places[service.name]?.project ?? service.compose?.project ?? []),
    ),
  );
  // One that was surely matched before, and is gone, has not become its namesake in another project.
  for (const { service, project, isLoose } of looseMatches(stillLost, [...listings.values()].flat(), taken))
    if (!isLoose || places[service.name]?.isLooseMatch !== false) look(service, project, isLoose);
  return listings;
}

/** The services on the hosts where they were found, without the dormant ones that never were. */
export function applyPlaces(services: Service[], places: Places, hosts: Inventory["hosts"]): Service[] {
  return services.flatMap((service) => {
    const place = hasContainer(service) && Object.hasOwn(places, service.name) ? places[service.name] : undefined;
    if (!place) return service.dormant ? [] : [service];
    const known = place.host === LOCAL || hosts.some(({ name }) => name === place.host);
    const compose = service.compose && { ...service.compose, project: place.project ?? service.compose.project };
    const host = service.hostGuessed && known ? place.host : service.host;
    const isRouted = (url: string) => service.routes.some((route) => hostnameIn(route.url) === hostnameIn(url));
    const learned = (place.routes ?? [])
      .filter(({ url }) => !isRouted(url))
      .map((route) => ({ ...route, source: service.source }));
    const seen = {
      routes: service.routes.some(({ declared }) => declared) ? service.routes : [...service.routes, ...learned],
      isLooseMatch: place.isLooseMatch,
      mayBeSwarm: service.mayBeSwarm || place.isSwarm,
      listensOn: place.listens?.port,
      wakesOn: service.wakesOn ?? place.wakesOn,
    };
    return [{ ...service, ...seen, compose, host, hostGuessed: false, dormant: false }];
  });
}
