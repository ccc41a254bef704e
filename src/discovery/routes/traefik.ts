import { parse } from "smol-toml";
import type { Source } from "../../repos/source.ts";
import { dig, fieldsOf, itemsOf, textOf, textsOf } from "../../text/shapes.ts";
import { HOLE } from "../../text/variables.ts";
import { listOf, unique } from "../../text/words.ts";
import type { Forward, Route } from "../inventory.ts";
import type { Found, Scan } from "../scan.ts";
import { withTemplates } from "../templates.ts";
import { addForward, addRoute, pathPrefixOf, putBehind, routeUrl } from "./route.ts";
import { type Router, routersOf, type Traefik } from "./traefik-labels.ts";
import { parseRule } from "./traefik-rule.ts";
import { attachForward, attachRoute, looksGated, proxyOf } from "./upstream.ts";

const IMAGE = /(^|\/)traefik(:|@|$)/;

type Static = Traefik["settings"];

async function staticFiles(scan: Scan): Promise<Static> {
  const settings: Static = new Map();
  const isStatic = /^(entry[pP]oints|providers):|^\s*\[(entry[pP]oints|providers)\b/m;
  for await (const [file, text] of withTemplates(scan, /traefik(\/.*|[^/]*)\.(ya?ml|toml)$/i, isStatic)) {
    const isToml = /\.toml(\.j2)?$/.test(file);
    flatten(isToml ? scan.attempt(file, () => parse(text)) : scan.yaml(file, text)[0]?.value, "", settings);
  }
  return settings;
}

function labelRoutes(scan: Scan, traefikOn: (host?: string) => Traefik): void {
  const unread: Found[] = [];
  for (const service of scan.services) {
    const traefik = traefikOn(service.host);
    const { proxy, settings } = traefik;
    for (const router of routersOf(service, traefik)) {
      if (router.rule === undefined && !service.dormant) unread.push(service);
      for (const route of routesOf(router, settings, proxy, service.source)) addRoute(scan, service, route);
      for (const forward of forwardsOf(router, settings, service.source))
        if (proxy) addForward(scan, proxy, { ...forward, to: service });
      putBehind(proxy, service);
    }
  }
  const [first] = unread;
  if (!first) return;
  const names = listOf(unique(unread.map(({ name }) => name)), 5);
  const message = `Traefik's defaultRule has a variable or a function that cannot be read, so there is no URL to probe for ${names}. Give each one in a Services table in CLAUDE-OPS.md`;
  scan.warn(traefikOn(first.host).proxy?.source ?? first.source, message);
}

export async function traefikRoutes(scan: Scan): Promise<void> {
  const fromFiles = await staticFiles(scan);
  const proxies = new Map<string | undefined, Traefik>();
  const proxyOn = (host?: string) => {
    const found = proxies.get(host) ?? { proxy: proxyOf(scan, IMAGE, host), settings: new Map(fromFiles) };
    if (!proxies.has(host)) {
      const all = found.proxy ? [found.proxy] : scan.services.filter(({ image }) => IMAGE.test(image ?? ""));
      for (const proxy of all) readFlags(proxy, found.settings);
    }
    proxies.set(host, found);
    return found;
  };
  labelRoutes(scan, proxyOn);
  for await (const [file, text] of withTemplates(scan, /\.ya?ml$/, /^http:/m, /^[ \t]+routers:/m)) {
    const { proxy, settings } = proxyOn();
    const filled = text.replace(/\{\{\s*(?:env\s+["`])?(\w+)[^}\n]*\}\}/g, (_, name: string) => {
      const value = scan.corrections.variables[name] ?? proxy?.environment[name];
      if (value && !value.includes(HOLE)) return value;
      scan.unset([name], scan.source(file));
      return HOLE;
    });
    const [document] = scan.yaml(file, filled);
    for (const [name, value] of Object.entries(fieldsOf(dig(document?.value, "http", "routers")))) {
      const fields = fieldsOf(value);
      const router = {
        rule: textOf(fields.rule) ?? "",
        entryPoints: textsOf(fields.entryPoints ?? fields.entrypoints),
        middlewares: textsOf(fields.middlewares),
        tls: fields.tls !== undefined,
      };
      const backend = textOf(fields.service)?.replace(/@file$/, "") ?? "";
      const servers = dig(document?.value, "http", "services", backend, "loadBalancer", "servers");
      const upstream = backend.endsWith("@internal") ? undefined : (textOf(dig(itemsOf(servers)[0], "url")) ?? name);
      const source = scan.source(file, document?.lineOf(["http", "routers", name]));
      for (const route of routesOf(router, settings, proxy, source)) attachRoute(scan, route, upstream, proxy);
      for (const forward of forwardsOf(router, settings, source))
        if (upstream) attachForward(scan, forward, upstream, proxy);
    }
  }
}

function flatten(value: unknown, prefix: string, into: Static): void {
  if (prefix) into.set(prefix.slice(1).toLowerCase(), textsOf(value).join(","));
  for (const [key, inner] of Object.entries(fieldsOf(value))) flatten(inner, `${prefix}.${key}`, into);
}

const unquoted = (word: string) =>
  /^'(.*)'$/s.exec(word)?.[1] ?? /^"(.*)"$/s.exec(word)?.[1]?.replace(/\\(["`\\])/g, "$1") ?? word;

function readFlags(proxy: Found, into: Static): void {
  for (const [name, value] of Object.entries(proxy.environment)) {
    if (name.startsWith("TRAEFIK_")) into.set(name.slice(8).toLowerCase().replaceAll("_", "."), value);
  }
  for (const flag of proxy.command) {
    const [, name, value = "true"] = /^--([^=]+)(?:=(.*))?$/s.exec(unquoted(flag)) ?? [];
    if (name) into.set(name.toLowerCase(), unquoted(value));
  }
}

/** The entry points that a router listens at. */
function doorsOf(router: Router, settings: Static) {
  const all = [...settings.keys()].flatMap((key) => /^entrypoints\.([^.]+)\.address$/.exec(key)?.[1] ?? []);
  return (router.entryPoints.length ? router.entryPoints : all).map((name) => {
    const prefix = `entrypoints.${name.toLowerCase()}`;
    const inner = Number(/:(\d+)/.exec(settings.get(`${prefix}.address`) ?? "")?.[1]) || undefined;
    const tls = [...settings].some(([key, value]) => key.startsWith(`${prefix}.http.tls`) && value !== "false");
    const secure = tls || inner === 443 || (!inner && /secure|https|443/i.test(name) && !/insecure/i.test(name));
    const middlewares = settings.get(`${prefix}.http.middlewares`)?.split(",") ?? [];
    return { secure, inner, gated: middlewares.some(looksGated) };
  });
}

/** A rule with a path and no host holds for any name. */
function forwardsOf(router: Router, settings: Static, source: Source): Omit<Forward, "to">[] {
  const door = doorsOf(router, settings).find(({ secure, inner }) => inner && !secure && !router.tls);
  const gated = door?.gated || router.middlewares.some(looksGated);
  return parseRule(router.rule ?? "").flatMap((match) => {
    const path = match.host ? undefined : pathPrefixOf(match.path ?? "");
    return path && door?.inner ? { port: door.inner, path, source, gated } : [];
  });
}

function routesOf(router: Router, settings: Static, proxy: Found | undefined, source: Source): Route[] {
  const doors = doorsOf(router, settings);
  const door = doors.find(({ secure }) => secure) ?? (router.tls && !router.entryPoints.length ? undefined : doors[0]);
  const secure = router.tls || Boolean(door?.secure);
  const gated = door?.gated || router.middlewares.some(looksGated);
  const port = proxy?.ports.find(({ target }) => target === door?.inner)?.published ?? door?.inner;
  const matches = parseRule(router.rule ?? "");
  return matches.flatMap(({ host = "", path, conditional }) => {
    const url = routeUrl(secure, host, secure && port === 80 ? undefined : port, path);
    return url ? [{ url, source, gated: gated || conditional }] : [];
  });
}
