// What a site of Caddy or nginx sends where, and so whose routes its addresses are.
import type { Source } from "../../repos/source.ts";
import type { Found, Scan } from "../scan.ts";
import { addForward } from "./route.ts";
import { attachForward, attachPath, attachRoute } from "./upstream.ts";

export interface Site {
  /** Absent for one that answers to any name. */
  url?: string;
  /** The port at which it also answers a request with no name. */
  barePort?: number;
  /** Where the whole site goes, and where some of its paths go. */
  whole?: string;
  paths: { path: string; upstream: string }[];
  /** An upstream for some of its requests, which need not be told apart by their paths. */
  partial?: string;
  source: Source;
  gated: boolean;
}

function attachNamed(scan: Scan, url: string, site: Site, proxy: Found | undefined): Found {
  const { whole, paths, partial, source, gated } = site;
  const attachPaths = () =>
    paths.filter(({ path, upstream }) => attachPath(scan, { url: url + path, source, gated }, upstream, proxy));
  if (whole === undefined) {
    // With its paths shared out, the front page is the proxy's own.
    const isSharedOut = proxy && new Set(paths.map(({ upstream }) => upstream)).size > 1 && attachPaths().length > 0;
    return attachRoute(scan, { url, source, gated }, isSharedOut ? undefined : partial, proxy);
  }
  const owner = attachRoute(scan, { url, source, gated }, whole, proxy);
  attachPaths();
  return owner;
}

export function attachSite(scan: Scan, site: Site, proxy: Found | undefined): void {
  const { url, barePort: port, whole, paths, source, gated } = site;
  if (url) {
    const to = attachNamed(scan, url, site, proxy);
    if (proxy && port && whole) addForward(scan, proxy, { port, path: "/", to, source, gated });
    return;
  }
  if (!port) return;
  for (const { path, upstream } of [...(whole ? [{ path: "/", upstream: whole }] : []), ...paths])
    attachForward(scan, { port, path, source, gated }, upstream, proxy);
}
