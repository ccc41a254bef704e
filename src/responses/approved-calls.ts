import type { Approval, Approvals } from "../changes/approvals.ts";
import type { Caller, Outcome } from "../gate/gate.ts";
import type { Attempt, Incident } from "../incidents/incident.ts";
import { subjectsOf } from "../incidents/incident.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import type { Message } from "../notify/message.ts";
import type { Outbox } from "../notify/outbox.ts";
import type { Monitor } from "../probes/monitor.ts";
import type { StatusFormatter } from "../probes/status-formatter.ts";
import type { EventLog } from "../store/event-log.ts";
import type { RunLog, RunLogs } from "../store/run-log.ts";
import { oneLine, unique } from "../text/words.ts";
import type { DirectCalls } from "./direct-calls.ts";

interface Dependencies {
  approvals: Approvals;
  incidents: IncidentService;
  calls: DirectCalls;
  monitor: Monitor;
  formatter: StatusFormatter;
  eventLog: EventLog;
  outbox: Outbox;
  runLogs: RunLogs;
}

const BY = "approved by you";

function statusAfter({ ok, verdict }: Outcome): Approval["status"] {
  if (ok) return "done";
  return verdict.decision === "allow" ? "failed" : "refused";
}

/** Carries out the operator's decisions on the requests that wait. */
export class ApprovedCalls {
  readonly #dependencies: Dependencies;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  async load(): Promise<void> {
    for (const approval of await this.#dependencies.approvals.load()) await this.#notify(approval, "was interrupted");
  }

  /** Ends the requests that have expired, or whose incidents have closed. */
  sweep(now = Date.now()): void {
    const { approvals, incidents, eventLog } = this.#dependencies;
    for (const { id, status, service } of approvals.sweep(now, incidents.isOpen))
      eventLog.add("info", `Request ${id} ${status}`, { service });
  }

  /** Ends an incident's requests, which were made for a situation that is over. */
  withdraw({ id, service }: Incident): void {
    const { approvals, eventLog } = this.#dependencies;
    for (const approval of approvals.pendingFor(id)) {
      void approvals.update(approval, { status: "lapsed" });
      eventLog.add("info", `Request ${approval.id} lapsed`, { service });
    }
  }

  async deny(approval: Approval): Promise<void> {
    const saved = this.#record(approval, "denied", { status: "denied" });
    for (const incident of this.#incidentsOf(approval)) this.#dependencies.incidents.denyApproval(incident);
    await saved;
  }

  /** Resolves when the call has run. The probes go on to judge it. */
  async approve(approval: Approval, standing: boolean): Promise<void> {
    const { incidents, calls, runLogs } = this.#dependencies;
    const saved = this.#record(approval, "approved", { status: "running", standing });
    const assignments = this.#incidentsOf(approval).flatMap((incident) => incidents.startPlanned(incident) ?? []);
    const log = runLogs.start(`the operator approved request ${approval.id}`);
    const ran = calls.track(saved.then((onDisk) => this.#run(approval, onDisk, log)));
    const conclude = () => {
      for (const assignment of assignments) incidents.conclude(assignment, {});
    };
    void calls.track(ran.then(() => this.#judge(approval, log)).finally(conclude));
    await ran;
  }

  #incidentsOf = (approval: Approval) => approval.incidents.flatMap((id) => this.#dependencies.incidents.get(id) ?? []);

  #record(approval: Approval, verb: string, changes: Partial<Approval>): Promise<boolean> {
    const { approvals, eventLog } = this.#dependencies;
    const { id, summary, service, incidents } = approval;
    eventLog.add("info", `The operator ${verb} request ${id}: ${summary}`, { service, incident: incidents[0] });
    return approvals.update(approval, { ...changes, decidedAt: Date.now() });
  }

  async #run(approval: Approval, onDisk: boolean, log: RunLog): Promise<void> {
    const { approvals, calls, incidents } = this.#dependencies;
    // Unless "running" is on disk, a restart would offer the same request again.
    if (!onDisk) {
      const result = "The approval cannot be recorded, so the call was not run.";
      await approvals.update(approval, { status: "refused", standing: false, result });
      return;
    }
    const { tool, input, tier, own, summary } = approval;
    const caller: Caller = {
      actor: "approval",
      by: BY,
      tier,
      services: own,
      incidents: approval.incidents,
      usage: new Map(),
      approval,
    };
    const outcome = await calls.call({ tool, input }, caller, log);
    await approvals.update(approval, { status: statusAfter(outcome), result: outcome.text.slice(0, 2000) });
    if (approval.status !== "refused") return;
    // The gate records only what it lets run, and the next session must know of this one too.
    const attempt: Attempt = {
      at: Date.now(),
      what: summary,
      actor: "approval",
      by: BY,
      status: "failed",
      error: outcome.text,
    };
    for (const incident of this.#incidentsOf(approval)) incidents.recordAttempt(incident, attempt);
  }

  async #judge(approval: Approval, log: RunLog): Promise<void> {
    const { incidents, monitor, formatter, calls } = this.#dependencies;
    const { status, services } = approval;
    if (status !== "done") await this.#notify(approval, status === "refused" ? "was refused" : "failed");
    const about = this.#incidentsOf(approval);
    const failing = await monitor.verify(unique([...services, ...about.flatMap(subjectsOf)]), calls.signal);
    log.write(`The probes, afterwards:\n${services.map(formatter.describe).join("\n")}`);
    if (failing.length) for (const incident of about) incidents.retry(incident);
    if (status !== "done" || calls.signal.aborted) return;
    await this.#dependencies.approvals.update(approval, { outcome: failing.length ? "still_failing" : "recovered" });
    if (failing.length) await this.#notify(approval, "ran, and did not help");
    // An incident tells of its own recovery.
    else if (!about.length) await this.#notify(approval, "ran", "success");
  }

  #notify({ service, summary, incidents, result = "" }: Approval, outcome: string, type: Message["type"] = "failure") {
    const title = `${service ? `${service}: the` : "The"} approved call ${outcome}`;
    return this.#dependencies.outbox.send({
      title,
      type,
      lines: [summary, oneLine(result, 500)],
      incident: incidents[0],
    });
  }
}
