import type { Changes } from "../changes/changes.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import type { Assignment } from "../incidents/responses.ts";
import type { Monitor } from "../probes/monitor.ts";
import type { RunLog } from "../store/run-log.ts";
import { unique } from "../text/words.ts";
import type { DirectCalls } from "./direct-calls.ts";
import { watchdogCaller } from "./direct-calls.ts";

interface Dependencies {
  changes: Changes;
  incidents: IncidentService;
  calls: DirectCalls;
  monitor: Monitor;
}

/**
 * Takes back, newest first, the repairs that did not end an incident, so that the operator finds the original fault.
 * It leaves a service that now passes, what the operator approved, and everything while somebody else may act.
 */
export async function revertUnhelpful(
  assignment: Assignment,
  log: RunLog | undefined,
  dependencies: Dependencies,
): Promise<void> {
  const { changes, incidents, calls, monitor } = dependencies;
  const { incident } = assignment;
  const isOurs = () =>
    incidents.isAssigned(assignment) && !incident.closed && incident.kind !== "stopped" && !calls.signal.aborted;
  const waits = changes.inState("asked", "scheduled").some((change) => change.incidents.includes(incident.id));
  const made = changes.madeFor(incident.id).filter(({ actor }) => actor !== "approval" && actor !== "request");
  if (waits || !made.length || !isOurs()) return;
  const failing = await monitor.verify(unique(made.flatMap(({ plan }) => plan.services)), calls.signal);
  for (const { id, plan } of made.toReversed()) {
    if (!isOurs() || !plan.services.some((service) => failing.includes(service))) continue;
    const input = { service: plan.services[0], change: id, why: "It did not help." };
    await calls.call({ tool: "undo", input }, { ...watchdogCaller(3, incident), services: plan.services }, log);
  }
}
