import { setMaxListeners } from "node:events";
import { transcriptLine } from "../agent/transcript.ts";
import type { Log } from "../config/log.ts";
import type { Verdict } from "../gate/decide.ts";
import type { Caller, Gate, Outcome } from "../gate/gate.ts";
import type { Incident } from "../incidents/incident.ts";
import { subjectsOf } from "../incidents/incident.ts";
import type { RunLog } from "../store/run-log.ts";
import { messageOf } from "../text/words.ts";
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

/** Tool calls that no model makes: `auto` actions, approved calls and suggestions. A shutdown waits for their work. */
export class DirectCalls {
  readonly #tools: ToolDependencies;
  readonly #gate: Gate;
  readonly #log: Log;
  readonly #working = new Set<Promise<unknown>>();
  readonly #stop = new AbortController();

  constructor(tools: ToolDependencies, gate: Gate, log: Log) {
    this.#tools = tools;
    this.#gate = gate;
    this.#log = log;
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
      .catch((error) => this.#log.error(messageOf(error)))
      .finally(() => this.#working.delete(tracked));
    this.#working.add(tracked);
    return tracked;
  }

  async call(call: ToolCall, caller: Caller, log?: RunLog): Promise<Outcome> {
    const toolbox = new Toolbox(this.#tools, this.#gate);
    const { tool, input } = call;
    const decided = (verdict: Verdict) =>
      log?.write(`${transcriptLine({ type: "call", tool, input, ...verdict })} (${caller.by})`);
    try {
      // Only an approved call can be for one of the repos' servers.
      if (tool.startsWith("mcp__") && caller.approval)
        for (const warning of await toolbox.connect(this.signal)) log?.write(warning);
      const outcome = await toolbox.call({ ...call, decided }, caller, this.signal);
      if (outcome.verdict.decision === "allow") log?.write(transcriptLine({ type: "result", tool, ...outcome }) ?? "");
      return outcome;
    } finally {
      await toolbox.close();
    }
  }

  async close(): Promise<void> {
    this.#stop.abort();
    while (this.busy) await Promise.all(this.#working);
  }
}
