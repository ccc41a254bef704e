import { MINUTE } from "../text/units.ts";
import { unique } from "../text/words.ts";
import { type Board, describe, type View } from "./board.ts";
import { type Incident, isShared } from "./incident.ts";

/** Failing again this soon after recovering unaided is flapping, which ends after as long in one state. */
export const STEADY = 5 * MINUTE;

export const stoppedOnPurpose = (view: View): boolean =>
  view.failures.some(({ result }) => result?.cause === "stopped");

/** Adds the view's symptoms to the incident, and says whether any was new. */
export function noteFailures(incident: Incident, view: View, now: number): boolean {
  const symptoms = view.failures.map(({ probe, result }) => `${probe.id} ${result?.cause ?? ""}`);
  if (symptoms.every((symptom) => incident.symptoms.includes(symptom))) return false;
  // The container's word comes first, since it is the likeliest to be the cause of the rest.
  const ordered = view.failures.toSorted(
    (a, b) => Number(b.probe.kind === "container") - Number(a.probe.kind === "container"),
  );
  // Slower probes catch up with the same fault in the first minutes, which is no news.
  if (now - incident.openedAt > 2 * MINUTE && !incident.handling) incident.nextResponseAt = now;
  if (!incident.attempts.length)
    incident.cause = ordered
      .slice(0, ordered[0]?.probe.kind === "container" ? 1 : 3)
      .map(describe)
      .join("; ");
  incident.symptoms = unique([...incident.symptoms, ...symptoms]);
  incident.probes = unique([...incident.probes, ...ordered.map(({ probe }) => probe.id)]);
  return true;
}

/** Brings an open incident up to date with what the board sees, and says what that did to it. */
export function follow(incident: Incident, board: Board, now: number): "changed" | "closed" | undefined {
  const isWell = (name: string) => ["up", "unverified"].includes(board.view(name, now).state);
  if (isShared(incident))
    return incident.affected.filter(isWell).length * 2 >= incident.affected.length
      ? close(incident, board, now)
      : undefined;
  if (incident.kind === "warning") {
    const reading = board.reading(incident.probes[0] ?? "");
    return !reading || reading.result?.status === "pass" ? close(incident, board, now) : undefined;
  }
  if (!board.has(incident.service)) return close(incident, board, now, "removed");
  const view = board.view(incident.service, now);
  if (view.state === "down") return stillDown(incident, view, now) ? "changed" : undefined;
  if (!isWell(incident.service)) return undefined;
  const wasFailing = incident.failing;
  if (wasFailing) Object.assign(incident, { failing: false, changedAt: now });
  const helped = incident.attempts.some(({ at, ok }) => ok && incident.changedAt - at < STEADY);
  if (incident.kind !== "flapping" || helped || now - incident.changedAt >= STEADY) return close(incident, board, now);
  return wasFailing ? "changed" : undefined;
}

function stillDown(incident: Incident, view: View, now: number): boolean {
  const { failing, kind } = incident;
  if (!failing) Object.assign(incident, { failing: true, changedAt: now, falls: incident.falls + 1 });
  const lasting = kind === "flapping" && now - incident.changedAt >= STEADY;
  if (stoppedOnPurpose(view)) incident.kind = "stopped";
  else if (lasting || kind === "stopped")
    Object.assign(incident, {
      kind: "outage",
      toldAt: undefined,
      nextResponseAt: now,
      symptoms: [],
      approval: undefined,
    });
  return noteFailures(incident, view, now) || !failing || kind !== incident.kind;
}

function close(incident: Incident, board: Board, now: number, resolution?: Incident["resolution"]): "closed" {
  const patience = STEADY + (board.service(incident.service)?.grace ?? 0);
  const fixed = incident.attempts.some(({ at, ok }) => ok && now - at < patience);
  const passing = board.of(incident.service).filter(({ probe }) => incident.probes.includes(probe.id));
  Object.assign(incident, {
    closedAt: now,
    failing: false,
    resolution: resolution ?? (fixed ? "fixed" : "recovered"),
    proof: passing.slice(0, 3).map(describe).join("; "),
  });
  return "closed";
}
