import type { Finding } from "../agent/loop.ts";
import type { Job, Queue } from "../agent/queue.ts";
import type { Task } from "../agent/task.ts";
import type { Config } from "../config/config.ts";
import type { Log } from "../config/log.ts";
import type { RunbookState } from "../plan/plan.ts";
import type { Planner } from "../plan/planner.ts";
import type { Monitor } from "../probes/monitor.ts";
import type { Runbook } from "../repos/repo.ts";
import type { SessionRunner } from "../responses/session-runner.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import type { RunLog, RunLogs } from "../store/run-log.ts";
import type { Store } from "../store/store.ts";
import { DAY } from "../text/units.ts";
import { oneLine } from "../text/words.ts";
import type { DayReport } from "./day-report.ts";
import { gatherNewcomers } from "./newcomers.ts";

interface Dependencies {
  config: Pick<Config, "tier1Always">;
  planner: Planner;
  runner: SessionRunner;
  queue: Queue;
  monitor: Monitor;
  runtimes: Runtimes;
  store: Store;
  runLogs: RunLogs;
  day: DayReport;
  log: Log;
}

const RUNBOOKS_PER_SESSION = 10;
const FINDINGS = "review findings";

/** Tier 1's part of a cycle: it reads prose runbooks, and looks over everything once a day. */
export class Review {
  readonly #dependencies: Dependencies;
  /** The log of the cycle that asked for it. */
  #log: RunLog | undefined;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  async isDue(): Promise<boolean> {
    const { config, planner } = this.#dependencies;
    if (!planner.plan().repos.length && !planner.plan().services.size) return false;
    return config.tier1Always || (await this.#dailyIsDue()) || this.#toRead(false).length > 0;
  }

  /** False if the last one is still waiting or running. */
  request(log: RunLog): boolean {
    const { queue } = this.#dependencies;
    if (queue.holds(({ trigger, isLook }) => trigger === "scheduled" && !isLook)) return false;
    this.#log = log;
    queue.submit({ trigger: "scheduled" });
    return true;
  }

  async #dailyIsDue(): Promise<boolean> {
    return Math.abs(Date.now() - ((await this.#dependencies.store.value<number>("reviewed")) ?? 0)) > DAY;
  }

  /** The daily review gives another chance to what could not be compiled before. */
  #toRead(daily: boolean): RunbookState[] {
    const { plan, learned } = this.#dependencies.planner;
    return plan().runbooks.filter(
      ({ state, runbook }) =>
        state === "waiting" || state === "judged" || (daily && state === "not run" && learned.compiled[runbook.file]),
    );
  }

  async run(job: Job, stop: AbortSignal): Promise<void> {
    const log = this.#log ?? this.#dependencies.runLogs.start("scheduled review");
    const isDaily = await this.#dailyIsDue();
    const all = this.#toRead(isDaily);
    const day = isDaily ? await this.#dependencies.day.gather() : undefined;
    const newcomers = await gatherNewcomers(this.#dependencies);
    for (let i = 0; i === 0 || i < all.length; i += RUNBOOKS_PER_SESSION) {
      const task = {
        runbooks: all.slice(i, i + RUNBOOKS_PER_SESSION),
        ...(!i && { day: day?.text, ...newcomers?.task }),
      };
      if (!(await this.#read(task, job, log, stop))) break;
      if (!i) await Promise.all([day?.keep(), newcomers?.keep()]);
    }
    if (all.length && !stop.aborted) await this.#adoptProbes(all, log);
  }

  /** What the last daily review found. It is given once. */
  async takeFindings(): Promise<string[]> {
    const { store } = this.#dependencies;
    const findings = await store.value<string>(FINDINGS);
    await store.setValue(FINDINGS, "");
    return findings ? [`The daily review: ${findings}`] : [];
  }

  /** Says whether a model could be reached. */
  async #read(
    given: Pick<Task, "day" | "newServices" | "checksWanted"> & { runbooks: RunbookState[] },
    job: Job,
    log: RunLog,
    stop: AbortSignal,
  ): Promise<boolean> {
    const { runner, store, log: logger } = this.#dependencies;
    const { runbooks, day } = given;
    const task = { incidents: [], services: [], ...given, answerOnly: Boolean(day) };
    const result = await runner.runSessionChain({ job, task, log }, stop);
    const [finding] = result.findings;
    if (!finding || finding.unavailable || finding.status === "stopped") {
      if (!stop.aborted) logger.warn(`Tier 1 could not review: ${result.blockedReason}`);
      return false;
    }
    if (day !== undefined) await store.setValue("reviewed", Date.now());
    for (const { runbook } of runbooks) this.#markIfSkipped(runbook, finding);
    // What it makes of the day is a guess, and a guess never pages.
    if (day) await store.setValue(FINDINGS, finding.report ? oneLine(finding.account.summary, 700) : "");
    else await runner.notifyOutcome("The scheduled review", result);
    return true;
  }

  #markIfSkipped({ file, hash }: Runbook, { problem }: Finding): void {
    const { compiled } = this.#dependencies.planner.learned;
    if (compiled[file]?.sources[file] === hash) return;
    const skipped = `Tier 1 made no probe of it${problem ? `: ${problem}` : ""}`;
    compiled[file] = { sources: { [file]: hash }, probes: compiled[file]?.probes ?? [], verdicts: {}, skipped };
  }

  async #adoptProbes(read: RunbookState[], log: RunLog): Promise<void> {
    const { planner, monitor } = this.#dependencies;
    await planner.replan();
    const { probes, runbooks } = planner.plan();
    await monitor.refresh(probes.filter(({ origin }) => origin === "compiled").map(({ service }) => service));
    for (const { runbook, state, detail } of runbooks) {
      if (read.some((one) => one.runbook.file === runbook.file)) log.write(`${runbook.file}: ${state} (${detail})`);
    }
  }
}
