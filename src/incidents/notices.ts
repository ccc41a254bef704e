import { HOUR, MINUTE, SECOND } from "../text/units.ts";
import type { Incident, NoticeType } from "./incident.ts";

/** How long the first notice waits for a fix, so that a quick one is one message. */
const HOLD = MINUTE;
/** How long a notice waits for the failures that belong in it to be confirmed. */
const GATHER = 45 * SECOND;
const REMIND = 4 * HOUR;

/** The notice that is due now, if any. It is marked on the incident as told. */
export function dueNotice(
  incident: Incident,
  muted: boolean,
  moreToCome: () => boolean,
  now: number,
): NoticeType | undefined {
  const { kind, closedAt, toldAt, handling } = incident;
  if (closedAt !== undefined) {
    // The probes know of a fix before the model has said what the cause was.
    if (handling && now - closedAt < HOLD) return undefined;
    incident.toldClosed = true;
    const worthTelling = toldAt !== undefined || incident.responses > 0;
    return !muted && worthTelling && kind !== "warning" && incident.resolution !== "removed" ? "closed" : undefined;
  }
  if (muted) {
    // Whatever is still down when the silence ends is told afresh.
    if (kind !== "warning") Object.assign(incident, { toldAt: undefined, toldNeedsHuman: false });
    return undefined;
  }
  if (toldAt === undefined && kind !== "warning" && now - incident.openedAt < GATHER && moreToCome()) return undefined;
  const stuck = incident.needsHuman && !handling && !incident.toldNeedsHuman && incident.failing;
  const held = handling && now - (incident.handlingSince ?? 0) < HOLD;
  const first = toldAt === undefined && !held && (incident.failing || kind === "flapping");
  const nagging = kind !== "warning" && kind !== "stopped" && !incident.acknowledgedAt;
  const notice = stuck
    ? "needs_human"
    : first
      ? "down"
      : nagging && toldAt !== undefined && now - toldAt >= REMIND
        ? "reminder"
        : undefined;
  if (notice) incident.toldAt = now;
  if (stuck) incident.toldNeedsHuman = true;
  return notice;
}
