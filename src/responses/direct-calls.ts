import { setMaxListeners } from "node:events";
import { transcriptLine } from "../agent/transcript.ts";
import type { Change } from "../changes/change.ts";
import type { Log } from "../config/log.ts";
import type { Caller, Outcome } from "../gate/call.ts";
import type { Verdict } from "../gate/decide.ts";
import type { Gate } from "../gate/gate.ts";
import type { Incident } from "../incidents/incident.ts";
import { subjectsOf } from "../incidents/incident.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import type { Monitor } from "../probes/monitor.ts";
import type { StatusFormatter } from "../probes/status-formatter.ts";
import { verifyAndTell } from "../probes/verification.ts";
import type { RunLog } from "../store/run-log.ts";
import { messageOf, unique } from "../text/words.ts";
import type { ToolDependencies } from "../tools/tool.ts";
import type { ToolCall } from "../tools/toolbox.ts";
import { Toolbox } from "../tools/toolbox.ts";

export const watchdogCaller = (tier: number, incident?: Incident): Caller => ({
  actor: "watchdog",
  by: "the watchdog",
  tier,
  services: incident ? subjectsOf(incident) : [],
  incidents: incident ? [incident.id] : [],
  usage: new Map(),
});

interface Dependencies {
  tools: ToolDependencies;
  gate: Gate;
  incidents: IncidentService;
  monitor: Pick<Monitor, "verify">;
  formatter: StatusFormatter;
  log: Log;
}

interface Verification {
  /** The services whose probes judge the call. */
  subjects: string[];
  log: RunLog;
  /** Hears how the call went, before the probes have their say. */
  ran?(outcome: Outcome): Promise<void>;
}

/** Tool calls that no model makes: `auto` actions, approved calls and suggestions. A shutdown waits for their work. */
export class DirectCalls {
  readonly #dependencies: Dependencies;
  readonly #working = new Set<Promise<unknown>>();
  readonly #stop = new AbortController();

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
    setMaxListeners(0, this.#stop.signal);
  }

  /** Aborts at shutdown. */
  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  get busy(): boolean {
    return this.#working.size > 0;
  }

  /** Keeps track of work until it ends. Its failure is logged. */
  track(work: Promise<unknown>): Promise<unknown> {
    const tracked = work
      .catch((error) => this.#dependencies.log.error(messageOf(error)))
      .finally(() => this.#working.delete(tracked));
    this.#working.add(tracked);
    return tracked;
  }

  async call(call: ToolCall, caller: Caller, log?: RunLog): Promise<Outcome> {
    const toolbox = new Toolbox(this.#dependencies.tools, this.#dependencies.gate);
    const { tool, input } = call;
    const decided = (verdict: Verdict) =>
      log?.write(`${transcriptLine({ type: "call", tool, input, ...verdict })} (${caller.by})`);
    try {
      // Only an approved call can be for one of the repos' servers.
      if (tool.startsWith("mcp__") && caller.actor === "approval")
        for (const warning of await toolbox.connect(this.signal)) log?.write(warning);
      const outcome = await toolbox.call({ ...call, decided }, caller, this.signal);
      if (outcome.verdict.decision === "allow") log?.write(transcriptLine({ type: "result", tool, ...outcome }) ?? "");
      return outcome;
    } finally {
      await toolbox.close();
    }
  }

  /** Makes a call and, if it ran, has the probes judge it. `failing` are those that are not well then. */
  async callAndVerify(
    call: ToolCall,
    caller: Caller,
    { subjects, log, ran }: Verification,
  ): Promise<{ outcome: Outcome; failing?: string[] }> {
    const outcome = await this.call(call, caller, log);
    await ran?.(outcome);
    if (!outcome.ok) return { outcome };
    const failing = await verifyAndTell(unique(subjects), this.#dependencies, this.signal, (text) => log.write(text));
    return { outcome, failing };
  }

  /** Takes up the incidents of a change that was approved or scheduled, for as long as the work on it lasts. */
  resume(change: Change, work: (incidents: Incident[]) => Promise<void>): Promise<unknown> {
    const { incidents } = this.#dependencies;
    const about = change.incidents.flatMap((id) => incidents.get(id) ?? []);
    const assignments = about.flatMap((incident) => incidents.startPlanned(incident) ?? []);
    const conclude = () => {
      for (const assignment of assignments) incidents.conclude(assignment, {});
    };
    return this.track(work(about).finally(conclude));
  }

  async close(): Promise<void> {
    this.#stop.abort();
    while (this.busy) await Promise.all(this.#working);
  }
}
