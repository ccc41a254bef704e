// What kind of event a stop on purpose is: one of a backup's series, or a whole stack's.
import type { ProbeStates } from "../probes/states.ts";
import { MINUTE } from "../text/units.ts";
import type { Incident, IncidentChanges } from "./incident.ts";

/** A backup that stops one container after another comes to the next within this time. */
const STOPPED_IN_TURN = 5 * MINUTE;

/** `recent` are the incidents of the last day. */
export function stopOf(name: string, recent: Incident[], states: ProbeStates, now: number): Incident["stop"] {
  const before = recent.findLast(
    ({ stop, service, stopped, closed }) =>
      stop &&
      service !== name &&
      !stopped.includes(name) &&
      closed &&
      // No backup has the operator approve its starts.
      closed.reason !== "fixed" &&
      now - closed.at < STOPPED_IN_TURN &&
      states.service(service)?.host === states.service(name)?.host,
  );
  return {
    kind: states.containerResult(name)?.stop ?? "stopped",
    earlier: before?.stop ? before.stop.earlier + 1 : 0,
  };
}

/** A stop is a whole stack's if nothing of that is running. Its jobs were not running anyway. */
export function newWholeStack({ service, stopped, wholeStack: known }: Incident, states: ProbeStates): IncidentChanges {
  const isStopped = (name: string) => name === service || stopped.includes(name);
  const members = states.projectOf(service).filter((name) => isStopped(name) || states.containerResult(name)?.started);
  const name = states.service(service)?.compose?.project;
  const wholeStack =
    name && members.length > 1 && members.every(isStopped) ? { name, size: members.length } : undefined;
  return wholeStack?.size === known?.size ? {} : { wholeStack };
}
