import type { Queue } from "../agent/queue.ts";
import type { Config } from "../config/config.ts";
import type { Incident } from "../incidents/incident.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import type { NotifyInternalError } from "../notify/internal-errors.ts";
import type { Plan } from "../plan/plan.ts";
import type { Sessions } from "../store/sessions.ts";
import { formatDuration, MINUTE } from "../text/units.ts";

/** Beyond the time that its present step is allowed. Waiting for the probes' verdict takes up to 8 minutes. */
const PATIENCE = 10 * MINUTE;

interface Dependencies {
  config: Pick<Config, "sessionTimeout">;
  incidents: IncidentService;
  sessions: Sessions;
  queue: Queue;
  plan(): Plan;
  notifyInternalError: NotifyInternalError;
}

/** Every step has a deadline of its own. This ends the work that has got stuck all the same, and tells the operator. */
export class Stalls {
  readonly #dependencies: Dependencies;
  #entries = 0;
  /** For each piece of work, how far it had come, and when that was first seen. */
  #progress = new Map<string, { reached: string; at: number }>();

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
    dependencies.sessions.on("entry", () => this.#entries++);
  }

  check(): void {
    const { incidents, queue } = this.#dependencies;
    const before = this.#progress;
    this.#progress = new Map();
    const idleFor = (work: string, ...marks: unknown[]) => {
      const [known, reached] = [before.get(work), JSON.stringify(marks)];
      const progress = known?.reached === reached ? known : { reached, at: performance.now() };
      this.#progress.set(work, progress);
      return performance.now() - progress.at;
    };
    for (const incident of incidents.open().filter(({ state }) => state === "remediating")) {
      const { id, responses, attempts, comparedAt } = incident;
      const entries = this.#isInSession(incident) && this.#entries;
      const idle = idleFor(
        `incident ${id}`,
        responses,
        attempts.map(({ status }) => status),
        comparedAt,
        entries,
      );
      if (idle > this.#allowedFor(incident))
        incidents.abandon(incident, `its work on this made no progress for ${formatDuration(idle)}`);
    }
    const idle = queue.currentId && idleFor(`job ${queue.currentId}`, this.#entries);
    if (idle && idle > PATIENCE + this.#longestStep()) this.#abandonSession(idle);
  }

  #isInSession = ({ sessions }: Incident): boolean => sessions.includes(this.#dependencies.sessions.current?.id ?? 0);

  #longestStep(): number {
    const { config, plan } = this.#dependencies;
    return Math.max(config.sessionTimeout, ...plan().actions.map(({ timeout }) => timeout));
  }

  #allowedFor(incident: Incident): number {
    const isBusy = this.#isInSession(incident) || incident.attempts.some(({ status }) => status === "running");
    const grace = this.#dependencies.plan().services.get(incident.service)?.grace ?? 0;
    return PATIENCE + (isBusy ? this.#longestStep() : grace);
  }

  #abandonSession(idle: number): void {
    const { sessions, queue, notifyInternalError } = this.#dependencies;
    const summary = `A session made no progress for ${formatDuration(idle)}, so it was given up.`;
    if (sessions.current)
      sessions.record(sessions.current, { type: "end", status: "timed_out", outcome: null, summary });
    queue.abandonCurrent();
    notifyInternalError("Claude Ops gave up a session", `${summary} Other sessions can run again.`, "warning");
  }
}
