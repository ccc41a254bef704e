import type { Route } from "../inventory.ts";
import { addRoute, type Found, type Scan } from "../scan.ts";

/** Names that login gates go by. `chain-no-auth` is the usual name for the opposite. */
export const looksGated = (name: string): boolean =>
  /auth|sso|login|vouch|keycloak|pocket-?id/i.test(name) && !/no[-_]?auth|bypass/i.test(name);

/** The one service in the repo that runs the given proxy, on `host` if that is known. */
export function proxyOf(scan: Scan, image: RegExp, host?: string): Found | undefined {
  const all = scan.services.filter((service) => !service.dormant && image.test(service.image ?? service.key));
  const near = all.filter((service) => service.host === host);
  return near.length === 1 ? near[0] : all.length === 1 ? all[0] : undefined;
}

/** Gives a route from a proxy's own file to the service behind it, or to a new one named after the route. */
export function attachRoute(scan: Scan, route: Route, upstream: string | undefined, proxy: Found | undefined): void {
  const [, address = "", port] = /^(?:[\w+]+:\/\/)?([^:/]*)(?::(\d+))?/.exec(upstream ?? "") ?? [];
  const { hostname } = new URL(route.url);
  const label = /^[\d.]+$/.test(hostname) || hostname.split(".").length < 3 ? hostname : (hostname.split(".")[0] ?? "");
  const active = scan.services.filter((service) => !service.dormant);
  const named = (name: string) => {
    const all = active.filter((service) => service.key === name || service.container === name);
    const near = (service: Found) => route.source.file.startsWith(service.source.file.replace(/[^/]*$/, ""));
    return all.find(near) ?? (all.length === 1 ? all[0] : undefined);
  };
  const onHost = /^(localhost|127\.0\.0\.1|host\.docker\.internal|)$/.test(address);
  const byPort = active.filter(({ ports }) => onHost && ports.some(({ published }) => published === Number(port)));
  const service =
    active.find(({ routes }) => routes.some(({ url }) => url === route.url)) ??
    named(address) ??
    (byPort.length === 1 ? byPort[0] : undefined) ??
    (upstream === undefined ? proxy : undefined) ??
    named(label) ??
    scan.add(label, hostname.split(".")[1] ?? scan.repo.name, route.source);
  addRoute(service, route);
  if (proxy && proxy !== service) service.via = proxy;
}
