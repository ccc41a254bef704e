import { LOCAL } from "../discovery/inventory.ts";
import type { History } from "../store/history.ts";
import type { ProbeState, ProbeStates } from "./states.ts";
import type { Status } from "./status.ts";
import type { StatusFormatter } from "./status-formatter.ts";

/** The probe whose time says most of a service. One from inside includes a helper's, and a bare connection says least. */
function timedProbeOf(all: ProbeState[]): ProbeState | undefined {
  const passing = all.filter(({ result }) => result?.status === "pass");
  const connected = passing.filter(({ result }) => result?.peer);
  return (
    connected.find(({ probe }) => probe.kind !== "tcp") ??
    passing.find(({ probe }) => probe.kind === "inside") ??
    connected[0]
  );
}

/**
 * Nothing while it is not known: before a probe's first result, while a failure is being confirmed, and while only the
 * engine is silent. A stop on purpose is no downtime either.
 */
export function isUp(states: ProbeStates, name: string, status: Status): boolean | undefined {
  if (status === "unverified" || status === "silenced") return undefined;
  const { stop, cause } = states.containerResult(name) ?? {};
  if (stop && stop !== "reboot") return undefined;
  const isOnlyUnseen =
    cause === "host" && states.health(name, Date.now()).failures.every(({ result }) => result?.cause === "host");
  if (isOnlyUnseen && states.service(name)?.host === LOCAL) return undefined;
  if (status === "down" || status === "unreachable") return false;
  const against = states
    .deciding(name, Date.now())
    .filter(({ result }) => !result || result.status === "wait" || (result.status === "fail" && !result.isPartial));
  if (against.some(({ result, recovering }) => result && recovering)) return false;
  return against.length ? undefined : true;
}

/** Adds each watched service's status and latency to the history. */
export function sampleUptime(states: ProbeStates, formatter: StatusFormatter, history: History): void {
  for (const name of states.serviceNames()) {
    const up = isUp(states, name, formatter.status(name));
    if (up !== undefined) history.sample(name, up, timedProbeOf(states.of(name))?.result?.latency, Date.now());
  }
}
