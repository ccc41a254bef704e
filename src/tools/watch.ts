import { existsSync } from "node:fs";
import { z } from "zod";
import { LOCAL } from "../discovery/inventory.ts";
import { classify } from "../gate/commands/classify.ts";
import type { Compilation } from "../plan/plan.ts";
import { runbookProbe } from "../plan/runbook-probe.ts";
import type { Probe } from "../probes/probe.ts";
import { readText } from "../repos/files.ts";
import type { Runbook } from "../repos/repo.ts";
import { type Fields, textsOf } from "../text/shapes.ts";
import { variablesIn } from "../text/variables.ts";
import { messageOf, oneLine, shortHash } from "../text/words.ts";
import { refusedBehindLinks } from "./commands.ts";
import { repoPath, runbookNamed } from "./repo-files.ts";
import { defineTool, reading, type ToolContext } from "./tool.ts";

const MAX_PROBES = 200;

const tokensOf = (text: string) => new Set(text.toLowerCase().match(/[\p{L}\d_]+(?:[.-][\p{L}\d_]+)*/gu));

function refusesTarget(hostname: string, port: number | undefined, named: Set<string>, { scope }: ToolContext) {
  const refusal = scope.refusesAddress(hostname, port);
  const labels = hostname.toLowerCase().split(".");
  const domains = labels
    .map((_, i) => labels.slice(i).join("."))
    .filter((domain, i) => i === 0 || /\.[a-z]+$/.test(domain));
  if (refusal?.code === "unknown_host")
    return domains.some((domain) => named.has(domain)) ? undefined : `the repo does not name ${hostname}`;
  return refusal?.reason;
}

