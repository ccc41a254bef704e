import { HOLE } from "../../text/variables.ts";
import type { Route } from "../inventory.ts";
import type { Found, Scan } from "../scan.ts";

const LITERAL_HOST = /^(?:[\p{L}\d_](?:[\p{L}\d_-]*[\p{L}\d])?\.)*[\p{L}\d](?:[\p{L}\d-]*[\p{L}\d])?$/u;

/** A URL for a routed host, or nothing for a wildcard, a pattern or a name with a hole in it. */
export function routeUrl(secure: boolean, host: string, port?: number, path = ""): string | undefined {
  if (host.length > 253 || !LITERAL_HOST.test(host) || path.includes(HOLE)) return undefined;
  const suffix = port && port !== (secure ? 443 : 80) ? `:${port}` : "";
  const literalPath = /^\/[\w./~%-]*$/.test(path) ? path.replace(/\/+$/, "") : "";
  return `${secure ? "https" : "http"}://${host.toLowerCase()}${suffix}${literalPath}`;
}

/** What a path pattern such as `/blog/*` begins with, if that is plain text. */
export const pathPrefixOf = (pattern: string): string | undefined => /^(\/[\w./~%-]*)\*?$/.exec(pattern)?.[1];

export function putBehind(proxy: Found | undefined, service: Found): void {
  if (!proxy || proxy === service) return;
  if (service.via && service.via !== proxy) service.hasSeveralProxies = true;
  service.via = proxy;
}

/** The first service to get a port and path keeps it. One way through a port is enough for a service. */
export function addForward(scan: Scan, proxy: Found, forward: NonNullable<Found["forwardsTo"]>[number]): void {
  const { port, path, to, source } = forward;
  const known = proxy.forwardsTo ?? [];
  if (to === proxy || known.some((one) => one.port === port && (one.path === path || one.to === to))) return;
  scan.repo.quota.take("routes and ports", 1, source);
  proxy.forwardsTo = [...known, forward];
  putBehind(proxy, to);
}

const markOf = (url: string) => /\/\/[^/]*/.exec(url)?.[0] ?? url;

/** The services that have a route to the host of `url`, for which `test` holds. */
export const servicesRouted = (scan: Scan, url: string, test = (route: string) => route === url): Found[] =>
  scan.marked(markOf(url)).filter(({ routes }) => routes.some((route) => test(route.url)));

/** Adds a route, unless one that says as much is there: HTTPS beats HTTP, and a whole host beats a path on it. */
export function addRoute(scan: Scan, service: Found, route: Route): void {
  scan.repo.quota.take("routes and ports", 1, route.source);
  const bare = ({ url }: Route) => `${url.replace(/^https?:\/\//, "")}/`;
  const covers = (a: Route, b: Route) =>
    bare(b).startsWith(bare(a)) && (a.url.startsWith("https") || !b.url.startsWith("https"));
  const rivals = scan.marked(markOf(route.url)).includes(service) ? service.routes : [];
  const same = rivals.find((known) => known.url === route.url);
  scan.mark(service, markOf(route.url));
  if (same) same.gated ||= route.gated;
  else if (!rivals.length) service.routes.push(route);
  else if (!rivals.some((known) => covers(known, route)))
    service.routes = [...rivals.filter((known) => !covers(route, known)), route];
}
