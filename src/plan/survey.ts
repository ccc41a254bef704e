import { join } from "node:path";
import type { Config } from "../config/config.ts";
import type { Discovery } from "../discovery/discover.ts";
import { discover } from "../discovery/discover.ts";
import type { Service } from "../discovery/inventory.ts";
import { LOCAL } from "../discovery/inventory.ts";
import type { KnownNames } from "../discovery/naming.ts";
import { nameOf } from "../hosts/containers.ts";
import type { Hosts } from "../hosts/hosts.ts";
import { readText } from "../repos/files.ts";
import { type McpServer, mergeMcpServers, readMcpConfig } from "../repos/mcp-config.ts";
import { type Repo, readBuiltIn, readOperatorMcp, readRepos } from "../repos/repo.ts";
import type { Warning } from "../repos/source.ts";
import { shortHash } from "../text/words.ts";
import type { AddedCheck } from "./added-checks.ts";
import { buildPlan } from "./build.ts";
import { type KnownForwards, withKnownForwards } from "./forwards.ts";
import { inFlux, keepLastGood } from "./last-good.ts";
import { applyPlaces, findContainers, type Places } from "./placement.ts";
import type { Compilation, Plan } from "./plan.ts";
import { adopt, claimContainers } from "./running.ts";

/** What one survey hands to the next, across restarts too. */
export interface Learned {
  names: KnownNames;
  places: Places;
  compiled: Record<string, Compilation>;
  adopted?: Service[];
  forwards?: KnownForwards;
  checks?: AddedCheck[];
  /** The services whose job Tier 1 has thought about. */
  introduced?: string[];
}

export const nothingLearned = (): Learned => ({ names: {}, places: {}, compiled: {} });

/** The hash of a file that is named with its repo in front. */
async function hashOf(repos: Repo[], file: string): Promise<string | undefined> {
  const [name, ...path] = file.split("/");
  const repo = repos.find((candidate) => candidate.name === name);
  return repo?.files.includes(path.join("/"))
    ? readText(join(repo.path, ...path)).then(shortHash, () => undefined)
    : undefined;
}

/** A repo that has vanished for a moment is still a repo. */
export const adoptModeOf = ({ adopt }: Config, hasRepo: boolean): NonNullable<Config["adopt"]> =>
  adopt ?? (hasRepo ? "off" : "watch");

/** Brings `learned` up to date with the engines, and gives the names of the running containers that nothing watches. */
async function askEngines(
  discovery: Discovery,
  learned: Learned,
  hosts: Hosts,
  mode: ReturnType<typeof adoptModeOf>,
  previous?: Plan,
): Promise<string[]> {
  // A probe block may name a container too, and a file that no longer parses keeps its own.
  const others = [...(previous?.services.values() ?? [])].filter(({ adopted, declared }) => !adopted && declared);
  const listings = await findContainers(discovery, hosts, learned.places, mode !== "off");
  const unclaimed = await claimContainers([...discovery.services, ...others], listings, learned.places);
  const taken = new Set(discovery.services.map(({ name }) => name));
  learned.adopted = mode === "off" ? [] : adopt(unclaimed, mode, learned.adopted ?? [], taken);
  for (const { name, host = LOCAL } of learned.adopted) learned.places[name] = { ...learned.places[name], host };
  const left = mode === "off" ? unclaimed : await claimContainers(learned.adopted, unclaimed, learned.places, listings);
  return [...left.values()]
    .flat()
    .filter(({ State }) => State === "running")
    .map(nameOf);
}

/** Reads the repos and makes the plan. Without `hosts` it uses no network. `learned` is brought up to date. */
export async function survey(config: Config, learned: Learned, hosts?: Hosts, previous?: Plan): Promise<Plan> {
  const madeAt = Date.now();
  const warnings: Warning[] = [];
  const repos = await readRepos(config.reposDir, warnings, config.reposDirIsRepo);
  const discovery = await discover(repos, learned.names);
  const layers = [await readOperatorMcp(config.mcpConfig, warnings), ...repos.map((repo) => repo.mcpServers)];
  hosts?.setInventory([...discovery.hosts, ...(previous?.hosts ?? [])]);
  const hadRepo = previous?.repos.length || previous?.warnings.some(({ vanished }) => vanished);
  const mode = adoptModeOf(config, Boolean(repos.length || hadRepo));
  const unclaimed = hosts ? await askEngines(discovery, learned, hosts, mode, previous) : [];
  learned.forwards ??= {};
  const services = [
    ...withKnownForwards(discovery.services, learned.forwards),
    ...(hosts ? (learned.adopted ?? []) : []),
  ];
  const compiled: Learned["compiled"] = {};
  for (const [file, compilation] of Object.entries(learned.compiled)) {
    const sources = Object.entries(compilation.sources);
    const hashes = await Promise.all(sources.map(([source]) => hashOf(repos, source)));
    if (sources.every(([, hash], i) => hash === hashes[i])) compiled[file] = compilation;
    // Until the new text is compiled, the probes of the old one keep watch.
    else if (hashes[0]) compiled[file] = { ...compilation, outdated: true };
  }
  const plan = await buildPlan({
    config,
    builtIn: await readBuiltIn(),
    repos,
    discovery: {
      ...discovery,
      services: applyPlaces(services, learned.places, discovery.hosts),
      warnings: [...warnings, ...discovery.warnings],
    },
    mcpServers: mergeMcpServers(layers),
    compiled,
    unclaimed,
    madeAt,
  });
  plan.warnings.push(...(await inFlux(plan, previous)));
  keepLastGood(plan, previous);
  const named = new Set([...plan.services.values()].map(({ container }) => container));
  plan.unclaimed = unclaimed.filter((name) => !named.has(name));
  hosts?.setInventory(plan.hosts);
  return plan;
}

/** The merged servers as the files stand now. A session cannot wait for a whole survey. */
export async function rereadMcpServers(config: Config, plan: Plan): Promise<McpServer[]> {
  const layers = plan.repos.map(async ({ name, path, files, mcpServers }) => {
    const relative = files.find((file) => /^\.claude-ops\/mcp\.json$/i.test(file)) ?? ".claude-ops/mcp.json";
    const text = await readText(join(path, relative)).catch(() => "{}");
    try {
      return readMcpConfig(text, { source: name, file: `${name}/${relative}`, folder: path }, []);
    } catch {
      return mcpServers;
    }
  });
  return mergeMcpServers([await readOperatorMcp(config.mcpConfig, []), ...(await Promise.all(layers))]);
}
