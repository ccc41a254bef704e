import { LOCAL } from "../discovery/inventory.ts";
import { hostSubject } from "../probes/probe.ts";
import type { Board, Reading } from "./board.ts";

export const STATUSES = ["healthy", "degraded", "down", "unreachable", "unverified", "silenced"] as const;
export type Status = (typeof STATUSES)[number];

export function statusOf(board: Board, name: string, now: number, silenced = false): Status {
  if (silenced) return "silenced";
  const view = board.view(name, now);
  const readings = board.of(name).filter(({ armed }) => armed);
  if (view.state === "down" || (view.state === "unsure" && view.failures.length)) {
    const host = board.service(name)?.host ?? LOCAL;
    const hostDown =
      board.upstreams(name, view.failures).includes(hostSubject(host)) &&
      board.view(hostSubject(host), now).state === "down";
    return hostDown || view.failures.every(({ result }) => result?.cause === "host") ? "unreachable" : "down";
  }
  if (view.state === "unverified" || !readings.some(({ result }) => result)) return "unverified";
  const starting = readings.some(
    ({ result, fails, recovering }) => result?.status === "wait" || (fails > 0 && recovering),
  );
  return view.warnings.length || starting ? "degraded" : "healthy";
}

/** One probe's own status, in the same words. */
export function probeStatus({ armed, result }: Reading): Status {
  if (!result || !armed || result.status === "skip") return "unverified";
  return result.status === "pass" ? "healthy" : result.status === "fail" ? "down" : "degraded";
}
