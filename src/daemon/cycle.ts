import { Cron } from "croner";
import type { Job, Queue } from "../agent/queue.ts";
import type { Gate } from "../gate/gate.ts";
import type { RunbookState } from "../plan/plan.ts";
import { where } from "../repos/source.ts";
import { removeBefore } from "../store/retention.ts";
import type { RunLog } from "../store/run-log.ts";
import { table } from "../text/table.ts";
import { DAY, SECOND } from "../text/units.ts";
import { codeOf, count, messageOf } from "../text/words.ts";
import type { Core } from "./core.ts";
import { readingLine } from "./sight.ts";
import { coverageOf } from "./summary.ts";
import { tellOutcome, work } from "./work.ts";

const RUNBOOKS_PER_SESSION = 10;

/** The slow clock: reads the repos again, takes stock, and calls Tier 1 when there is something to read. */
export class Cycle {
  readonly #core: Core;
  readonly #gate: Gate;
  readonly #queue: Queue;
  #timer: Cron | undefined;
  #running: Promise<void> | undefined;
  #reviewLog: RunLog | undefined;
  #said = new Set<string>();
  #closed = false;

  constructor(core: Core, gate: Gate, queue: Queue) {
    this.#core = core;
    this.#gate = gate;
    this.#queue = queue;
  }

  get next(): number | undefined {
    return this.#timer?.nextRun()?.getTime();
  }

  /** Counts the interval from now. */
  schedule(): void {
    this.#timer?.stop();
    if (this.#closed) return;
    const at = Math.ceil((Date.now() + this.#core.config.interval) / SECOND) * SECOND;
    this.#timer = new Cron(new Date(at), () => {
      this.schedule();
      void this.run("scheduled cycle");
    });
  }

  run(reason: string, rescan = true): Promise<void> {
    this.#running ??= this.#cycle(reason, rescan)
      .catch((error) =>
        this.#core.trouble(
          "Claude Ops could not finish a cycle",
          `${messageOf(error)}. Probes go on with the last plan.`,
        ),
      )
      .finally(() => {
        this.#running = undefined;
      });
    return this.#running;
  }

