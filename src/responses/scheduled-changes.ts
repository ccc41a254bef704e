import type { ChangeRecord } from "../changes/change.ts";
import type { Changes } from "../changes/changes.ts";
import { isBeingWorkedOn } from "../incidents/incident.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import type { Monitor } from "../probes/monitor.ts";
import type { StatusFormatter } from "../probes/status-formatter.ts";
import type { RunLog, RunLogs } from "../store/run-log.ts";
import { unique } from "../text/words.ts";
import type { DirectCalls } from "./direct-calls.ts";

interface Dependencies {
  changes: Changes;
  incidents: IncidentService;
  calls: DirectCalls;
  monitor: Monitor;
  formatter: StatusFormatter;
  runLogs: RunLogs;
}

/** Makes each waiting rollback when its time has come, through the gate again. */
export class ScheduledChanges {
  readonly #dependencies: Dependencies;
  readonly #running = new Set<number>();

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  sweep(now = Date.now()): void {
    const { changes, calls } = this.#dependencies;
    for (const change of changes.waiting().filter(({ id }) => !this.#running.has(id))) {
      const reason = this.#whyCancel(change);
      if (reason) void changes.cancel(change, reason);
      else if (now >= (change.schedule?.at ?? 0) && this.#isConfirmed(change, now)) {
        this.#running.add(change.id);
        void calls.track(this.#run(change).finally(() => this.#running.delete(change.id)));
      }
    }
  }

  #incidentsOf = (change: ChangeRecord) => change.incidents.flatMap((id) => this.#dependencies.incidents.get(id) ?? []);

  #whyCancel(change: ChangeRecord): string | undefined {
    const open = this.#incidentsOf(change).filter(({ closed }) => !closed);
    if (change.incidents.length && !open.length) return "the incident is over";
    if (open.some(({ acknowledgedAt }) => acknowledgedAt)) return "you acknowledged the incident";
    return open.some(({ kind }) => kind === "stopped") ? "you stopped the service" : undefined;
  }

  /** Not while the probes are in doubt, as after a restart, or while a session is still at work on it. */
  #isConfirmed(change: ChangeRecord, now: number): boolean {
    const { states } = this.#dependencies.monitor;
    return this.#incidentsOf(change).every(
      (incident) => !isBeingWorkedOn(incident) && states.health(incident.service, now).state === "down",
    );
  }

  async #run(change: ChangeRecord): Promise<void> {
    const { incidents, runLogs } = this.#dependencies;
    const about = this.#incidentsOf(change);
    const assignments = about.flatMap((incident) => incidents.startPlanned(incident) ?? []);
    try {
      const carryOn = await this.#call(change, runLogs.start(`change ${change.id} has waited long enough`));
      if (carryOn) for (const incident of about) incidents.retry(incident);
    } finally {
      for (const assignment of assignments) incidents.conclude(assignment, {});
    }
  }

  /** Says whether the incident needs a new response. */
  async #call(change: ChangeRecord, log: RunLog): Promise<boolean> {
    const { changes, calls, monitor, formatter } = this.#dependencies;
    const { actor, by, incidents, session, schedule } = change;
    if (!schedule) return true;
    const { tool, input, tier, own } = schedule;
    const outcome = await calls.call(
      { tool, input },
      { actor, by, tier, session, incidents, services: own, usage: new Map() },
      log,
    );
    if (outcome.scheduled || calls.signal.aborted) return false;
    if (change.status === "waiting")
      await changes.cancel(change, outcome.approval ? "it now needs your approval" : outcome.verdict.reason);
    if (!outcome.ok) return !outcome.approval;
    const services = unique([change.service, ...own]);
    const failing = await monitor.verify(services, calls.signal);
    log.write(`The probes, afterwards:\n${services.map(formatter.describe).join("\n")}`);
    return failing.length > 0;
  }
}
