import type { ChainDependencies, ChainResult } from "../agent/chain.ts";
import { SessionChain } from "../agent/chain.ts";
import type { Cost } from "../agent/prices.ts";
import type { Job } from "../agent/queue.ts";
import type { Task } from "../agent/task.ts";
import { tierOf } from "../agent/tiers.ts";
import { transcriptLine } from "../agent/transcript.ts";
import type { Config } from "../config/config.ts";
import type { Log } from "../config/log.ts";
import type { Outbox } from "../notify/outbox.ts";
import type { EventLog } from "../store/event-log.ts";
import type { RunLog } from "../store/run-log.ts";
import type { Entry, Session } from "../store/sessions.ts";
import { formatSessionsCost } from "../store/sessions.ts";
import { listOf, messageOf, oneLine } from "../text/words.ts";

interface Dependencies extends ChainDependencies {
  config: Config;
  eventLog: EventLog;
  outbox: Outbox;
  log: Log;
  /** Brings what a session needs from the repos up to date. */
  refresh(): Promise<void>;
}

export interface SessionRequest {
  job: Pick<Job, "trigger" | "tier">;
  task: Task;
  log: RunLog;
  /** Finishes the task once its session exists, and says whether to go on. */
  prepare?(session: Session): Promise<boolean>;
  started?(session: Session): void;
  spent?(cost: Cost): void;
}

/** Runs chains of sessions, and writes their run logs as they go. */
export class SessionRunner {
  readonly #dependencies: Dependencies;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  /** The first session exists as soon as this is called. */
  async runSessionChain(request: SessionRequest, stop: AbortSignal): Promise<ChainResult> {
    const { sessions, eventLog, log, refresh } = this.#dependencies;
    const { task } = request;
    const first = this.#begin(request);
    const own = new Map([[first.id, first]]);
    const listen = ({ session, event }: Entry) => {
      if (!own.has(session)) return;
      const line = transcriptLine(event, own.get(session));
      if (line) request.log.write(line);
      if (event.type === "usage") request.spent?.({ cost: event.cost, estimated: event.estimated ?? false });
    };
    const started = (session: Session) => {
      own.set(session.id, session);
      log.info(
        `Session ${session.id}: Tier ${session.tier} starts${task.services.length ? ` on ${listOf(task.services)}` : ""}`,
      );
      request.started?.(session);
    };
    const warn = (message: string) => {
      log.warn(message);
      eventLog.add("warning", message, { session: first.id });
    };
    sessions.on("entry", listen);
    try {
      if (request.prepare && !(await request.prepare(first))) return { sessions: [], findings: [] };
      await refresh().catch((error) => warn(`The repos' MCP servers could not be read again: ${messageOf(error)}`));
      return await new SessionChain(this.#dependencies, task, stop).run(first, { started, warn });
    } finally {
      sessions.off("entry", listen);
    }
  }

  #begin({ job, task }: SessionRequest): Session {
    const { config, sessions, tools } = this.#dependencies;
    const tier = Math.min(job.tier, config.maxTier);
    const prompt = task.prompt ?? task.incidents.map(({ service, cause }) => `${service}: ${cause}`).join("\n");
    return sessions.begin({
      tier,
      model: tierOf(config, tier).model,
      trigger: job.trigger,
      prompt_text: tools.mask(prompt) || null,
    });
  }

  /** A session with no incident to speak for it tells the operator itself, if it changed something or needs them. */
  async notifyOutcome(subject: string, result: ChainResult): Promise<void> {
    const { eventLog, outbox, config } = this.#dependencies;
    const changes = result.findings
      .flatMap(({ calls }) => calls.map(({ outcome }) => outcome))
      .filter(
        ({ change, verdict, scheduled }) =>
          !scheduled && change && change.charge !== "none" && verdict.decision === "allow",
      );
    const stuck = result.needsHuman && result.approval?.change.state !== "asked";
    if (!stuck && !changes.length) return;
    const listed = (ok: boolean) =>
      changes.flatMap((outcome) => (outcome.ok === ok && outcome.change?.summary) || []).join("; ");
    const [done, failed] = [listed(true), listed(false)];
    const last = result.sessions.at(-1);
    const summary = oneLine(result.findings.at(-1)?.account.summary ?? "", 900);
    const outcome = done ? ": a change was made" : ": a change failed";
    eventLog.add(stuck ? "critical" : "info", `${subject}: ${summary}`, { session: last?.id });
    await outbox.send({
      title: `${subject}${stuck ? " needs a human" : outcome}`,
      type: stuck || !done ? "failure" : "success",
      urgent: stuck,
      lines: [
        summary,
        done && `Done: ${done}`,
        failed && `Failed: ${failed}`,
        stuck && result.blockedReason ? `Please look into it: ${result.blockedReason.replace(/\.$/, "")}.` : "",
        result.sessions.some(({ cost_usd }) => cost_usd) ? `Cost: ${formatSessionsCost(result.sessions)}` : "",
      ].filter(Boolean),
      link: config.publicUrl && last && `${config.publicUrl}/sessions/${last.id}`,
    });
  }
}