/** A compiled probe runs for ever with nobody looking, so it must be a read of something that the repo names. */
export async function refusal(
  probe: Probe,
  runbook: Pick<Runbook, "text">,
  named: Set<string>,
  context: ToolContext,
): Promise<string | undefined> {
  const { kind, spec, fields } = probe;
  const host = probe.host ?? LOCAL;
  const own = new Set(runbook.text.match(/\w+/g));
  const stray = variablesIn(JSON.stringify(fields)).find(
    (name) => !own.has(name) || /^(ANTHROPIC|CLAUDEOPS)_/.test(name),
  );
  if (stray) return `the runbook does not name the variable ${stray}`;
  if (probe.blocked) return probe.blocked;
  if (kind === "heartbeat") return "only the operator can set up a heartbeat, since a job has to report to it";
  if (probe.every < 5000 && "every" in fields) return '"every" is at least 5s';
  if (kind === "http" && (spec.body !== undefined || !/^(GET|HEAD)$/.test(String(spec.method ?? "GET"))))
    return "only GET and HEAD are reads";
  const url = kind === "http" ? new URL(String(spec.http)) : undefined;
  const targets = [
    url && { hostname: url.hostname, port: Number(url.port || 80) },
    kind === "dns" || kind === "ping" ? { hostname: spec[kind] } : spec[kind],
    spec.resolver,
  ];
  for (const { hostname, port } of targets.map(Object).filter((target) => target.hostname)) {
    const refused = refusesTarget(hostname, port, named, context);
    if (refused) return refused;
  }
  const thing = String(spec[kind]);
  if (kind === "container" && context.scope.isOwnContainer(thing)) return "that is the watchdog's own container";
  const known = kind === "container" && (context.scope.serviceOfContainer(thing) ?? context.scope.service(thing));
  if (
    (kind === "container" || kind === "systemd") &&
    !known &&
    !named.has(thing.toLowerCase()) &&
    !named.has(thing.toLowerCase().replace(/\.service$/, ""))
  ) {
    return `the repo does not name ${thing}`;
  }
  if (!["file", "disk", "systemd", "command"].includes(kind)) return undefined;
  if (spec.in_container) return context.scope.refusesFile(thing);
  const mounted =
    (kind === "file" || kind === "disk") && thing !== "/" && existsSync(thing.replace(/\/[^/]*[*?[].*$/, ""));
  if (host === LOCAL && context.config.inImage && !mounted)
    return "the watchdog's container cannot see the Docker host's own files and programs; it needs an SSH host, or the path mounted in";
  if (context.hosts.noShell(host)) return context.hosts.noShell(host);
  if (kind !== "command") return context.scope.refusesFile(thing);
  const classified = classify(textsOf(spec.command), host, context.scope);
  return classified.type === "read"
    ? refusedBehindLinks(classified.files, host, context)
    : `it is not a read: ${classified.reason}`;
}

export const watch = defineTool({
  name: "watch",
  description: `Say how a prose runbook or manifest is to be checked. Give one of:
"probes": its whole list, which is validated, run once, and then run by code. Calling again replaces it. A probe has "service" (a known name, or a new one), optionally "host" and "every" (default: the usual interval), and one kind, as in {"service": "backups", "host": "nas", "file": "/srv/*.tar", "newer_than": "26h"}. The kinds:
http: URL (status, contains, not_contains, json: {"a.b": "< 100"}, headers, max_latency); tcp, tls, postgres, mysql, redis: host:port; dns: name (record, expect, resolver); container: name; systemd: unit; file: path, folder or pattern, judged by its newest file (newer_than: "15m", larger_than: "200KB"); log: text (fails while new lines of its log hold it); disk: path (warn_at, fail_at: "95%"); command: [argv] (contains, value: "< 100"); mcp: "server/tool" (arguments, contains, json). \${VAR} gives a variable that the runbook names.
"verdict": for what no probe can express. Check it yourself first; you will be asked again each cycle.
"cannot": why it cannot be checked from here at all.`,
  input: {
    runbook: z.string().describe("Its file, as given to you"),
    probes: z.array(z.record(z.string(), z.unknown())).max(MAX_PROBES).optional(),
    from: z.array(z.string()).optional().describe("Other repo files that the probes were read from"),
    verdict: z.object({ service: z.string().min(1).max(100), healthy: z.boolean(), message: z.string() }).optional(),
    cannot: z.string().optional(),
  },
  async prepare(input, context) {
    const runbook = runbookNamed(input.runbook, context);
    const state = context.plan.runbooks.find((known) => known.runbook === runbook)?.state ?? "";
    if (runbook.type !== "manifest" && !["waiting", "compiled", "judged", "not run"].includes(state))
      throw new Error(`${runbook.file} is not a prose check or a manifest`);
    if (!input.probes && !input.verdict && !input.cannot) throw new Error('give "probes", "verdict" or "cannot"');
    const sources = { [runbook.file]: runbook.hash };
    let text = runbook.text;
    for (const path of input.from ?? []) {
      const { repo, inner, real } = await repoPath(path, context);
      if (repo.name !== runbook.repo || context.scope.refusesFile(inner))
        throw new Error(`${path} is not a readable file of ${runbook.repo}`);
      const content = await readText(real);
      sources[`${repo.name}/${inner}`] = shortHash(content);
      text += `\n${content}`;
    }
    return reading(async () => {
      const before = context.learned.compiled[runbook.file];
      const current = before?.sources[runbook.file] === runbook.hash ? before : undefined;
      const next: Compilation = {
        sources: { ...(!input.probes && current?.sources), ...sources },
        probes: current?.probes ?? [],
        verdicts: { ...current?.verdicts },
      };
      const lines: string[] = [];
      if (input.probes) {
        const tried = await Promise.all(
          input.probes.map((fields) => tryProbe(fields, runbook, tokensOf(text), context)),
        );
        next.probes = input.probes.filter((_, i) => tried[i]?.kept);
        next.verdicts = input.verdict ? next.verdicts : {};
        next.skipped = tried.find(({ kept }) => !kept)?.line;
        lines.push(...tried.map(({ line, kept }, i) => `${i + 1}. ${kept ? "Kept" : "Refused"}: ${line}`));
      }
      if (input.verdict)
        next.verdicts[input.verdict.service] = {
          healthy: input.verdict.healthy,
          message: oneLine(context.mask(input.verdict.message)),
          at: Date.now(),
          cyclesSince: 0,
        };
      if (input.cannot) Object.assign(next, { skipped: oneLine(context.mask(input.cannot)), verdicts: {} });
      context.learned.compiled[runbook.file] = next;
      return lines.join("\n") || "Recorded.";
    });
  },
});

async function tryProbe(fields: Fields, runbook: Runbook, named: Set<string>, context: ToolContext) {
  try {
    // On a copy, so that a probe that is refused brings nothing into scope.
    const services = new Map([...context.plan.services].map(([name, service]) => [name, { ...service }]));
    const probe = runbookProbe({ ...context.plan, services }, runbook, fields, "compiled", { file: runbook.file });
    const refused = await refusal(probe, runbook, named, context);
    if (refused) return { kept: false, line: refused };
    const result = await context.runProbe(probe, context.signal);
    if (result.status === "skip" || result.cause === "denied") return { kept: false, line: result.message };
    return {
      kept: true,
      line: `${probe.kind} ${probe.target}: ${result.status === "fail" ? "FAILS now" : result.status}: ${result.message}`,
    };
  } catch (error) {
    return { kept: false, line: messageOf(error) };
  }
}
