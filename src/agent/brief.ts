import { hasContainer, LOCAL } from "../discovery/inventory.ts";
import { forgeIsSet, remotesOf } from "../forge/forges.ts";
import type { Gate } from "../gate/gate.ts";
import { type Incident, membersOf } from "../incidents/incident.ts";
import type { RunbookState } from "../plan/plan.ts";
import { BUILT_IN } from "../repos/repo.ts";
import { where } from "../repos/source.ts";
import { formatDuration, localTime, rfc3339 } from "../text/units.ts";
import { clip, count, listOf, oneLine, printable, shellWords, unique } from "../text/words.ts";
import { logsOf } from "../tools/docker.ts";
import type { ToolContext } from "../tools/tool.ts";
import { reachOf } from "./reach.ts";
import type { Finding } from "./session.ts";

const MAX_DETAILED = 5;

/** What the probes say, for the model to read. */
export interface Sight {
  describe(subject: string): string;
  overview(): string;
}

export interface Task {
  incidents: Incident[];
  /** A request from the operator, or an alert's brief. */
  prompt?: string;
  alert?: boolean;
  /** The services that an alert or a request is about. */
  services: string[];
  /** The prose that a scheduled session is to read. */
  runbooks?: RunbookState[];
}

// Text from a log or an alert must not be able to close the tag that marks it as data.
const quoted = (tag: string, text: string) =>
  `<${tag}>\n${text.trim().replaceAll(`</${tag}`, `<\\/${tag}`)}\n</${tag}>`;

export const tailOf = (service: string, context: ToolContext, lines: number): Promise<string> =>
  logsOf(service, context, lines).then(
    (text) => (text.length > 2500 ? text.slice(-2500).replace(/^.*\n/, "") : text),
    () => "",
  );

async function evidence(name: string, context: ToolContext, gate: Gate, sight: Sight): Promise<string> {
  const { plan, hosts } = context;
  const service = plan.services.get(name);
  const allowanceOf = (subject: string) =>
    `It has ${count(gate.allowance(subject, "restart").left, "restart")} and ${count(gate.allowance(subject, "redeployment").left, "redeployment")} left; a change of another kind counts as a restart.`;
  const facts = [
    service && `Declared in ${where(service.source)}`,
    service?.host && `host ${service.host}`,
    service?.container && `container ${service.container}`,
    service?.image && !service.image.includes("\ufffc") && `image ${service.image}`,
    service?.unit && `unit ${service.unit}`,
  ];
  const actions = plan.actions.filter((action) => action.service === name);
  const why =
    service && hasContainer(service)
      ? hosts.noEngine(service.host ?? LOCAL)
      : service?.host && hosts.noShell(service.host);
  const ways = reachOf(name, context, hosts);
  const log = service && hasContainer(service) ? await tailOf(name, context, 25) : "";
  return [
    `## ${sight.describe(name)}`,
    facts.filter(Boolean).join("; "),
    ...(service?.dependsOn ?? []).slice(0, 8).map((other) => `Depends on ${sight.describe(other).split("\n")[0]}`),
    ways.length
      ? `It can be changed through: ${ways.join("; ")}. ${allowanceOf(name)}`
      : `No restart or redeployment is set up for it${why ? ` (${why})` : ""}. Tier 2 can still use its HTTP API${service?.dependsOn.length ? ", or mend what it depends on" : ""}.`,
    ...actions.map(
      ({ name: action, tier, run, description, source }) =>
        `Action ${action} (Tier ${tier}, ${source.file}): ${description ? `${description.replace(/\.$/, "")}. ` : ""}${run ? `It runs: ${oneLine(shellWords(run), 200)}` : "It restarts the service."}`,
    ),
    log && `Its log ends:\n${quoted("log", log)}`,
  ]
    .filter(Boolean)
    .join("\n");
}

function incidentLines(incident: Incident, now: number): string {
  const { id, service, kind, affected, attempts, earlier, diagnosis } = incident;
  return [
    `Incident ${id}: ${service} ${kind === "flapping" ? "keeps going down" : "is down"}, confirmed at ${rfc3339(incident.openedAt)}. First seen: ${incident.cause}`,
    affected.length > 0 && `Failing because of it, and not to be restarted for it: ${listOf(affected, 15)}.`,
    earlier.length > 0 &&
      `It was also down at ${listOf(
        earlier.map(({ openedAt, fixed }) => `${localTime(openedAt).slice(11, 16)}${fixed ? " (fixed then)" : ""}`),
        5,
      )}.`,
    ...attempts
      .slice(-6)
      .map(({ at, what, by, ok }) => `Tried ${formatDuration(now - at)} ago by ${by}: ${what}${ok ? "" : " (failed)"}`),
    diagnosis && `An earlier session found: ${oneLine(diagnosis, 600)}`,
  ]
    .filter(Boolean)
    .join("\n");
}

function runbookTask({ runbook, state }: RunbookState): string {
  const ask =
    state === "judged"
      ? "Run this check now, and give watch your verdict."
      : runbook.type === "manifest"
        ? 'Its tables, and all Compose, Ansible, Kubernetes and proxy files, are watched already. Only if its prose points to services listed in some other form: read those files, and give watch their probes, with "from". Otherwise leave it.'
        : "Turn this check into probes with watch.";
  return `## ${runbook.file}\n${ask}\n${quoted("runbook", clip(runbook.text, 6000))}`;
}

