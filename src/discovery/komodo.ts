import { join } from "node:path";
import { parse } from "smol-toml";
import type { Warning } from "../repos/source.ts";
import { groupBy } from "../text/lists.ts";
import { dig, type Fields, fieldsOf, itemsOf, textOf, textsOf } from "../text/shapes.ts";
import { HOLE, mapStrings, parseDotenv } from "../text/variables.ts";
import { didYouMean, listOf } from "../text/words.ts";
import { COMPOSE_NAMES } from "./compose/container.ts";
import { findHost, type Host } from "./inventory.ts";
import { addDeployment } from "./komodo-deployments.ts";
import type { Deployment, Found, Scan } from "./scan.ts";

type Resource = readonly [file: string, fields: Fields];

/** The agent beside Komodo itself goes by a name that means nothing elsewhere. */
const BESIDE_KOMODO = /^(localhost|127\.0\.0\.1|host\.docker\.internal|.*periphery)$/;

function addressOf(server: Fields): string {
  const given = textOf(dig(server, "config", "address")) ?? "";
  const url = given.includes("://") ? given : `https://${given}`;
  return URL.canParse(url) ? new URL(url).hostname.replace(/^\[|\]$/g, "") : "";
}

function addServer(scan: Scan, file: string, server: Fields): void {
  const [name, address] = [textOf(server.name), addressOf(server)];
  if (!name || !address || BESIDE_KOMODO.test(address)) return;
  if (scan.ansibleHosts.some(({ host }) => host.name === name)) return;
  const source = scan.source(file);
  scan.repo.quota.take("hosts", 1, source);
  scan.ansibleHosts.push({
    host: { name, address, port: 22, repo: scan.repo.name, source, declared: false },
    groups: [],
    variables: {},
  });
}

function placeOf(scan: Scan, [file, { config }]: Resource, besideKomodo: Set<unknown>): Deployment {
  const name = textOf(dig(config, "server") ?? dig(config, "server_id"));
  if (scan.ansibleHosts.some(({ host }) => host.name === name)) return { host: name };
  if (!name || besideKomodo.has(name) || /^local(host)?$/i.test(name)) return {};
  return { server: { name, source: scan.source(file) } };
}

/** Says whether its files are in this repo. */
function addStack(scan: Scan, file: string, stack: Fields, place: Deployment): boolean {
  const config = fieldsOf(stack.config);
  const folder = textOf(config.run_directory) ?? ".";
  const given = textsOf(config.file_paths).map((path) => join(folder, path));
  const files = given.length
    ? given
    : COMPOSE_NAMES.map((name) => join(folder, name))
        .filter(scan.has)
        .slice(0, 1);
  const [main] = files;
  if (!main || !scan.has(main)) {
    scan.warn(
      scan.source(file),
      `the Compose file of the Komodo stack "${stack.name}" is not in this repo, so it is not watched. Mount its repo too, or set CLAUDEOPS_ADOPT=watch`,
    );
    return false;
  }
  const variables = parseDotenv(textOf(config.environment) ?? "");
  scan.noteSettings(variables);
  scan.deploy(main, {
    ...place,
    project: textOf(config.project_name) || textOf(stack.name),
    variables: Object.fromEntries(Object.entries(variables).filter(([, value]) => !value.includes(HOLE))),
    files,
  });
  return true;
}

/** Komodo's resource files say which stack or container runs where, under which name, and with which variables. */
export async function komodoStacks(scan: Scan): Promise<void> {
  const documents: [string, Fields][] = [];
  for await (const [file, text] of scan.matching(/\.toml$/, /^\[\[(stack|deployment|server|variable)\]\]/m))
    documents.push([file, scan.attempt(file, () => parse(text)) ?? {}]);
  const all = (kind: string) =>
    documents.flatMap(([file, value]) => itemsOf(value[kind]).map((item) => [file, fieldsOf(item)] as const));
  const shared = new Map(all("variable").map(([, { name, value }]) => [textOf(name), textOf(value)]));
  const filled = (fields: Fields) =>
    mapStrings(fields, (text) => text.replace(/\[\[(\w+)\]\]/g, (_, name) => shared.get(name) ?? HOLE));
  for (const [file, server] of all("server")) addServer(scan, file, server);
  const besideKomodo = new Set(
    all("server").flatMap(([, one]) => (BESIDE_KOMODO.test(addressOf(one)) ? one.name : [])),
  );
  const place = (resource: Resource) => placeOf(scan, resource, besideKomodo);
  for (const [file, one] of all("deployment")) addDeployment(scan, scan.source(file), filled(one), place([file, one]));
  const found = all("stack").filter(([file, one]) => addStack(scan, file, filled(one), place([file, one])));
  scan.listsEveryStack = found.length > 0;
}

/** Once every repo's hosts are known. What runs on a server that is none of them is looked for on each engine. */
export function placeOnServers(found: Found[], hosts: Host[], warnings: Warning[]): void {
  const waiting = found.filter(({ server, declared, host }) => server && !(declared && host));
  for (const [name, services] of groupBy(waiting, ({ server }) => server?.name ?? "")) {
    const host = findHost(hosts, name);
    for (const service of host ? services : []) service.host = host?.name;
    const lost = services.filter((service) => !service.host);
    const source = lost[0]?.server?.source;
    if (!source) continue;
    const names = listOf(
      lost.map((service) => service.name),
      5,
    );
    const hint = didYouMean(
      name,
      hosts.map((one) => one.name),
    );
    const message = `the Komodo server "${name}" has no known address, so this machine is assumed for ${names}. Add the server to a Hosts table in CLAUDE-OPS.md${hint}`;
    warnings.push({ ...source, message });
  }
}
