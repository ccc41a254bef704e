import type { IncidentService } from "../incidents/incident-service.ts";
import type { IncidentLogs } from "../notify/incident-logs.ts";
import type { Probe, Result } from "../probes/probe.ts";
import type { ProbeStates } from "../probes/states.ts";
import { MINUTE } from "../text/units.ts";
import { type DirectCalls, watchdogCaller } from "./direct-calls.ts";

/** A restart that the gate turned down, as during a silence, is tried again after this. */
const TRY_AGAIN_AFTER = MINUTE;

interface Dependencies {
  incidents: IncidentService;
  incidentLogs: IncidentLogs;
  states: ProbeStates;
  calls: DirectCalls;
}

/** Restarts a service that started without its disk or share, once that is back. It takes no model. */
export class ReturnedMounts {
  readonly #dependencies: Dependencies;
  /** By service, the start that has been dealt with. */
  readonly #handled = new Map<string, string | undefined>();

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  onResult({ service }: Probe, { needsRestart }: Result): void {
    const { incidents, states, calls } = this.#dependencies;
    const revision = needsRestart ? states.containerResult(service)?.revision : undefined;
    if (!revision || this.#handled.get(service) === revision || !incidents.covering(service)) return;
    this.#handled.set(service, revision);
    void calls.track(this.#restart(service));
  }

  async #restart(service: string): Promise<void> {
    const { incidents, incidentLogs, calls } = this.#dependencies;
    const incident = incidents.covering(service);
    const input = { service, why: "The disk or share that it started without is back." };
    const caller = { ...watchdogCaller(2, incident), services: [service] };
    const log = incident && incidentLogs.of(incident);
    const { verdict } = await calls.call({ tool: "mcp__docker__restart_container", input }, caller, log);
    if (verdict.decision === "deny") setTimeout(() => this.#handled.delete(service), TRY_AGAIN_AFTER).unref();
  }
}
