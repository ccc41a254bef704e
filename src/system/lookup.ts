import { Resolver, lookup as systemLookup } from "node:dns/promises";
import { readFileSync } from "node:fs";
import { isIP, type LookupFunction } from "node:net";
import { codeOf } from "../text/words.ts";

// `dns.lookup` takes one of four threads for as long as the resolver dawdles, and file access shares them.
// So names are resolved here on the event loop, in the system's order: the hosts file, then DNS with its search list.

let system: { at: number; hosts: Map<string, string[]>; search: string[]; resolver: Resolver } | undefined;
let lastSystemLookup: Promise<unknown> = Promise.resolve();

function lines(path: string): string[][] {
  try {
    return readFileSync(path, "utf8")
      .split("\n")
      .map((line) => line.replace(/#.*/, "").trim().toLowerCase().split(/\s+/));
  } catch {
    return [];
  }
}

function settings() {
  if (system && performance.now() - system.at < 10_000) return system;
  const hosts = new Map<string, string[]>();
  for (const [address = "", ...names] of lines("/etc/hosts")) {
    for (const name of isIP(address) ? names : []) hosts.set(name, [...(hosts.get(name) ?? []), address]);
  }
  const search = lines("/etc/resolv.conf").findLast(([key]) => key === "search" || key === "domain") ?? [];
  system = {
    at: performance.now(),
    hosts,
    search: search.slice(1),
    resolver: new Resolver({ timeout: 1500, tries: 2 }),
  };
  return system;
}

async function addressesOf(hostname: string): Promise<string[]> {
  const { hosts, search, resolver } = settings();
  const name = hostname.toLowerCase().replace(/\.$/, "");
  const listed = hosts.get(name) ?? (/(^|\.)localhost$/.test(name) ? ["127.0.0.1"] : undefined);
  if (listed) return listed;
  const searched = search.map((domain) => `${name}.${domain}`);
  let failure: unknown;
  for (const candidate of name.includes(".") ? [name, ...searched] : [...searched, name]) {
    try {
      return await resolver.resolve4(candidate).catch((error) => {
        if (codeOf(error) === "ENODATA") return resolver.resolve6(candidate);
        throw error;
      });
    } catch (error) {
      failure = error;
      if (!["ENOTFOUND", "ENODATA"].includes(codeOf(error))) break;
    }
  }
  if (!name.endsWith(".local")) throw failure;
  // Only the system knows multicast DNS. One such lookup at a time leaves the other threads free.
  const found = lastSystemLookup.then(() => systemLookup(name, { all: true }));
  lastSystemLookup = found.catch(() => {});
  return (await found).map(({ address }) => address);
}

export const lookup: LookupFunction = (hostname, options, done) => {
  addressesOf(hostname).then(
    (addresses) => {
      const all = addresses.map((address) => ({ address, family: isIP(address) })).sort((a, b) => a.family - b.family);
      if (options.all) done(null, all);
      else done(null, all[0]?.address ?? "", all[0]?.family);
    },
    (error) => {
      const missing = ["ENOTFOUND", "ENODATA", "EBADNAME"].includes(codeOf(error));
      done(
        Object.assign(new Error(`cannot resolve ${hostname}`), { code: missing ? "ENOTFOUND" : "EAI_AGAIN", hostname }),
        "",
      );
    },
  );
};
