import type { ProbeStates } from "../probes/states.ts";
import { HOUR, MINUTE, SECOND } from "../text/units.ts";
import type { Closure, Incident, IncidentChanges } from "./incident.ts";
import { countFelled, isBeingWorkedOn, isRoutineStop, isShared } from "./incident.ts";

/** How long the first notice waits for a fix, so that a quick one is one message. */
const HOLD = MINUTE;
/** How long a notice waits for the failures that belong in it to be confirmed. */
export const GATHER = 45 * SECOND;
/** How long those that failed with it get to follow it, before they are called "not back yet". */
const FOLLOW = 15 * SECOND;
const REMIND = 4 * HOUR;
/** How long a stop that is one of a series may last untold. */
export const ROUTINE_STOP = 30 * MINUTE;

/**
 * `spread` names those that have failed because of it since the last message. `paused` takes back "the watchdog is
 * working on it". `overdue` is for a stop that looked like a backup, and lasts.
 */
export type NoticeType = "down" | "spread" | "overdue" | "paused" | "reminder" | "needs_human" | "closed";

interface Circumstances {
  now: number;
  silenced: boolean;
  /** Somebody works on it, or will as soon as the probes have answered. */
  attended: boolean;
  moreToCome(): boolean;
}

/** What to send, if anything, and how to mark that on the incident. */
export interface Due {
  notice?: NoticeType;
  changes: IncidentChanges;
}

const NOTHING: Due = { changes: {} };

function whenClosed(incident: Incident, closed: Closure, { now, silenced, attended }: Circumstances): Due {
  // The probes know of a fix before the model has said what the cause was.
  if (attended && now - closed.at < HOLD) return NOTHING;
  if (incident.affected.length && now - closed.at < FOLLOW) return NOTHING;
  const { kind, notifiedAt, responses, notified } = incident;
  const retired = kind === "stopped" && closed.reason === "no_longer_watched";
  const wasRoutine = isRoutineStop(incident) && !notified.overdue;
  // A response that was cut short does not count, but what it changed does.
  const wasHandled = responses > 0 || incident.attempts.length > 0;
  const worthTelling = (notifiedAt !== undefined || wasHandled) && kind !== "warning" && !retired && !wasRoutine;
  return {
    notice: worthTelling && !silenced ? "closed" : undefined,
    changes: { notified: { ...notified, closed: true } },
  };
}

/** A share's incident is as much that of each of its services, and a broken route's is its app's. */
export function isAllSilenced(incident: Incident, states: ProbeStates, isSilenced: (name: string) => boolean): boolean {
  const { service, everAffected, sharedCause, probes } = incident;
  if (isShared(incident)) return everAffected.every(isSilenced);
  if (sharedCause) return [service, ...everAffected].every(isSilenced);
  const owners = probes.map((id) => states.probeState(id)?.probe.service ?? service);
  return isSilenced(service) || (owners.length > 0 && owners.every(isSilenced));
}

/** Whatever is still down when the silence ends is told afresh. */
function whenSilenced({ kind, notifiedAt, firstResponseAt, acknowledgedAt }: Incident): Due {
  if (kind === "warning" || acknowledgedAt || (notifiedAt ?? firstResponseAt) === undefined) return NOTHING;
  return { changes: { notifiedAt: undefined, firstResponseAt: undefined, notified: {} } };
}

function noticeWhileOpen(incident: Incident, { now, attended, moreToCome }: Circumstances): NoticeType | undefined {
  const { kind, state, failing, notifiedAt, notified, acknowledgedAt } = incident;
  const isFirst = notifiedAt === undefined;
  if (isRoutineStop(incident) && !notified.overdue && !acknowledgedAt) {
    if (now - incident.openedAt >= ROUTINE_STOP) return "overdue";
    // The second of a series has spoken for the rest.
    if ((incident.stop?.earlier ?? 0) > 1 && incident.affected.length === incident.stopped.length) return undefined;
  }
  if (isFirst && kind !== "warning" && now - incident.changedAt < GATHER && moreToCome()) return undefined;
  if (state === "needs_human" && failing && !notified.needsHuman) return "needs_human";
  if (isFirst) {
    const mayBeFixedSoon = attended && (kind === "stopped" || now - (incident.firstResponseAt ?? 0) < HOLD);
    return !mayBeFixedSoon && (failing || kind === "flapping") ? "down" : undefined;
  }
  if (acknowledgedAt) return undefined;
  const hasSpread = failing && incident.affected.length > 0 && countFelled(incident) > (notified.named ?? Infinity);
  if (hasSpread && now - (incident.lastJoinedAt ?? 0) >= GATHER) return "spread";
  if (kind === "warning" || kind === "stopped") return undefined;
  if (notified.working && !attended && state !== "awaiting_approval" && !incident.scheduled && failing) return "paused";
  return now - notifiedAt >= REMIND ? "reminder" : undefined;
}

export function dueNotice(incident: Incident, circumstances: Circumstances): Due {
  if (incident.closed) return whenClosed(incident, incident.closed, circumstances);
  if (circumstances.silenced) return whenSilenced(incident);
  const notice = noticeWhileOpen(incident, circumstances);
  if (!notice) return NOTHING;
  const needsHuman = incident.notified.needsHuman || notice === "needs_human";
  const overdue = incident.notified.overdue || notice === "overdue";
  return {
    notice,
    changes: {
      notifiedAt: circumstances.now,
      notified: { needsHuman, overdue, named: countFelled(incident), working: isBeingWorkedOn(incident) },
    },
  };
}
