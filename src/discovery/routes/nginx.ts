import { expand } from "../../text/variables.ts";
import type { Found, Scan } from "../scan.ts";
import { withTemplates } from "../templates.ts";
import { type Directive, descendants, parseDirectives } from "./directives.ts";
import { addRoute, pathPrefixOf, putBehind, routeUrl, servicesRouted } from "./route.ts";
import { attachSite, type Site } from "./site.ts";
import { attachRoute, looksGated, proxyOf, readerOf } from "./upstream.ts";

const NGINX_PROXY = /nginx-?proxy(?!.*(companion|manager))|docker-gen/;

const NGINX = /(^|\/)(nginx|nginx-unprivileged|swag|openresty)(:|$)/;

export async function nginxRoutes(scan: Scan): Promise<void> {
  virtualHosts(scan);
  const onlyOne = proxyOf(scan, NGINX);
  const domain = onlyOne?.environment.URL;
  if (onlyOne && domain) await swagRoutes(scan, onlyOne, domain);
  const paths = /\.conf(\.template)?$|(sites-(enabled|available)|conf\.d)\/[^/]+$/;
  const found: { server: Directive; site: Site; reader: Found | undefined }[] = [];
  for await (const [file, text] of withTemplates(scan, paths, /^[^#\n]*\b(server_name|proxy_pass)\s/m)) {
    try {
      const all = descendants(parseDirectives(text, "nginx"));
      const servers = all.filter(({ words, children }) => words[0] === "server" && children);
      const pools = new Map(all.filter(({ words }) => words[0] === "upstream").map((pool) => [pool.words[1], pool]));
      const reader = readerOf(scan, file, NGINX);
      for (const server of servers)
        found.push({ server, site: siteOf(server, pools, scan.source(file, server.line)), reader });
    } catch (error) {
      // With no name in it, it may be a snippet, or another program's.
      if (/\bserver_name\s/.test(text)) scan.fault(file, error);
    }
  }
  const takenPorts = new Set<string>();
  // A request with no name goes to a port's default server, or else to its first.
  for (const { server, site, reader } of found.toSorted(
    (a, b) => Number(isDefault(b.server)) - Number(isDefault(a.server)),
  )) {
    const place = `${reader?.group}/${reader?.key}:${portOf(server)}`;
    if (reader && !takenPorts.has(place)) site.barePort = portOf(server) ?? 80;
    takenPorts.add(place);
  }
  // The block that only redirects to HTTPS comes second, and then adds nothing.
  for (const { server, site, reader } of found.sort((a, b) => Number(isSecure(b.server)) - Number(isSecure(a.server))))
    attachServer(scan, server, site, reader ?? onlyOne);
}

function attachServer(scan: Scan, server: Directive, site: Site, proxy: Found | undefined): void {
  const variables = { ...proxy?.environment, ...scan.corrections.variables };
  for (const name of values(server, "server_name").flat()) {
    const { text: host, missing } = expand(name.replace(/\.\*$/, ".${URL}"), variables);
    scan.unset(missing, site.source);
    const url = host.includes(".") ? routeUrl(isSecure(server), host.replace(/^\./, ""), portOf(server)) : undefined;
    if (url && !servicesRouted(scan, `https://${host}`).length) attachSite(scan, { ...site, url }, proxy);
  }
  attachSite(scan, site, proxy);
}

/** SWAG's routes that have no server block: apps in a subfolder, and containers that its auto-proxy mod finds by a label. */
async function swagRoutes(scan: Scan, proxy: Found, domain: string): Promise<void> {
  for await (const [file, text] of scan.matching(/\.subfolder\.conf$/, /^location/m)) {
    const path = /^location (?:\^~ )?(\/[\w-]+)/m.exec(text)?.[1];
    const url = path && routeUrl(true, domain, undefined, path);
    const gated = /^\s*(include .*auth\w*-location|auth_basic )/m.test(text);
    if (url)
      attachRoute(
        scan,
        { url, gated, source: scan.source(file) },
        /\$upstream_app (\S+);/.exec(text)?.[1] ?? path.slice(1),
        proxy,
      );
  }
  for (const service of scan.services.filter(({ labels }) => labels.swag === "enable")) {
    const url = routeUrl(true, (service.labels.swag_url ?? `${service.name}.*`).replace(/\*$/, domain));
    if (url) addRoute(scan, service, { url, source: service.source, gated: Boolean(service.labels.swag_auth) });
    putBehind(proxy, service);
  }
}

const values = (block: Directive | undefined, name: string): string[][] =>
  descendants(block?.children)
    .filter(({ words }) => words[0] === name)
    .map(({ words }) => words.slice(1));

const isSecure = (server: Directive) => values(server, "listen").some((words) => words.includes("ssl"));

const isDefault = (server: Directive) => values(server, "listen").flat().includes("default_server");

function portOf(server: Directive): number | undefined {
  const listens = values(server, "listen");
  const [address = ""] = listens.find(([, ssl]) => ssl === "ssl") ?? listens[0] ?? [];
  return Number(/(?:^|:)(\d+)$/.exec(address)?.[1]) || undefined;
}

type Pools = Map<string | undefined, Directive>;

function upstreamIn(block: Directive | undefined, server: Directive, pools: Pools): string | undefined {
  const [target] = values(block, "proxy_pass")[0] ?? [];
  const sets = [...values(block, "set"), ...values(server, "set")];
  const set = (name: string) => sets.find(([variable]) => variable === name)?.[1] ?? name;
  const address = target?.replace(/\$\w+/g, set).replace(/^\w+:\/\/|\/.*$/g, "");
  return values(pools.get(address), "server")[0]?.[0] ?? address;
}

function siteOf(server: Directive, pools: Pools, source: Site["source"]): Site {
  const locations = (server.children ?? []).flatMap((block) => {
    const [name, ...words] = block.words.filter((word) => word !== "^~");
    const path = name === "location" && words.length === 1 ? pathPrefixOf(words[0] ?? "") : undefined;
    const upstream = path && upstreamIn(block, server, pools);
    return upstream ? { path, upstream } : [];
  });
  // In a `stream` block, a server passes on all that it gets.
  const isStream = server.children?.some(({ words }) => words[0] === "proxy_pass");
  const partial = upstreamIn(server, server, pools);
  const gates = ["auth_request", "auth_basic"].flatMap((name) => values(server, name));
  return {
    whole: isStream ? partial : locations.find(({ path }) => path === "/")?.upstream,
    paths: locations.filter(({ path }) => path !== "/"),
    partial,
    source,
    gated: gates.some(([value]) => value !== "off") || values(server, "include").flat().some(looksGated),
  };
}

/** Pi-hole and others read VIRTUAL_HOST themselves, so it is a route only beside some sign of nginx-proxy. */
function virtualHosts(scan: Scan): void {
  const proxy = proxyOf(scan, NGINX_PROXY);
  const present = scan.services.some(({ image, key }) => NGINX_PROXY.test(`${image} ${key}`));
  for (const service of scan.services) {
    const { VIRTUAL_HOST = "", VIRTUAL_PATH, LETSENCRYPT_HOST, ACME_HOST, CERT_NAME } = service.environment;
    const secure = Boolean(LETSENCRYPT_HOST ?? ACME_HOST ?? CERT_NAME);
    for (const host of present || secure ? VIRTUAL_HOST.split(",") : []) {
      const port = proxy?.ports.find(({ target }) => target === (secure ? 443 : 80))?.published;
      const url = routeUrl(secure, host.trim(), port, VIRTUAL_PATH);
      if (url) addRoute(scan, service, { url, source: service.source });
      if (url) putBehind(proxy, service);
    }
  }
}
