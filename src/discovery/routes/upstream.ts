import { isIP } from "node:net";
import { isInside } from "../../repos/files.ts";
import type { Source } from "../../repos/source.ts";
import { groupBy } from "../../text/lists.ts";
import { unique } from "../../text/words.ts";
import type { Forward, Route } from "../inventory.ts";
import type { Found, Scan } from "../scan.ts";
import { isOwnMachine, publishersAt } from "./publishers.ts";
import { addForward, addRoute, putBehind, servicesRouted } from "./route.ts";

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

/** The one service that mounts a proxy's file. An app may run the same image as the proxy in front of it. */
export function readerOf(scan: Scan, file: string, image: RegExp): Found | undefined {
  const mounting = active(scan.services).filter(({ mounted }) => mounted?.some((path) => isInside(path, file)));
  const runsIt = (service: Found) => image.test(service.image ?? service.key);
  // A proxy with plug-ins is built under any name. A backup mounts whole folders.
  const mountsJustIt = ({ mounted }: Found) => mounted?.includes(file);
  return [mounting.filter(runsIt), mounting.filter(mountsJustIt)].find(({ length }) => length === 1)?.[0];
}

function labelOf({ url }: Route): string {
  const { hostname } = new URL(url);
  return /^[\d.]+$/.test(hostname) || hostname.split(".").length < 3 ? hostname : (hostname.split(".")[0] ?? "");
}

function named(scan: Scan, route: Pick<Route, "source">, name: string): Found | undefined {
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
  putBehind(proxy, service);
}

/** The container that an upstream names. The port is noted, so that it can be asked there too. */
function containerAt(scan: Scan, source: Source, upstream: string): Found | undefined {
  const { address, port } = parseUpstream(upstream);
  const service = named(scan, { source }, address);
  if (service) service.routedPorts = unique([...(service.routedPorts ?? []), port]);
  return service;
}

/** Gives the route of one path on a site to the container behind it, if that is known. */
export function attachPath(scan: Scan, route: Route, upstream: string, proxy: Found | undefined): boolean {
  const service = containerAt(scan, route.source, upstream) ?? surePublisherOf(scan, upstream, proxy);
  if (!service) return false;
  const host = `${new URL(route.url).origin}/`;
  if (!service.routes.some(({ url }) => `${url}/`.startsWith(host))) give(scan, service, route, proxy);
  return true;
}

function surePublisherOf(scan: Scan, upstream: string, proxy: Found | undefined): Found | undefined {
  const { address, port, hasPort } = parseUpstream(upstream);
  const { services, isGuess } = publishersAt(scan, address, port, proxy);
  return hasPort && !isGuess && services.length === 1 ? services[0] : undefined;
}

/** What the repo does not declare is still not the proxy, so it is watched under a name of its own. */
function strangerAt(scan: Scan, upstream: string, proxy: Found, source: Source): Found | undefined {
  const { address, port } = parseUpstream(upstream);
  // A socket, or a port of the proxy's own container.
  if (!/^[\w.-]+$/.test(address) || /^(unix|localhost|127\.0\.0\.1)$/.test(address)) return undefined;
  const name =
    isIP(address) || isOwnMachine(address) ? `${address.replace(/\W/g, "-")}-${port}` : address.split(".")[0];
  return name ? (named(scan, { source }, name) ?? scan.add(name, proxy.group, source)) : undefined;
}

/** Gives a port of a proxy, or a path there, to the service behind it. */
export function attachForward(
  scan: Scan,
  forward: Omit<Forward, "to">,
  upstream: string,
  proxy: Found | undefined,
): void {
  if (!proxy) return;
  const { port, path, source } = forward;
  if (proxy.forwardsTo?.some((one) => one.port === port && one.path === path)) return;
  const known = containerAt(scan, source, upstream) ?? surePublisherOf(scan, upstream, proxy);
  if (!known && /^[\w-]+$/.test(parseUpstream(upstream).address)) proxy.deadEnds = [...(proxy.deadEnds ?? []), forward];
  const isPublished = proxy.ports.some(({ target }) => target === port);
  const to = known ?? (path === "/" && isPublished ? strangerAt(scan, upstream, proxy, source) : undefined);
  if (to) addForward(scan, proxy, { ...forward, to });
}

/** Gives a route from a proxy's own file to the service behind it, or to a new one named after the route. */
export function attachRoute(scan: Scan, route: Route, upstream: string | undefined, proxy: Found | undefined): Found {
  const behind = (target: string) => containerAt(scan, route.source, target) ?? publisherOf(scan, route, target, proxy);
  const service =
    active(servicesRouted(scan, route.url))[0] ??
    (upstream === undefined ? proxy : behind(upstream)) ??
    namedAfter(scan, route);
  give(scan, service, route, proxy);
  return service;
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
