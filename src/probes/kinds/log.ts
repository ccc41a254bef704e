import { isOfOwnProbe, type LogLine } from "../../text/log-lines.ts";
import { duration, word } from "../../text/shapes.ts";
import { formatDuration, MINUTE, SECOND } from "../../text/units.ts";
import { count, messageOf, oneLine } from "../../text/words.ts";
import { defineKind, fail, type Probe, pass, skip } from "../probe.ts";

const shape = {
  log: word.refine((text) => text.trim().length >= 3, "must be a text of 3 or more characters"),
  /** How long a line counts as new. */
  within: duration.optional(),
};

const LONGEST = 15 * MINUTE;
/** For errors that come only when somebody uses the app. */
const RARE = 5 * MINUTE;
/** How long the lines must stay away after a start or a change, at most. */
const AFTER_CHANGE = MINUTE;

/** By probe. A container that is replaced takes its log with it. */
const lastSeen = new Map<string, { at: number; quiet: number }>();

/** How long a silence shows that they have stopped: three times their usual pause. */
function quietNeeded(lines: LogLine[], { every, addedAs }: Probe): number {
  const pauses = lines
    .slice(1)
    .map(({ at }, i) => at - (lines[i]?.at ?? at))
    .filter((pause) => pause > SECOND / 2)
    .slice(-5);
  const least = addedAs && pauses.length < 2 ? RARE : 3 * every;
  return Math.min(LONGEST, Math.max(least, 3 * Math.max(0, ...pauses)));
}

/** Fails while new lines of the service's log hold a text. */
export const log = defineKind("log", shape, async ({ log: text, within }, { probe, logLines, changedAt }) => {
  let all: LogLine[];
  try {
    all = await logLines(probe.service, Date.now() - (within ?? LONGEST));
  } catch (error) {
    // Were it skipped, a container that is being replaced would close its incident.
    const isForAMoment = Date.now() - (lastSeen.get(probe.id)?.at ?? 0) < LONGEST;
    const message = `its log cannot be read: ${oneLine(messageOf(error), 200)}`;
    return isForAMoment ? { status: "wait", message } : skip(message);
  }
  const wanted = text.toLowerCase();
  const lines = all.filter((line) => line.text.toLowerCase().includes(wanted) && !isOfOwnProbe(line.text));
  const [first, last] = [lines[0], lines.at(-1)];
  if (last) lastSeen.set(probe.id, { at: last.at, quiet: within ?? quietNeeded(lines, probe) });
  const seen = lastSeen.get(probe.id);
  const [now, changed] = [Date.now(), changedAt(probe.service)];
  if (!seen) return pass("no new line holds it");
  const stopped = pass(`no such line for ${formatDuration(now - seen.at)}`);
  if (now - seen.at > seen.quiet) return stopped;
  if (!first || !last || last.at < changed)
    return now - changed > Math.min(seen.quiet, AFTER_CHANGE)
      ? stopped
      : { status: "wait", message: "no such line since the last change, so far" };
  const message = `${count(lines.length, "line")}, the last ${formatDuration(now - last.at)} ago`;
  return { ...fail(message), excerpt: last.text, failedAt: first.at, lastFailedAt: last.at };
});