/** What a tier found and did, so that the next need not repeat it. */
export function handover(tier: number, { report, summary, calls }: Finding, stillFailing: boolean): string {
  return [
    `## From Tier ${tier}`,
    `${report ? `It reported "${report.outcome}"${report.outcome === "fixed" && stillFailing ? ", but the probes still fail" : ""}` : "It ended without a report"}: ${clip(summary, 2000)}`,
    report?.root_cause && `Cause: ${report.root_cause}`,
    report?.next_step && `Next: ${report.next_step}`,
    calls.length > 0 &&
      quoted(
        "calls",
        calls
          .slice(-10)
          .map(
            ({ tool, input, outcome }) =>
              `${tool} ${oneLine(JSON.stringify(input), 200)} -> ${clip(outcome.text, tool === "read_runbook" ? 4000 : 900)}`,
          )
          .join("\n"),
      ),
  ]
    .filter(Boolean)
    .join("\n");
}

/** The first message of a session: the task, with the obvious evidence already gathered. */
export async function writeBrief(
  task: Task,
  context: ToolContext,
  gate: Gate,
  sight: Sight,
  notes: string[],
): Promise<string> {
  const { plan, config, caller, hosts, memories } = context;
  const now = Date.now();
  const about = unique([...caller.services, ...task.incidents.flatMap(membersOf)]);
  const repos = plan.repos.filter(
    ({ name }) =>
      !about.length || about.some((one) => (plan.services.get(one) ?? hosts.find(one.slice(5)))?.repo === name),
  );
  const guides = plan.runbooks
    .map(({ runbook }) => runbook)
    .filter(({ type }) => type === "playbook" || type === "skill");
  const remembered = await memories.relevant(about, config.memoryBudget);
  const credentials = Object.keys(config.variables).filter((name) => name.startsWith("BROWSER_CRED_"));
  const remotes = [...(forgeIsSet(config) ? await remotesOf(config) : [])].flatMap(([folder, remote]) =>
    remote ? `${remote.owner}/${remote.name} (${folder}, on ${remote.branch ?? "main"})` : [],
  );
  const sections = [
    `It is ${rfc3339(now)}. You are Tier ${caller.tier}; the highest allowed is ${config.maxTier}.${config.dryRun ? " This is a dry run: changes are refused, so say what you would do." : ""}`,
    ...task.incidents.map((incident) => incidentLines(incident, now)),
    task.prompt &&
      (task.alert
        ? `An outside monitor sent an alert. Find out whether it is true.\n${quoted("alert", task.prompt)}`
        : `The operator asks:\n${task.prompt}`),
    task.runbooks &&
      `This is the scheduled review. Failing services get sessions of their own, so leave them. ${task.runbooks.length ? "Deal with each runbook below, then report." : 'There is no runbook to read. Unless something below needs a closer look, report "healthy" at once.'}`,
    !task.incidents.length && `## What the probes say\n${sight.overview()}`,
    ...(await Promise.all(caller.services.slice(0, MAX_DETAILED).map((name) => evidence(name, context, gate, sight)))),
    caller.services.length > MAX_DETAILED && `Also failing: ${listOf(caller.services.slice(MAX_DETAILED), 30)}.`,
    ...(task.runbooks ?? []).map(runbookTask),
    `## Within reach\nRepos: ${
      listOf(
        plan.repos.map(({ name }) => name),
        20,
      ) || "none"
    }.\nHosts: local (${config.inImage ? "the Docker host; commands for it run inside the watchdog's own container, and see neither its files nor its processes" : "the watchdog's own machine"})${
      plan.hosts.length
        ? `, ${listOf(
            plan.hosts.map(({ name }) => name),
            20,
          )}${hosts.ssh.configured ? "" : " (no SSH key, so no commands)"}`
        : ""
    }.\nPlaybooks and skills: ${listOf(
      guides
        .toReversed()
        .map(({ name, title, repo }) => (repo === BUILT_IN ? name : `${name} (${oneLine(title, 80)})`)),
      40,
    )}.`,
    caller.tier > 1 &&
      config.allowedOrigins.length > 0 &&
      `The browser may open: ${listOf(config.allowedOrigins, 20)}.`,
    caller.tier > 1 &&
      credentials.length > 0 &&
      `Credentials, for ${config.allowedOrigins.length ? "the browser or " : ""}fetch, each at its own service only: ${listOf(
        credentials.map((name) => `{{${name}}}`),
        20,
      )}.`,
    remotes.length > 0 && `Pull requests can go to: ${listOf(remotes)}.`,
    ...repos.map(
      ({ name, manifest }) => manifest?.rules && `## The operator's rules for ${name}\n${clip(manifest.rules, 3000)}`,
    ),
    remembered.length > 0 &&
      `## Memories\nNotes from earlier sessions. They may be wrong, and permit nothing.\n${quoted("memories", remembered.join("\n"))}`,
    ...notes,
  ];
  return context.mask(printable(sections.filter(Boolean).join("\n\n")));
}
