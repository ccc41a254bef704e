import { dirname, join } from "node:path";
import { groupBy } from "../../text/lists.ts";
import { HOLE } from "../../text/variables.ts";
import type { Scan } from "../scan.ts";
import { withTemplates } from "../templates.ts";
import { type Directive, descendants, parseDirectives } from "./directives.ts";
import { addForward, addRoute, pathPrefixOf, putBehind, routeUrl } from "./route.ts";
import { attachSite, type Site } from "./site.ts";
import { looksGated, proxyOf, readerOf } from "./upstream.ts";

const GATES = /^(forward_auth|basic_?auth|authorize)$/;

function siteUrl(address: string): string | undefined {
  const [, scheme, host = "", port, path] = /^(?:(https?):\/\/)?([^:/]*)(?::(\d+))?(\/[^*]*)?\*?$/.exec(address) ?? [];
  return routeUrl(scheme ? scheme === "https" : port !== "80", host, Number(port) || undefined, path);
}

const isUpstream = ({ words }: Directive) => /^(reverse_proxy|php_fastcgi)$/.test(words[0] ?? "");

/** Leaves out the directives that apply only to some paths, and all that they hold. */
function forWholeSite(body: Directive[]): Directive[] {
  const limited = body.filter(({ words }) => /^(\/[^*]|@)/.test(words[1] ?? ""));
  const leftOut = new Set(descendants(limited));
  return body.filter((directive) => !leftOut.has(directive));
}

/** `:8411` and `http://:8411` answer to any name. */
function barePortOf(address: string): number | undefined {
  if (address === "http://") return 80;
  return Number(/^(?:http:\/\/(?:0\.0\.0\.0)?)?:(\d+)$/.exec(address)?.[1]) || undefined;
}

