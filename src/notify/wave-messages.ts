// One message for many incidents that began together.
import { diagnosisOf, type Incident, isBeingWorkedOn, membersOf } from "../incidents/incident.ts";
import { groupBy } from "../text/lists.ts";
import { count, listOf, oneLine, unique } from "../text/words.ts";
import { nameOf, present, type Reader } from "./incident-messages.ts";
import type { Message } from "./message.ts";

interface Told {
  incident: Incident;
  /** What it would have got alone. */
  message: Message;
}

const MAX_DETAILS = 12;
/** A message is made to fit by cutting its longest lines, and no name is to be lost to that. */
const NAME_LINE = 60;

function nameLines(names: string[]): string[] {
  const lines: string[] = [];
  for (const name of names.toSorted()) {
    const last = lines.at(-1);
    if (last && last.length + name.length + 2 <= NAME_LINE) lines[lines.length - 1] = `${last}, ${name}`;
    else lines.push(name);
  }
  return lines;
}

/** Those that fail in the same words share a line. */
function detailLines(told: Told[]): string[] {
  const wordsOf = ({ incident }: Told) => oneLine(diagnosisOf(incident) ?? incident.cause.replace(/^\S+: /, ""), 160);
  const lines = [...groupBy(told, wordsOf)].map(
    ([words, same]) =>
      `${listOf(
        same.map(({ incident }) => incident.service),
        3,
      )}: ${words}`,
  );
  return lines.slice(0, MAX_DETAILS);
}

function nextStepOf(incidents: Incident[], command: string): string {
  const [working, asking] = [incidents.filter(isBeingWorkedOn), incidents.filter(({ approval }) => approval)];
  return present([
    working.length > 0 && `The watchdog is working on ${working.length} of these.`,
    asking.length > 0 && `${count(asking.length, "request waits", "requests wait")} for your approval.`,
    working.length + asking.length < incidents.length && "Please look into it.",
    `To see them all: ${command} status. To stop reminders: ${command} ack`,
  ]).join(" ");
}

function whileDown(told: Told[], { command, publicUrl }: Reader): Message {
  const incidents = told.map(({ incident }) => incident);
  const names = unique(incidents.flatMap(membersOf)).map((name) => name.replace(/^host:/, ""));
  const needHuman = incidents.every(({ state }) => state === "needs_human");
  const first = incidents.find(({ acknowledgedAt }) => !acknowledgedAt);
  return {
    title: `${names.length} services are down${needHuman ? " and need a human" : ""}`,
    type: "failure",
    lines: [
      ...nameLines(names),
      "They failed within minutes of each other. No common cause was found.",
      ...detailLines(told),
      nextStepOf(incidents, command),
    ],
    link: publicUrl && `${publicUrl}/incidents`,
    urgent: told.some(({ message }) => message.urgent),
    buttons: first && [{ verb: "ackall", id: first.id, since: first.openedAt }],
  };
}

function whenBack(told: Told[], { publicUrl }: Reader): Message {
  const byOutcome = groupBy(told, ({ incident, message }) => message.title.replace(nameOf(incident), "").trim());
  const outcomes = [...byOutcome].flatMap(([outcome, same]) => [
    `Each of these ${outcome}:`,
    ...nameLines(same.map(({ incident }) => incident.service)),
  ]);
  const done = told.flatMap(({ incident }) => incident.attempts.at(-1)?.what ?? []);
  return {
    title: `${told.length} services are back`,
    type: "success",
    lines: present([...outcomes, ...detailLines(told), done.length > 0 && `Done: ${listOf(done, 3)}`]),
    link: publicUrl && `${publicUrl}/incidents`,
  };
}

/** One that has a button or a cause of its own, or that does not simply say "down" or "back", keeps its own message. */
export function waveMessages(told: Told[], reader: Reader): Message[] {
  const isPlain = ({ incident, message }: Told) =>
    incident.closed
      ? message.type === "success" && !message.buttons?.length && !incident.affected.length && !incident.isFromLog
      : incident.kind !== "stopped";
  const plain = told.filter((one) => isPlain(one) && !one.incident.headline);
  if (plain.length < 2) return told.map(({ message }) => message);
  const together = (plain[0]?.incident.closed ? whenBack : whileDown)(plain, reader);
  return [together, ...told.filter((one) => !plain.includes(one)).map(({ message }) => message)];
}
