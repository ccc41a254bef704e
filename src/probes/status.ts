import { LOCAL } from "../discovery/inventory.ts";
import { hostSubject } from "./probe.ts";
import type { ProbeState, ProbeStates } from "./states.ts";

export const STATUSES = ["healthy", "degraded", "down", "unreachable", "unverified", "silenced"] as const;
export type Status = (typeof STATUSES)[number];

export const WORST_FIRST: Status[] = ["down", "unreachable", "degraded", "unverified", "silenced", "healthy"];

export function statusOf(states: ProbeStates, name: string, now: number, silenced = false): Status {
  if (silenced) return "silenced";
  const health = states.health(name, now);
  const probeStates = health.deciding;
  if (health.state === "down" || (health.state === "unsure" && health.failures.length)) {
    if (health.failures.every(({ probe, result }) => result?.isPartial || probe.service !== name)) return "degraded";
    const host = states.service(name)?.host ?? LOCAL;
    const hostDown =
      states.upstreams(name, health.failures).includes(hostSubject(host)) &&
      states.health(hostSubject(host), now).failures.some(({ probe }) => probe.kind !== "load");
    return hostDown || health.failures.every(({ result }) => result?.cause === "host") ? "unreachable" : "down";
  }
  // What was down when the watchdog last ran is not healthy on the word of its other probes.
  if (probeStates.some(({ recovering, result }) => recovering && !result)) return "unverified";
  if (health.state === "unverified" || !probeStates.some(({ result }) => result)) return "unverified";
  const starting = probeStates.some(
    ({ result, fails, recovering }) => result?.status === "wait" || (fails > 0 && recovering),
  );
  if (health.warnings.length || starting) return "degraded";
  return health.hiddenByGate || health.isAppSilent ? "unverified" : "healthy";
}

/** One probe's own status, in the same words. */
export function probeStatus({ verified, result }: ProbeState): Status {
  if (!result || !verified || result.status === "skip") return "unverified";
  if (result.status === "pass") return "healthy";
  return result.status === "fail" ? "down" : "degraded";
}
