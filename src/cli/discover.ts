import { statSync } from "node:fs";
import { resolve } from "node:path";
import type { Config } from "../config/config.ts";
import { UsageError } from "../config/config.ts";
import { hasContainer } from "../discovery/inventory.ts";
import { where } from "../repos/source.ts";
import { groupBy } from "../text/lists.ts";
import { mapStrings } from "../text/variables.ts";
import { count, unique } from "../text/words.ts";
import { openOffline, printWarnings, warningsOf } from "./offline.ts";
import { print, printJson, printTable } from "./output.ts";

export async function discover(given: Config, json: boolean, repo?: string): Promise<boolean> {
  if (repo !== undefined && !statSync(repo, { throwIfNoEntry: false })?.isDirectory())
    throw new UsageError(`${repo} is not a folder`);
  const config = repo === undefined ? given : { ...given, reposDir: resolve(repo), reposDirIsRepo: true };
  const { plan, secrets } = await openOffline(config, false);
  const throughProxies = groupBy(plan.probes, ({ proxy, service }) => (proxy ? service : []));
  const found = mapStrings(
    {
      hosts: plan.hosts.map(({ name, address, port, user }) => ({ name, address, port, user: user ?? null })),
      services: [...plan.services.values()].map((service) => ({
        name: service.name,
        repo: service.repo,
        source: where(service.source),
        host: service.host ?? null,
        container: service.container ?? (hasContainer(service) ? service.compose?.key : null),
        urls: unique([
          ...service.routes.map(({ url }) => url),
          ...service.checks.flatMap(({ fields }) => (service.routes.length || !fields.http ? [] : String(fields.http))),
          ...(service.routes.length ? [] : (throughProxies.get(service.name) ?? []).map(({ target }) => target)),
        ]),
        ports: service.ports.map(({ published }) => published),
        depends_on: service.dependsOn,
      })),
      mcp_servers: plan.mcpServers.map(({ name, source }) => ({ name, source })),
      unread: plan.unread,
      warnings: warningsOf(plan),
    },
    secrets.mask,
  );
  if (json) printJson(found);
  else {
    printTable(
      ["HOST", "ADDRESS", "USER"],
      found.hosts.map(({ name, address, port, user }) => [
        name,
        port === 22 ? address : `${address} port ${port}`,
        user ?? "",
      ]),
    );
    const rows = found.services.flatMap(({ name, host, ports, urls, source }) => [
      [name, host ?? "", ports.join(", "), urls[0] ?? "", source],
      ...urls.slice(1).map((url) => ["", "", "", url, ""]),
    ]);
    printTable(["SERVICE", "HOST", "PORTS", "URL", "FROM"], rows);
    printTable(
      ["MCP SERVER", "FROM"],
      found.mcp_servers.filter(({ source }) => source !== "built-in").map(({ name, source }) => [name, source]),
    );
    print(
      `${count(found.services.length, "service")} and ${count(found.hosts.length, "host")} in ${count(plan.repos.length, "repo")}.`,
    );
    printWarnings(plan, config, secrets.mask);
  }
  return true;
}
