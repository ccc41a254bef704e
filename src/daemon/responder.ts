import { tailOf } from "../agent/brief.ts";
import type { Queue } from "../agent/queue.ts";
import { transcriptLine } from "../agent/transcript.ts";
import type { Approval } from "../gate/approvals.ts";
import type { Caller, Gate, Outcome } from "../gate/gate.ts";
import type { Incident } from "../incidents/incident.ts";
import type { Conclusion } from "../incidents/tracker.ts";
import { nameOf } from "../notify/incident-messages.ts";
import type { RunLog } from "../store/run-log.ts";
import { messageOf, oneLine } from "../text/words.ts";
import { Toolbox } from "../tools/toolbox.ts";
import type { Core } from "./core.ts";
import { ON_STOP } from "./guard.ts";

/** The services that are to be worked on for an incident. */
export const subjectsOf = ({ kind, service, affected }: Incident): string[] =>
  kind === "gateway" ? affected : [service];

/** What is done about an incident without a model: `auto` actions, and calls that the operator has approved. */
export class Responder {
  readonly #core: Core;
  readonly #gate: Gate;
  readonly #queue: Queue;
  readonly #logs = new Map<number, RunLog>();
  readonly #working = new Set<Promise<unknown>>();
  readonly #stop = new AbortController();

  constructor(core: Core, gate: Gate, queue: Queue) {
    this.#core = core;
    this.#gate = gate;
    this.#queue = queue;
  }

  get busy(): boolean {
    return this.#working.size > 0;
  }

  logOf = (incident: Incident): RunLog | undefined => this.#logs.get(incident.id);
  forget = (incident: Incident): boolean => this.#logs.delete(incident.id);

  #track<T>(work: Promise<T>): Promise<T> {
    this.#working.add(work);
    return work.finally(() => this.#working.delete(work));
  }

  /** Work that a shut-down and a single cycle wait for. */
  inBackground(work: Promise<void>): void {
    void this.#track(work.catch((error) => this.#core.log.error(messageOf(error))));
  }

