import type { Task } from "../agent/brief.ts";
import { type ChainResult, runChain, tierOf } from "../agent/chain.ts";
import type { Job } from "../agent/queue.ts";
import { transcriptLine } from "../agent/transcript.ts";
import type { Gate } from "../gate/gate.ts";
import type { Incident } from "../incidents/incident.ts";
import { rereadMcpServers } from "../plan/survey.ts";
import { PROSE } from "../probes/kinds.ts";
import type { RunLog } from "../store/run-log.ts";
import type { Entry, Session } from "../store/sessions.ts";
import { formatCost } from "../text/units.ts";
import { listOf, oneLine, unique } from "../text/words.ts";
import type { Core } from "./core.ts";
import { learnSecrets } from "./known-secrets.ts";
import { type Responder, subjectsOf } from "./responder.ts";

interface Assignment {
  task: Task;
  log: RunLog;
  /** Finishes the task once its session exists. */
  prepare?(session: Session): Promise<boolean>;
}

/** Runs one chain of sessions, writing its run log as it goes. The first session exists as soon as this is called. */
export async function work(
  core: Core,
  gate: Gate,
  job: Job,
  { task, log, prepare }: Assignment,
  stop: AbortSignal,
): Promise<ChainResult> {
  const { config, sessions, monitor, journal } = core;
  const tier = Math.min(job.tier, config.maxTier);
  const prompt_text =
    task.prompt ?? (task.incidents.map(({ service, cause }) => `${service}: ${cause}`).join("\n") || null);
  const first = sessions.begin({
    tier,
    model: tierOf(config, tier).model,
    trigger: job.trigger,
    prompt_text: prompt_text && core.secrets.mask(prompt_text),
  });
  const own = new Map([[first.id, first]]);
  const listen = ({ session, event }: Entry) => {
    const line = own.has(session) ? transcriptLine(event, own.get(session)) : undefined;
    if (line) log.write(line);
    if (own.has(session) && event.type === "usage")
      for (const incident of task.incidents) incident.cost += event.cost / task.incidents.length;
  };
  sessions.on("entry", listen);
  try {
    if (prepare && !(await prepare(first))) return { sessions: [], findings: [] };
    core.plan.mcpServers = await rereadMcpServers(config, core.plan);
    learnSecrets(core.secrets, core.plan, core.hosts);
    const parts = {
      ...core,
      gate,
      verify: (services: string[], signal: AbortSignal) => monitor.verify(services, signal),
      onlyJudged: (name: string) =>
        monitor.board.view(name, Date.now()).failures.every(({ probe }) => probe.kind === PROSE),
      warn(message: string) {
        core.log.warn(message);
        journal.add("warning", message, { session: first.id });
      },
    };
    return await runChain(first, task, parts, stop, (session) => {
      own.set(session.id, session);
      core.log.info(
        `Session ${session.id}: Tier ${session.tier} starts${task.services.length ? ` on ${listOf(task.services)}` : ""}`,
      );
      for (const incident of task.incidents) {
        incident.sessions.push(session.id);
        journal.add("info", `Tier ${session.tier} started`, {
          service: incident.service,
          incident: incident.id,
          session: session.id,
        });
      }
    });
  } finally {
    sessions.off("entry", listen);
  }
}

export async function workOnIncidents(
  core: Core,
  gate: Gate,
  responder: Responder,
  job: Job,
  stop: AbortSignal,
): Promise<void> {
  const all = job.incidents.flatMap((id) => core.tracker.get(id) ?? []);
  const wanted = (incident: Incident) =>
    !incident.closedAt && incident.kind !== "stopped" && !core.silences.reason(incident.service);
  const incidents = all.filter(wanted);
  for (const incident of all.filter((one) => !wanted(one))) responder.conclude(incident, {});
  const log = incidents[0] && responder.logOf(incidents[0]);
  if (!log) return;
  for (const other of incidents.slice(1))
    responder.logOf(other)?.write(`One session deals with this and other incidents: see ${log.name}`);
  const task = { incidents, services: unique(incidents.flatMap(subjectsOf)) };
  const { findings, impasse, needsHuman, approval } = await work(core, gate, job, { task, log }, stop);
  const last = findings.findLast(({ report }) => report)?.report;
  const cause = findings.findLast(({ report }) => report?.root_cause)?.report?.root_cause;
  for (const incident of incidents) {
    const diagnosis = needsHuman ? unique([cause, last?.summary]).filter(Boolean).join(" ") : (cause ?? last?.summary);
    // The request for approval has told the operator already.
    responder.conclude(incident, {
      diagnosis: diagnosis || undefined,
      impasse: approval?.status === "pending" ? undefined : impasse,
      needsHuman: needsHuman && approval?.status !== "pending",
    });
  }
}

/** A session with no incident to speak for it tells the operator itself, if it changed something or needs them. */
export async function tellOutcome(core: Core, subject: string, result: ChainResult): Promise<void> {
  const changes = result.findings
    .flatMap(({ calls }) => calls)
    .flatMap(({ outcome }) =>
      outcome.change && outcome.change.charge !== "none" && outcome.verdict.decision === "allow"
        ? [`${outcome.change.summary}${outcome.ok ? "" : " (failed)"}`]
        : [],
    );
  const stuck = result.needsHuman && result.approval?.status !== "pending";
  if (!stuck && !changes.length) return;
  const cost = result.sessions.reduce((sum, session) => sum + session.cost_usd, 0);
  const last = result.sessions.at(-1);
  const summary = oneLine(result.findings.at(-1)?.summary ?? "", 900);
  core.journal.add(stuck ? "critical" : "info", `${subject}: ${summary}`, { session: last?.id });
  await core.outbox.send({
    title: stuck ? `${subject} needs a human` : `${subject}: a change was made`,
    type: stuck ? "failure" : "success",
    lines: [
      summary,
      changes.length ? `Done: ${changes.join("; ")}` : "",
      stuck && result.impasse ? `Please look into it: ${result.impasse}.` : "",
      cost ? `Cost: ${formatCost(cost)}` : "",
    ].filter(Boolean),
    link: core.config.publicUrl && last && `${core.config.publicUrl}/sessions/${last.id}`,
  });
}
