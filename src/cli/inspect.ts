import { stringify } from "yaml";
import type { Config } from "../config/config.ts";
import { hasContainer } from "../discovery/inventory.ts";
import { Board } from "../incidents/board.ts";
import { probeStatus, statusOf } from "../incidents/status.ts";
import type { Plan } from "../plan/plan.ts";
import { PROSE } from "../probes/kinds.ts";
import { fail, isHostSubject, pass } from "../probes/probe.ts";
import { probeRunner } from "../probes/run.ts";
import { where } from "../repos/source.ts";
import { formatDuration } from "../text/units.ts";
import { mapStrings } from "../text/variables.ts";
import { count, printable, unique } from "../text/words.ts";
import { mcpProbeCaller } from "../tools/mcp/repo-tools.ts";
import { openOffline } from "./offline.ts";
import { print, printJson, printTable } from "./output.ts";

const AT_ONCE = 100;

const warningsOf = (plan: Plan) =>
  plan.warnings.map(({ file, line, message }) => ({ file, line: line ?? null, message }));

function printWarnings(plan: Plan, config: Config, mask: (text: string) => string): void {
  if (!plan.repos.length) print(`There is no repo in ${config.reposDir}. Each folder in it counts as one.`);
  if (plan.warnings.length) print(`${count(plan.warnings.length, "warning")}:`);
  for (const warning of plan.warnings) print(printable(mask(`  ${where(warning)}: ${warning.message}`)));
}

export async function discover(config: Config, json: boolean): Promise<boolean> {
  const { plan, secrets } = await openOffline(config, false);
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
        ]),
        ports: service.ports.map(({ published }) => published),
        depends_on: service.dependsOn,
      })),
      mcp_servers: plan.mcpServers.map(({ name, source }) => ({ name, source })),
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

export async function check(config: Config, json: boolean): Promise<boolean> {
  const { plan, hosts, secrets, armed } = await openOffline(config, true);
  const run = probeRunner({
    hosts,
    mask: secrets.mask,
    callMcp: mcpProbeCaller(config, () => plan),
    service: (name) => plan.services.get(name),
  });
  const board = new Board(1);
  board.setPlan(plan.services, plan.probes, armed);
  const waiting = [...plan.probes];
  const worker = async () => {
    for (let probe = waiting.pop(); probe; probe = waiting.pop()) {
      // One look cannot wait to see whether a stopped container comes back, or a new one settles.
      const now = {
        ...probe,
        spec: probe.kind === "container" ? { ...probe.spec, stop_grace: 0, grace: 0 } : probe.spec,
      };
      const result =
        probe.kind === PROSE
          ? (probe.spec.healthy ? pass : fail)(`at Tier 1's last look: ${probe.spec.message}`)
          : await run(now);
      board.record(probe.id, result, Date.now());
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
  await hosts.close();
  const present = (name: string) => ({
    name: name.replace(/^host:/, ""),
    status: statusOf(board, name, Date.now()),
    probes: board.of(name).map((reading) => ({
      kind: reading.probe.kind,
      target: secrets.mask(reading.probe.target),
      status: probeStatus(reading),
      message: reading.result?.message ?? "",
    })),
  });
  const services = [...plan.services.keys()].map(present);
  const machines = unique(plan.probes.map(({ service }) => service).filter(isHostSubject)).map(present);
  const rowsOf = (subjects: typeof services) =>
    subjects.flatMap(({ name, status, probes }) =>
      probes.length
        ? probes.map(({ kind, target, message, status: own }, i) => [
            i ? "" : name,
            i ? "" : status,
            `${kind} ${target}`,
            own === "unverified" && status !== own ? `(unverified) ${message}` : message,
          ])
        : [[name, status, "", "nothing to probe"]],
    );
  if (json) printJson({ services, hosts: machines, warnings: mapStrings(warningsOf(plan), secrets.mask) });
  else {
    printTable(["HOST", "STATUS", "PROBE", "RESULT"], rowsOf(machines));
    printTable(["SERVICE", "STATUS", "PROBE", "RESULT"], rowsOf(services));
    const tally = unique(services.map(({ status }) => status)).map(
      (status) => `${services.filter((one) => one.status === status).length} ${status}`,
    );
    print(`${count(services.length, "service")}${tally.length ? `: ${tally.join(", ")}` : ""}.`);
    printWarnings(plan, config, secrets.mask);
  }
  return [...services, ...machines].every(({ status }) => status !== "down" && status !== "unreachable");
}

export async function plan(config: Config, json: boolean): Promise<boolean> {
  const { plan: made, secrets, armed } = await openOffline(config, false);
  const blockOf = (file: string) => {
    const compiled = made.probes.filter(
      ({ origin, source, kind }) => origin === "compiled" && source.file === file && kind !== PROSE,
    );
    return compiled.length
      ? `\`\`\`probe\n${stringify(
          compiled.map(({ service, fields }) => ({ service, ...fields })),
          { lineWidth: 0 },
        )}\`\`\``
      : null;
  };
  const { probes, runbooks, warnings } = mapStrings(
    {
      probes: made.probes.map(({ id, service, kind, target, origin, source, every, guess, blocked }) => ({
        ...{ service, kind, target, origin },
        source: where(source),
        every_seconds: (kind === PROSE ? config.interval : every) / 1000,
        state: blocked ? "not run" : guess && !armed.has(id) ? "unverified" : "armed",
      })),
      runbooks: made.runbooks.map(({ runbook: { file, type }, state, detail }) => ({
        file,
        type,
        state,
        detail,
        block: blockOf(file),
      })),
      warnings: warningsOf(made),
    },
    secrets.mask,
  );
  if (json) printJson({ probes, runbooks, warnings });
  else {
    const sorted = probes.toSorted((a, b) => a.service.localeCompare(b.service));
    printTable(
      ["SERVICE", "PROBE", "EVERY", "ORIGIN", "STATE", "FROM"],
      sorted.map((p) => [
        p.service,
        `${p.kind} ${p.target}`,
        formatDuration(p.every_seconds * 1000),
        p.origin,
        p.state,
        p.source,
      ]),
    );
    printTable(
      ["RUNBOOK", "STATE", "DETAIL"],
      runbooks.map(({ file, state, detail }) => [file, state, detail]),
    );
    for (const { file, block } of runbooks)
      if (block) print(`Compiled from ${file}. Pasted into it, this needs no model again:\n\n${block}\n`);
    printWarnings(made, config, secrets.mask);
  }
  return true;
}