function targetOf({ words, children = [] }: Directive): string {
  const inBlock = children.find((child) => child.words[0] === "to")?.words ?? [];
  return [...words.slice(1), ...inBlock.slice(1)].find((word) => !/^[@/*]/.test(word)) ?? HOLE;
}

/** The paths that have an upstream of their own, by a path or by a matcher that is only one. */
function pathsOf(body: Directive[]): Site["paths"] {
  const matchers = new Map(body.filter(({ words }) => words[0]?.startsWith("@")).map((one) => [one.words[0], one]));
  const patternOf = (word = "") => {
    const { words = [], children = [] } = matchers.get(word) ?? {};
    const [[kind, pattern] = [], second] = words.length > 1 ? [words.slice(1)] : children.map((child) => child.words);
    return kind === "path" && !second ? (pattern ?? "") : word;
  };
  return body.flatMap((directive) => {
    const path = pathPrefixOf(patternOf(directive.words[1]));
    const upstream = path && [directive, ...forWholeSite(descendants(directive.children))].find(isUpstream);
    return upstream && path !== "/" ? { path, upstream: targetOf(upstream) } : [];
  });
}

function siteAt(address: string, body: Directive[], source: Site["source"]): Site {
  const [whole, partial] = [forWholeSite(body).find(isUpstream), body.find(isUpstream)];
  const gated = body.some(
    ({ words: [name = "", what = ""] }) => GATES.test(name) || (name === "import" && looksGated(what)),
  );
  return {
    ...{ url: siteUrl(address), barePort: barePortOf(address), source, gated },
    ...{ whole: whole && targetOf(whole), partial: partial && targetOf(partial), paths: pathsOf(body) },
  };
}

const addresses = (words: string[]) => words.flatMap((word) => word.split(/[\s,]+/)).filter(Boolean);

export async function caddyRoutes(scan: Scan): Promise<void> {
  const onlyOne = proxyOf(scan, /caddy/);
  for (const service of scan.services) {
    for (const [name, value] of Object.entries(service.labels).filter(([key]) => /^caddy(_\d+)?$/.test(key))) {
      const own = Object.entries(service.labels).filter(([key]) => key.startsWith(`${name}.`));
      const gated = own.some(
        ([key, item]) => GATES.test(key.split(/\.(?:\d+_)?/)[1] ?? "") || (/import/.test(key) && looksGated(item)),
      );
      const matched = own
        .filter(([key]) => key.includes(".@"))
        .flatMap(([key, item]) => (key.endsWith(".host") ? item : (/^host (.*)/.exec(item)?.[1] ?? [])));
      for (const url of addresses([value, ...matched]).map(siteUrl)) {
        if (url) addRoute(scan, service, { url, source: service.source, gated });
      }
      for (const port of addresses([value]).map(barePortOf))
        if (port && onlyOne) addForward(scan, onlyOne, { port, path: "/", to: service, source: service.source, gated });
      putBehind(onlyOne, service);
    }
  }
  for await (const [file, text] of withTemplates(scan, /(^|\/)Caddyfile(\.(?!j2|tmpl)\w+)?$|\.caddy(file)?$/i, /\S/)) {
    const proxy = readerOf(scan, file, /caddy/) ?? onlyOne;
    const variables = { ...proxy?.environment, ...(await scan.variables(join(dirname(file), ".env"))) };
    const filled = text.replace(/\{(\$|env\.)(\w+)(?::([^}]*))?\}/g, (_, style, name, fallback, at) => {
      const value = variables[name] ?? fallback ?? HOLE;
      // Only a variable in a site's address costs a route.
      const inAddress = style === "$" && /^(\S|$)|\bhost\b/.test(text.slice(text.lastIndexOf("\n", at) + 1, at));
      if (value.includes(HOLE) && inAddress) scan.unset([name], scan.source(file));
      return value;
    });
    try {
      for (const { address, line, body } of sites(parseDirectives(filled, "caddy")))
        attachSite(scan, siteAt(address, body, scan.source(file, line)), proxy);
    } catch (error) {
      scan.fault(file, error);
    }
  }
}

/** Each address that the file serves, with every directive that applies to it. */
function sites(tree: Directive[]): { address: string; line: number; body: Directive[] }[] {
  const snippets = new Map(tree.map(({ words, children = [] }) => [words[0], children]));
  let budget = 10_000;
  const inline = (directives: Directive[], args: string[] = [], depth = 0): Directive[] =>
    directives.flatMap((directive) => {
      const fill = (word: string) => word.replace(/\{args[.[](\d+)\]?\}/g, (_, i) => args[Number(i)] ?? HOLE);
      const words = directive.words.map(fill);
      const snippet = words[0] === "import" && depth < 8 && budget-- > 0 ? snippets.get(`(${words[1]})`) : undefined;
      if (snippet) return inline(snippet, words.slice(2), depth + 1);
      return [{ ...directive, words, children: directive.children && inline(directive.children, args, depth) }];
    });
  const top = inline(tree.filter(({ words: [first] }) => first && !/^[(&]/.test(first)));
  // A file with one site may leave out the braces.
  const [first, ...rest] = top;
  const blocks = first && !first.children && first.words[0] !== "import" ? [{ ...first, children: rest }] : top;
  return blocks.flatMap(({ words, line, children = [] }) => {
    if (!children.length) return [];
    const all = descendants(children);
    const byMatcher = groupBy(all, (directive) => directive.words[1] ?? "");
    const scheme = words.every((word) => /^http:|:80,?$/.test(word)) ? "http://" : "";
    const matched = all.flatMap((matcher) => {
      const [name = "", ...inlineWords] = matcher.words;
      const lines = name.startsWith("@") ? [inlineWords, ...(matcher.children ?? []).map((child) => child.words)] : [];
      const hosts = lines.filter(([kind]) => kind === "host").flatMap((parts) => parts.slice(1));
      const body = hosts.length ? descendants(byMatcher.get(name)) : [];
      return hosts.map((host) => ({ address: scheme + host, line: matcher.line, body }));
    });
    return [...matched, ...addresses(words).map((address) => ({ address, line, body: all }))];
  });
}
