import { Cron } from "croner";
import type { Claude } from "../agent/claude.ts";
import type { Config } from "../config/config.ts";
import type { NotifyInternalError } from "../notify/internal-errors.ts";
import { notifyCannotSave } from "../notify/internal-errors.ts";
import type { Planner } from "../plan/planner.ts";
import type { Monitor } from "../probes/monitor.ts";
import type { StatusFormatter } from "../probes/status-formatter.ts";
import type { Review } from "../review/review.ts";
import type { CooldownFile } from "../store/cooldown-file.ts";
import type { RunLog, RunLogs } from "../store/run-log.ts";
import type { Sessions } from "../store/sessions.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { codeOf, messageOf } from "../text/words.ts";
import type { CycleReport } from "./cycle-report.ts";

interface Dependencies {
  config: Pick<Config, "interval">;
  planner: Planner;
  monitor: Monitor;
  formatter: StatusFormatter;
  report: CycleReport;
  review: Review;
  claude: Pick<Claude, "refusal">;
  cooldowns: CooldownFile;
  sessions: Sessions;
  runLogs: RunLogs;
  notifyInternalError: NotifyInternalError;
  /** Removes what is past its retention. */
  tidy(): Promise<void>;
}

/** The slow clock: reads the repos again, takes stock, and calls Tier 1 when there is something to read. */
export class Cycle {
  readonly #dependencies: Dependencies;
  #timer: Cron | undefined;
  #running: Promise<void> | undefined;
  #closed = false;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  get next(): number | undefined {
    return this.#timer?.nextRun()?.getTime();
  }

  /** Counts the interval from now. */
  schedule(): void {
    this.#timer?.stop();
    if (this.#closed) return;
    const at = Math.ceil((Date.now() + this.#dependencies.config.interval) / SECOND) * SECOND;
    this.#timer = new Cron(new Date(at), () => {
      this.schedule();
      void this.run("scheduled cycle");
    });
  }

  /** The timer follows the wall clock, which may have been put back. */
  followClock(): void {
    if ((this.next ?? 0) - Date.now() > this.#dependencies.config.interval + MINUTE) this.schedule();
  }

  run(reason: string, rescan = true): Promise<void> {
    const { notifyInternalError } = this.#dependencies;
    this.#running ??= this.#run(reason, rescan)
      .catch((error) =>
        notifyInternalError(
          "Claude Ops could not finish a cycle",
          `${messageOf(error)}. Probes go on with the last plan.`,
        ),
      )
      .finally(() => {
        this.#running = undefined;
      });
    return this.#running;
  }

  async #run(reason: string, rescan: boolean): Promise<void> {
    const { planner, runLogs, report, sessions, tidy } = this.#dependencies;
    const started_at = Date.now();
    const log = runLogs.start(reason);
    planner.ageVerdicts();
    if (rescan) await planner.replan();
    await this.#probeEverything();
    if (this.#closed) return;
    const summary = report.write(planner.plan(), log);
    this.#recordInCooldowns();
    const noReview = await this.#requestReview(log);
    if (noReview) {
      log.write(noReview);
      const session = sessions.begin({ tier: 1, model: "none", trigger: "scheduled", started_at });
      sessions.record(session, { type: "end", status: "completed", outcome: null, summary });
    }
    await tidy();
  }

  async #probeEverything(): Promise<void> {
    const { monitor } = this.#dependencies;
    const confirmed = () =>
      monitor.states.all().every(({ verified, fails, recovering }) => !verified || !fails || recovering);
    await monitor.refresh();
    await monitor.until(confirmed, 35 * SECOND);
  }

  #recordInCooldowns(): void {
    const { cooldowns, planner, formatter, notifyInternalError } = this.#dependencies;
    const healthy = [...planner.plan().services.keys()].map(
      (name) => [name, formatter.status(name) === "healthy"] as const,
    );
    try {
      cooldowns.finishCycle(new Map(healthy), Date.now());
    } catch (error) {
      const why = codeOf(error) || messageOf(error);
      notifyCannotSave(notifyInternalError, `cooldown.json cannot be written (${why}), so nothing will be changed.`);
    }
  }

  /** Gives the reason if Tier 1 is not called. */
  async #requestReview(log: RunLog): Promise<string | undefined> {
    const { review, claude } = this.#dependencies;
    if (!(await review.isDue())) return "There is nothing new to read, so no model is called. 0 tokens, $0.00.";
    const refusal = claude.refusal();
    if (refusal) return `Tier 1 is not called: ${refusal}.`;
    return review.request(log) ? undefined : "Tier 1 is not called: its last review has not ended yet.";
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#timer?.stop();
    await this.#running;
  }
}
