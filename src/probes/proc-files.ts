// Reads a host's /proc, which needs no privileges. A container sees these files as its host does.
import { readdirSync, readFileSync } from "node:fs";
import { LOCAL } from "../discovery/inventory.ts";
import type { Hosts } from "../hosts/hosts.ts";
import { groupBy } from "../text/lists.ts";
import { SECOND } from "../text/units.ts";

function orNothing<T>(read: () => T[]): T[] {
  try {
    return read();
  } catch {
    return [];
  }
}

function expanded(pattern: string): string[] {
  const [folder = "", rest] = pattern.split("*");
  return rest === undefined ? [pattern] : orNothing(() => readdirSync(folder)).map((name) => folder + name + rest);
}

/** The text of each of these files that exists. A path may have one `*`, for a folder. Throws if the host is out of reach. */
export async function readProc(hosts: Hosts, host: string, patterns: string[]): Promise<Map<string, string>> {
  if (host === LOCAL) {
    if (!(await hosts.engineIsHere())) throw new Error("DOCKER_HOST may be another machine");
    const read = (path: string) => orNothing((): [string, string][] => [[path, readFileSync(path, "utf8")]]);
    return new Map(patterns.flatMap(expanded).flatMap(read));
  }
  const script = `grep -sHv '^intr ' ${patterns.join(" ")}`;
  const { stdout, failure } = await hosts.run(host, ["sh", "-c", script], { timeout: 10 * SECOND });
  if (failure) throw new Error(failure);
  const lines = groupBy(stdout.matchAll(/^(\/proc\/[^:]+):(.*)$/gm), ([, path = ""]) => path);
  return new Map([...lines].map(([path, own]) => [path, own.map(([, , line]) => line).join("\n")]));
}
