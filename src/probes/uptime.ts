import type { History } from "../store/history.ts";
import type { ProbeState, ProbeStates } from "./states.ts";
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

/** Adds each watched service's status and latency to the history. */
export function sampleUptime(states: ProbeStates, formatter: StatusFormatter, history: History): void {
  for (const name of states.serviceNames()) {
    const status = formatter.status(name);
    if (status === "unverified" || status === "silenced") continue;
    const timed = timedProbeOf(states.of(name));
    history.sample(name, status === "healthy" || status === "degraded", timed?.result?.latency, Date.now());
  }
}
