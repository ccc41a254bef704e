import { stringify } from "yaml";
import type { Config } from "../config/config.ts";
import { describeAction } from "../plan/actions.ts";
import { PROSE } from "../probes/kinds.ts";
import type { Probe } from "../probes/probe.ts";
import { where } from "../repos/source.ts";
import { formatDuration, localTime } from "../text/units.ts";
import { mapStrings } from "../text/variables.ts";
import { listOf, oneLine } from "../text/words.ts";
import { openOffline, printWarnings, warningsOf } from "./offline.ts";
import { print, printJson, printTable } from "./output.ts";

const probeBlock = (probes: object[]) => `\`\`\`probe\n${stringify(probes, { lineWidth: 0 })}\`\`\``;

export async function plan(config: Config, json: boolean): Promise<boolean> {
  const { plan: made, learned, secrets, verified } = await openOffline(config, false);
  const stateOf = ({ id, inferred, blocked }: Probe) => {
    if (blocked) return "not run";
    return inferred && !verified.has(id) ? "unverified" : "armed";
  };
  const blockOf = (file: string) => {
    const compiled = made.probes.filter(
      ({ origin, source, kind }) => origin === "compiled" && source.file === file && kind !== PROSE,
    );
    return compiled.length ? probeBlock(compiled.map(({ service, fields }) => ({ service, ...fields }))) : null;
  };
  const { probes, actions, windows, runbooks, added_checks, warnings } = mapStrings(
    {
      probes: made.probes.map((probe) => ({
        service: probe.service,
        kind: probe.kind,
        target: probe.target,
        origin: probe.origin,
        source: where(probe.source),
        every_seconds: (probe.kind === PROSE ? config.interval : probe.every) / 1000,
        state: stateOf(probe),
      })),
      actions: made.actions.map(({ name, service, tier, auto, run, rollback = false, source }) => ({
        ...{ name, service, tier, auto, rollback },
        run: run ?? null,
        source: where(source),
      })),
      windows: made.windows.map(({ name, repo, services, starts, length, source }) => ({
        ...{ name, repo, services },
        next_start: starts.nextRun()?.toISOString() ?? null,
        duration_seconds: length / 1000,
        source: where(source),
      })),
      runbooks: made.runbooks.map(({ runbook: { file, type }, state, detail }) => ({
        file,
        type,
        state,
        detail,
        block: blockOf(file),
      })),
      added_checks: (learned.checks ?? [])
        .filter(({ purpose, service }) => purpose === "job" && made.services.has(service))
        .map(({ id, service, fields, state }) => ({ id, service, state, block: probeBlock([{ service, ...fields }]) })),
      warnings: warningsOf(made),
    },
    secrets.mask,
  );
  if (json) printJson({ probes, actions, windows, runbooks, added_checks, warnings });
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
      ["ACTION", "SERVICE", "BY", "DOES", "FROM"],
      actions.map(({ name, service, tier, auto, run, rollback, source }) => [
        name,
        service,
        auto ? "auto" : `Tier ${tier}`,
        oneLine(describeAction({ run: run ?? undefined, rollback }), 60),
        source,
      ]),
    );
    printTable(
      ["WINDOW", "COVERS", `NEXT (${Intl.DateTimeFormat().resolvedOptions().timeZone})`, "FOR", "FROM"],
      windows.map(({ name, repo, services, next_start, duration_seconds, source }) => [
        name,
        listOf(services) || `all of ${repo}`,
        next_start ? localTime(Date.parse(next_start)).slice(0, 16) : "never",
        formatDuration(duration_seconds * 1000),
        source,
      ]),
    );
    printTable(
      ["RUNBOOK", "STATE", "DETAIL"],
      runbooks.map(({ file, state, detail }) => [file, state, detail]),
    );
    for (const { file, block } of runbooks)
      if (block)
        print(`Compiled from ${file}. Paste this into that file, and no model is needed for it again:\n\n${block}\n`);
    for (const { id, service, block } of added_checks.filter(({ state }) => state !== "off"))
      print(
        `Tier 1 added this check of ${service}. Paste it into a runbook to make it yours, or switch it off with: ${config.command} baseline ${service} --off ${id}\n\n${block}\n`,
      );
    printWarnings(made, config, secrets.mask);
  }
  return true;
}