  respond(incident: Incident): void {
    const log = this.#core.runLogs.start(
      `incident ${incident.id}, ${nameOf(incident)} ${incident.kind === "stopped" ? "was stopped" : "is down"}`,
    );
    this.#logs.set(incident.id, log);
    const work = this.#respond(incident, log).catch((error) => ({
      impasse: `the watchdog failed while handling it: ${messageOf(error)}`,
    }));
    void this.#track(work.then((conclusion) => conclusion && this.conclude(incident, conclusion)));
  }

  conclude(incident: Incident, conclusion: Conclusion): void {
    // Cut short by a shut-down, it stays marked as being handled, and is taken up again at the next start.
    if (this.#stop.signal.aborted) return;
    if (conclusion.impasse) this.logOf(incident)?.write(`The watchdog goes no further: ${conclusion.impasse}.`);
    this.#core.tracker.conclude(incident, conclusion, Date.now());
    this.#core.monitor.emit("change");
  }

  /** Gives nothing when the incident has been handed to a model. */
  async #respond(incident: Incident, log: RunLog): Promise<Conclusion | undefined> {
    const { monitor, sight, claude, approvals, plan, workshop, config } = this.#core;
    const { signal } = this.#stop;
    const services = subjectsOf(incident);
    const caller = (by: string, tier: number): Caller => ({
      by,
      tier,
      services,
      incidents: [incident.id],
      ledger: new Map(),
    });
    log.write(services.slice(0, 10).map(sight.describe).join("\n"));
    if (incident.kind === "stopped") {
      await this.#call(
        { tool: "mcp__docker__compose_up", input: { service: incident.service } },
        caller(ON_STOP, 2),
        log,
      );
      return {};
    }
    if (approvals.pending().some(({ incidents }) => incidents.includes(incident.id))) return {};
    incident.evidence = await tailOf(
      incident.service,
      new Toolbox(workshop, this.#gate).context(caller("", 1), signal),
      8,
    );
    let refusal: Outcome["verdict"] | undefined;
    for (const { name, tier } of plan.actions.filter(
      (action) => action.auto && services.includes(action.service) && !incident.autoTried.includes(action.name),
    )) {
      incident.autoTried.push(name);
      await this.#core.incidents.put(incident, true);
      const outcome = await this.#call(
        { tool: "run_action", input: { name }, purpose: "It is an auto action for this service." },
        caller("auto action", tier),
        log,
      );
      if (outcome.approval) return {};
      if (outcome.verdict.decision === "deny") refusal = outcome.verdict;
      const failing = outcome.ok ? await monitor.verify(services, signal) : services;
      if (outcome.ok) log.write(`The probes, afterwards:\n${services.map(sight.describe).join("\n")}`);
      if (!failing.length) return {};
    }
    const noModel = claude.refusal();
    if (!noModel) {
      this.#queue.submit({ trigger: "incident", incidents: [incident.id] });
      return undefined;
    }
    const why =
      refusal?.rule === "tier"
        ? `its auto action needs a tier above CLAUDEOPS_MAX_TIER (${config.maxTier})`
        : refusal?.reason.replace(/\. It needs a human$/, "");
    return { impasse: why ?? noModel, needsHuman: refusal?.rule === "cooldown" || incident.attempts.length > 0 };
  }

  async #call(call: { tool: string; input: unknown; purpose?: string }, caller: Caller, log: RunLog): Promise<Outcome> {
    const toolbox = new Toolbox(this.#core.workshop, this.#gate);
    const { tool, input } = call;
    try {
      if (tool.startsWith("mcp__") && caller.approval)
        for (const warning of await toolbox.connect(this.#stop.signal)) log.write(warning);
      const decided = (verdict: Outcome["verdict"]) =>
        log.write(`For ${caller.by}: ${transcriptLine({ type: "call", tool, input, ...verdict })}`);
      const outcome = await toolbox.call({ ...call, decided }, caller, this.#stop.signal);
      if (outcome.verdict.decision === "allow") log.write(transcriptLine({ type: "result", tool, ...outcome }) ?? "");
      return outcome;
    } finally {
      await toolbox.close();
    }
  }

  /** Carries out the operator's decision. It resolves when the call has run, and the probes go on to judge it. */
  async decide(approval: Approval, decision: "approve" | "always" | "deny"): Promise<void> {
    const { approvals, tracker, journal } = this.#core;
    const incidents = approval.incidents.flatMap((id) => tracker.get(id) ?? []);
    const status = decision === "deny" ? "denied" : "running";
    const saved = await approvals.update(approval, { status, standing: decision === "always", decidedAt: Date.now() });
    journal.add(
      "info",
      `The operator ${decision === "deny" ? "denied" : "approved"} request ${approval.id}: ${approval.summary}`,
      { service: approval.service, incident: incidents[0]?.id },
    );
    for (const incident of incidents) {
      incident.approval = undefined;
      if (decision === "deny") incident.impasse = "you denied what it asked for";
      void this.#core.incidents.put(incident, !incident.toldClosed);
    }
    if (decision === "deny") return;
    // Unless "running" is on disk, a restart would offer the same request again.
    if (!saved)
      await approvals.update(approval, {
        status: "refused",
        standing: false,
        result: "The approval cannot be recorded, so the call was not run.",
      });
    else await this.#track(this.#carryOut(approval, incidents));
  }

  async #carryOut(approval: Approval, incidents: Incident[]): Promise<void> {
    const { approvals, monitor, outbox, runLogs, sight } = this.#core;
    const { tool, input, tier, own, services } = approval;
    const log = runLogs.start(`the operator approved request ${approval.id}`);
    const caller = {
      by: "approved by you",
      tier,
      services: own,
      incidents: approval.incidents,
      ledger: new Map(),
      approval,
    };
    const outcome = await this.#call({ tool, input }, caller, log);
    const status = outcome.ok ? "done" : outcome.verdict.decision === "allow" ? "failed" : "refused";
    await approvals.update(approval, { status, result: outcome.text.slice(0, 2000) });
    const judge = async () => {
      const failing = await monitor.verify(services, this.#stop.signal);
      log.write(`The probes, afterwards:\n${services.map(sight.describe).join("\n")}`);
      for (const incident of incidents.filter(({ closedAt }) => !closedAt && failing.length)) {
        Object.assign(incident, { nextResponseAt: 0, toldNeedsHuman: false, needsHuman: false });
      }
      if (this.#stop.signal.aborted || (outcome.ok && incidents.length && !failing.length)) return;
      const title = `${approval.service}: the approved call ${outcome.ok ? (failing.length ? "ran, and did not help" : "ran") : status === "failed" ? "failed" : "was refused"}`;
      await outbox.send({
        title,
        type: outcome.ok && !failing.length ? "success" : "failure",
        lines: [approval.summary, oneLine(outcome.text, 500)],
      });
    };
    void this.#track(judge());
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await Promise.allSettled(this.#working);
  }
}