  async #cycle(reason: string, rescan: boolean): Promise<void> {
    const core = this.#core;
    const { monitor, sessions, config, claude } = core;
    const started_at = Date.now();
    const log = core.runLogs.start(reason);
    if (rescan) await core.replan();
    await monitor.refresh();
    await monitor.until(
      () => monitor.board.all().every(({ armed, fails, recovering }) => !armed || !fails || recovering),
      35 * SECOND,
    );
    if (this.#closed) return;
    const summary = this.#report(log);
    try {
      core.cooldowns.finishCycle(
        new Map([...core.plan.services.keys()].map((name) => [name, core.status(name) === "healthy"])),
        Date.now(),
      );
    } catch (error) {
      core.cannotWrite(
        `cooldown.json cannot be written (${codeOf(error) || messageOf(error)}), so nothing will be changed.`,
      );
    }
    const due = config.tier1Always || (await this.#reviewIsDue()) || this.#toRead(false).length > 0;
    const refusal = due && core.plan.repos.length ? claude.refusal() : undefined;
    if (due && core.plan.repos.length && !refusal && !this.#queue.holds(({ trigger }) => trigger === "scheduled")) {
      this.#reviewLog = log;
      this.#queue.submit({ trigger: "scheduled" });
    } else {
      log.write(
        refusal
          ? `Tier 1 is not called: ${refusal.replace(/, so no model.*/, "")}.`
          : "There is nothing new to read, so no model is called. 0 tokens, $0.00.",
      );
      const session = sessions.begin({ tier: 1, model: "none", trigger: "scheduled", started_at });
      sessions.record(session, { type: "end", status: "completed", outcome: null, summary });
    }
    await this.#tidy();
  }

  #report(log: RunLog): string {
    const { plan, monitor, status, log: logger } = this.#core;
    const { headline, advice } = coverageOf(this.#core);
    const summary = [headline, ...advice].join("\n");
    const warnings = plan.warnings.map((warning) => `${where(warning)}: ${warning.message}`);
    const unread = plan.runbooks
      .filter(({ state }) => state === "not run")
      .map(({ runbook, detail }) => `${runbook.file} is not run: ${detail}`);
    if (!this.#said.has(summary)) logger.info(summary);
    for (const line of [...warnings, ...unread].filter((text) => !this.#said.has(text))) logger.warn(line);
    for (const { file, message } of plan.warnings.filter((warning) => warning.message.startsWith("has vanished"))) {
      if (!this.#said.has(`${file}: ${message}`))
        this.#core.trouble(`The repo ${file} has vanished`, `${file} ${message}.`, "warning");
    }
    this.#said = new Set([summary, ...warnings, ...unread]);
    log.write(summary);
    const subjects = [...new Set([...plan.services.keys(), ...plan.probes.map(({ service }) => service)])];
    const rows = subjects.flatMap((name) => {
      const lines = monitor.board.of(name).map(readingLine);
      return (lines.length ? lines : ["nothing to probe"]).map((line, i) =>
        i ? ["", "", line] : [name, status(name), line],
      );
    });
    if (rows.length) log.write(`Checked:\n${table(rows)}`);
    for (const line of [...warnings, ...unread]) log.write(`Warning: ${line}`);
    const ill = subjects.filter((name) => ["down", "unreachable", "degraded"].includes(status(name)));
    const outcome = ill.length
      ? ill
          .slice(0, 20)
          .map((name) => `${name} is ${status(name)}`)
          .join(", ")
      : "Nothing is failing";
    log.write(`${outcome}.`);
    return `${outcome}. ${count(plan.probes.length, "probe")} checked.`;
  }

  async #reviewIsDue(): Promise<boolean> {
    return Math.abs(Date.now() - ((await this.#core.store.value<number>("reviewed")) ?? 0)) > DAY;
  }

  /** The daily review gives another chance to what could not be compiled before. */
  #toRead(daily: boolean): RunbookState[] {
    const { plan, learned } = this.#core;
    return plan.runbooks.filter(
      ({ state, runbook }) =>
        state === "waiting" || state === "judged" || (daily && state === "not run" && learned.compiled[runbook.file]),
    );
  }

  /** Tier 1's part of a cycle, when the queue gets to it. */
  async review(job: Job, stop: AbortSignal): Promise<void> {
    const core = this.#core;
    const log = this.#reviewLog ?? core.runLogs.start("scheduled review");
    const all = this.#toRead(await this.#reviewIsDue());
    for (let i = 0; i === 0 || i < all.length; i += RUNBOOKS_PER_SESSION) {
      const runbooks = all.slice(i, i + RUNBOOKS_PER_SESSION);
      const result = await work(core, this.#gate, job, { task: { incidents: [], services: [], runbooks }, log }, stop);
      const [finding] = result.findings;
      if (!finding || finding.unavailable || finding.status === "stopped") {
        if (!stop.aborted) core.log.warn(`Tier 1 could not review: ${result.impasse}`);
        break;
      }
      await core.store.setValue("reviewed", Date.now());
      for (const { runbook } of runbooks) {
        const known = core.learned.compiled[runbook.file];
        if (known?.sources[runbook.file] === runbook.hash) continue;
        const skipped = `Tier 1 made no probe of it${finding.problem ? `: ${finding.problem}` : ""}`;
        core.learned.compiled[runbook.file] = {
          sources: { [runbook.file]: runbook.hash },
          probes: known?.probes ?? [],
          verdicts: {},
          skipped,
        };
      }
      await tellOutcome(core, "The scheduled review", result);
    }
    if (!all.length || stop.aborted) return;
    await core.replan();
    await core.monitor.refresh(
      core.plan.probes.filter(({ origin }) => origin === "compiled").map(({ service }) => service),
    );
    for (const { runbook, state, detail } of core.plan.runbooks) {
      if (all.some((read) => read.runbook.file === runbook.file)) log.write(`${runbook.file}: ${state} (${detail})`);
    }
  }

  async #tidy(): Promise<void> {
    const { config, store, runLogs, history } = this.#core;
    await history.compact(Date.now());
    if (!config.retentionDays) return;
    await removeBefore(store, Date.now() - config.retentionDays * DAY);
    await runLogs.removeBefore(Date.now() - config.retentionDays * DAY).catch(() => {});
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#timer?.stop();
    await this.#running;
  }
}
