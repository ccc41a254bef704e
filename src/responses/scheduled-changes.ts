import type { Change } from "../changes/change.ts";
import type { Changes } from "../changes/changes.ts";
import type { Caller, Outcome } from "../gate/call.ts";
import type { Incident } from "../incidents/incident.ts";
import { isBeingWorkedOn } from "../incidents/incident.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import type { ProbeStates } from "../probes/states.ts";
import type { RunLogs } from "../store/run-log.ts";
import type { DirectCalls } from "./direct-calls.ts";

interface Dependencies {
  changes: Changes;
  incidents: IncidentService;
  calls: DirectCalls;
  states: ProbeStates;
  runLogs: RunLogs;
}

/** Makes each waiting rollback when its time has come, through the gate again. */
export class ScheduledChanges {
  readonly #dependencies: Dependencies;
  readonly #resumed = new Set<Change>();

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  sweep(now = Date.now()): void {
    const { changes, calls } = this.#dependencies;
    for (const change of changes.waiting().filter((one) => !this.#resumed.has(one))) {
      const note = this.#whyCancel(change);
      if (note) void changes.move(change, "cancel", { note });
      else if (now >= (change.schedule?.at ?? 0) && this.#isConfirmed(change, now)) {
        this.#resumed.add(change);
        void calls.resume(change, (about) => this.#run(change, about)).finally(() => this.#resumed.delete(change));
      }
    }
  }

  #incidentsOf = (change: Change) => change.incidents.flatMap((id) => this.#dependencies.incidents.get(id) ?? []);

  #whyCancel(change: Change): string | undefined {
    const open = this.#incidentsOf(change).filter(({ closed }) => !closed);
    if (change.incidents.length && !open.length) return "the incident is over";
    if (open.some(({ acknowledgedAt }) => acknowledgedAt)) return "you acknowledged the incident";
    return open.some(({ kind }) => kind === "stopped") ? "you stopped the service" : undefined;
  }

  /** Not while the probes are in doubt, as after a restart, or while a session is still at work on it. */
  #isConfirmed(change: Change, now: number): boolean {
    const { states } = this.#dependencies;
    return this.#incidentsOf(change).every(
      (incident) => !isBeingWorkedOn(incident) && states.health(incident.service, now).state === "down",
    );
  }

  async #run(change: Change, about: Incident[]): Promise<void> {
    const { calls, incidents, runLogs } = this.#dependencies;
    const { actor, by, session, plan } = change;
    const { tool, input, tier, own } = change.call;
    const caller: Caller = {
      actor,
      by,
      tier,
      session,
      incidents: change.incidents,
      services: own,
      usage: new Map(),
      resumes: change,
    };
    const { outcome, failing } = await calls.callAndVerify({ tool, input }, caller, {
      subjects: [...plan.services, ...own],
      log: runLogs.start(`change ${change.id} has waited long enough`),
      ran: (early) => this.#cancelUnlessMade(change, early),
    });
    if (outcome.scheduled || outcome.approval || change.rejected || calls.signal.aborted) return;
    if (failing?.length !== 0) for (const incident of about) incidents.retry(incident);
  }

  async #cancelUnlessMade(change: Change, { scheduled, approval, verdict }: Outcome): Promise<void> {
    const { changes, calls } = this.#dependencies;
    if (change.state !== "scheduled" || scheduled || calls.signal.aborted) return;
    await changes.move(change, "cancel", { note: approval ? "it now needs your approval" : verdict.reason });
  }
}
