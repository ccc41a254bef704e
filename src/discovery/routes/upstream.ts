import { groupBy } from "../../text/lists.ts";
import { unique } from "../../text/words.ts";
import type { Route } from "../inventory.ts";
import type { Found, Scan } from "../scan.ts";
import { publishersAt } from "./publishers.ts";
import { addRoute, servicesRouted } from "./route.ts";

/** Names that login gates go by. `chain-no-auth` is the usual name for the opposite. */
export const looksGated = (name: string): boolean =>
  /auth|sso|login|vouch|keycloak|pocket-?id/i.test(name) && !/no[-_]?auth|bypass/i.test(name);

/** The one service in the repo that runs the given proxy, on `host` if that is known. */
export function proxyOf(scan: Scan, image: RegExp, host?: string): Found | undefined {
  const all = scan.services.filter((service) => !service.dormant && image.test(service.image ?? service.key));
  const near = all.filter((service) => service.host === host);
  if (near.length === 1) return near[0];
  return all.length === 1 ? all[0] : undefined;
}

const active = (services: Found[]) => services.filter((service) => !service.dormant);

function labelOf({ url }: Route): string {
  const { hostname } = new URL(url);
  return /^[\d.]+$/.test(hostname) || hostname.split(".").length < 3 ? hostname : (hostname.split(".")[0] ?? "");
}

function named(scan: Scan, route: Route, name: string): Found | undefined {
  const all = active(scan.marked(name));
  const near = (service: Found) => route.source.file.startsWith(service.source.file.replace(/[^/]*$/, ""));
  return all.find(near) ?? (all.length === 1 ? all[0] : undefined);
}

const namedAfter = (scan: Scan, route: Route): Found =>
  named(scan, route, labelOf(route)) ??
  scan.add(labelOf(route), new URL(route.url).hostname.split(".")[1] ?? scan.repo.name, route.source);

function parseUpstream(upstream: string) {
  const [, scheme, address = "", port] = /^(?:([\w+]+):\/\/)?(\[[^\]]*\]|[^:/]*)(?::(\d+))?/.exec(upstream) ?? [];
  const usual = scheme === "https" ? 443 : 80;
  return { address: address.replace(/^\[|\]$/g, ""), port: Number(port ?? usual), hasPort: Boolean(port) };
}

/** The container that publishes the port to which the route leads. */
function publisherOf(scan: Scan, route: Route, upstream: string, proxy: Found | undefined): Found | undefined {
  const { address, port, hasPort } = parseUpstream(upstream);
  const { services, isGuess } = publishersAt(scan, address, port, proxy);
  const namesake = named(scan, route, labelOf(route));
  // Any router or printer answers on the usual ports. A container behind a VPN has its port published by another.
  if ((!hasPort && (isGuess || !address)) || (namesake && (isGuess || namesake.sharedNetwork))) return undefined;
  const [service, second] = services;
  if (second && !namesake) {
    const message = `${route.url} leads to port ${port}, which several containers publish, so it is watched by itself. Give the URL to one of them in a Services table in CLAUDE-OPS.md`;
    scan.warn(route.source, message);
  }
  if (second) return services.find(({ key, container }) => [key, container].includes(labelOf(route)));
  if (service && isGuess) scan.guessedRoutes.push({ service, route, address, port, proxy });
  return service;
}

function give(scan: Scan, service: Found, route: Route, proxy: Found | undefined): void {
  addRoute(scan, service, route);
  if (proxy && proxy !== service) service.via = proxy;
}

/** Gives a route from a proxy's own file to the service behind it, or to a new one named after the route. */
export function attachRoute(scan: Scan, route: Route, upstream: string | undefined, proxy: Found | undefined): void {
  const behind = (target: string) =>
    named(scan, route, parseUpstream(target).address) ?? publisherOf(scan, route, target, proxy);
  const service =
    active(servicesRouted(scan, route.url))[0] ??
    (upstream === undefined ? proxy : behind(upstream)) ??
    namedAfter(scan, route);
  give(scan, service, route, proxy);
}

/** Where routes lead to one port on several machines, nothing tells which of those runs the container. */
export async function withdrawRivalGuesses(scan: Scan): Promise<void> {
  const places = groupBy(scan.guessedRoutes, ({ service, port }) => `${service.group}/${service.key}:${port}`);
  const rivals = [...places.values()].filter((guesses) => unique(guesses.map(({ address }) => address)).length > 1);
  for (const { service, route, proxy } of rivals.flat()) {
    service.routes = service.routes.filter(({ url }) => url !== route.url);
    if (!service.routes.length) service.via = undefined;
    give(scan, namedAfter(scan, route), route, proxy);
  }
}
