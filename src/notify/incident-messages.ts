import type { Incident, NoticeType } from "../incidents/incident.ts";
import { formatCost, formatDuration, localTime } from "../text/units.ts";
import { count, listOf, oneLine } from "../text/words.ts";
import type { Message } from "./message.ts";

export const nameOf = ({ kind, service }: Pick<Incident, "kind" | "service">): string =>
  kind === "network"
    ? "The network"
    : kind === "gateway"
      ? `The proxy at ${service}`
      : service.replace(/^host:/, "Host ");

export const approvalLine = (id: number): string =>
  `To allow it: claudeops approve ${id}. To refuse: claudeops deny ${id}.`;

function pattern({ earlier, openedAt }: Incident): string | undefined {
  const [first] = earlier;
  if (!first) return undefined;
  const held = earlier.flatMap(({ closedAt, fixed }, i) =>
    fixed ? formatDuration((earlier[i + 1]?.openedAt ?? openedAt) - closedAt) : [],
  );
  const fixes = held.length ? `; the ${held.length > 1 ? "fixes" : "fix"} held for ${listOf(held.slice(-4))}` : "";
  return `Pattern: ${earlier.length + 1} outages in ${formatDuration(openedAt - first.openedAt)}${fixes}.`;
}

function headline(notice: NoticeType, incident: Incident, now: number): Pick<Message, "title" | "type"> {
  const { kind, affected } = incident;
  const name = nameOf(incident);
  const others = affected.length ? `, and ${count(affected.length, "service")} with it` : "";
  if (notice === "closed") {
    const outcome =
      kind === "stopped"
        ? "is running again"
        : incident.resolution === "fixed"
          ? "is fixed"
          : kind === "flapping"
            ? "is steady again"
            : kind === "outage"
              ? "recovered by itself"
              : "is back";
    return { title: `${name} ${outcome}`, type: "success" };
  }
  if (kind === "warning") return { title: `${name} is degraded`, type: "warning" };
  if (kind === "stopped") return { title: `${name} was stopped${others}`, type: "warning" };
  if (notice === "needs_human")
    return { title: `${name} is ${kind === "flapping" ? "flapping" : "down"} and needs a human`, type: "failure" };
  if (notice === "reminder") {
    return {
      title: `${name} is still ${kind === "flapping" ? "flapping" : "down"} after ${formatDuration(now - incident.openedAt)}`,
      type: "failure",
    };
  }
  if (kind === "flapping") return { title: `${name} is flapping: down again`, type: "warning" };
  return {
    title: kind === "network" ? "The watchdog's network or DNS seems to be down" : `${name} is down${others}`,
    type: "failure",
  };
}

function wanted(notice: NoticeType, incident: Incident): string {
  const { kind, approval, impasse, id } = incident;
  if (notice === "closed") return "Nothing to do.";
  if (kind === "warning") return "This is not an outage, and is told only once.";
  if (kind === "network")
    return "Nothing is restarted for this. Check the network of the machine that runs the watchdog.";
  if (kind === "stopped")
    return `It stays stopped unless you start it${approval ? `, or run: claudeops approve ${approval.id}` : ""}.`;
  if (incident.handling) return "The watchdog is working on it.";
  if (approval) return `Waiting for your approval of: ${approval.summary}. ${approvalLine(approval.id)}`;
  const quiet = kind === "flapping" ? " Its further ups and downs are not told." : "";
  return `Please look into it${impasse ? `: ${impasse}` : ""}.${quiet} To stop reminders: claudeops ack ${id}`;
}

/** A message for a phone at night: the title has the service and the outcome. */
export function incidentMessage(notice: NoticeType, incident: Incident, now: number, publicUrl?: string): Message {
  const closed = notice === "closed";
  const attempts = incident.attempts.slice(-5).map(({ what, by, ok }) => `${what} (${by}${ok ? "" : ", failed"})`);
  const lines = [
    `${incident.diagnosis ? "Seen" : "Cause"}: ${incident.cause}`,
    incident.diagnosis && `Cause: ${oneLine(incident.diagnosis, 700)}`,
    incident.affected.length &&
      `${incident.kind === "stopped" ? "Also stopped" : "Affected"}: ${listOf(incident.affected, 10)}`,
    attempts.length && `${closed ? "Done" : "Tried"}: ${attempts.join("; ")}`,
    closed && incident.proof && `Proof: ${incident.proof}`,
    closed &&
      incident.kind !== "flapping" &&
      `Down for ${formatDuration((incident.closedAt ?? now) - incident.openedAt)}, from ${localTime(incident.openedAt).slice(11, 16)}.`,
    incident.falls > 1 &&
      `It has gone down ${incident.falls} times since ${localTime(incident.openedAt).slice(11, 16)}.`,
    incident.kind === "outage" && pattern(incident),
    wanted(notice, incident),
    incident.cost > 0 && `Cost: ${formatCost(incident.cost)}`,
  ];
  return {
    ...headline(notice, incident, now),
    lines: lines.filter((line): line is string => typeof line === "string" && line !== ""),
    evidence: closed || incident.kind === "stopped" ? undefined : incident.evidence,
    link: publicUrl && `${publicUrl}/incidents/${incident.id}`,
    incident: incident.id,
    closes: closed,
  };
}
