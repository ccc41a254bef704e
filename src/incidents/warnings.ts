// When a probe's warning becomes an incident.
import { sharingCertificate } from "../probes/common-cause.ts";
import { describeResult, type ProbeState, type ProbeStates, type ServiceHealth } from "../probes/states.ts";
import { listOf } from "../text/words.ts";
import type { Incident, IncidentChanges } from "./incident.ts";

/** A lost node has one incident, and not one for each workload that it leaves a replica short. */
export const ownWarningsOf = ({ state, warnings }: ServiceHealth): ProbeState[] =>
  state === "up" ? warnings.filter(({ result }) => !result?.blames && !result?.isToldElsewhere) : [];

/** What its incident starts with, or nothing if it has been told. `recent` are the incidents of the last day. */
export function newWarning(state: ProbeState, recent: Incident[], states: ProbeStates): IncidentChanges | undefined {
  const { id, service, mild } = state.probe;
  const own = recent.filter((incident) => incident.service === service);
  const last = own.findLast(({ kind, probes }) => kind === "warning" && probes[0] === id);
  if (last && !last.closed) return undefined;
  // What a slow check saw of an outage that has ended is no news.
  const failedAt = state.result?.lastFailedAt ?? state.at;
  if (mild && own.some(({ kind, closed }) => kind === "outage" && failedAt < (closed?.at ?? 0))) return undefined;
  const certificate = state.result?.cause === "certificate" ? state.result.certificate : undefined;
  if (certificate && recent.some((other) => !other.closed && other.certificate === certificate)) return undefined;
  const others = certificate ? sharingCertificate(states, state) : [];
  return {
    cause: describeResult(state) + (others.length ? `. The same certificate serves ${listOf(others, 10)}` : ""),
    certificate,
    probes: [id],
    // A disk that hovers at its threshold is told of once.
    notifiedAt: last?.notifiedAt,
  };
}
