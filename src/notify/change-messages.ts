// Messages about a change that waits, asks or had been forgotten.
import type { Approval } from "../changes/approvals.ts";
import type { Change } from "../changes/change.ts";
import { listedSummary } from "../changes/plan.ts";
import type { Incident } from "../incidents/incident.ts";
import { conditionOf } from "../incidents/incident.ts";
import { clip, count, listOf } from "../text/words.ts";
import {
  ackButton,
  affectedLine,
  approvalButtons,
  approvalLine,
  changeButton,
  changedLine,
  clockTime,
  nameOf,
  pattern,
  present,
  type Reader,
} from "./incident-messages.ts";
import type { Message } from "./message.ts";
import { exactly } from "./message.ts";

export function scheduleMessage(
  change: Change,
  incident: Incident | undefined,
  putOff: boolean,
  { publicUrl, command }: Reader,
): Message {
  const at = clockTime(change.schedule?.at ?? 0);
  const lines = [
    putOff ? "It was changed again, so the wait has started over." : changedLine(incident),
    incident && `Seen: ${incident.cause}`,
    `At ${at} the watchdog will ${listedSummary(change.plan)}. It waits in case you are still at work on it.`,
    `To stop that: ${command} ${incident ? `ack ${incident.id}` : `stop ${change.id}`}`,
  ];
  return {
    title: `${incident ? `${nameOf(incident)} is ${conditionOf(incident)}` : change.service}: rollback ${putOff ? "put off until" : "at"} ${at}`,
    type: "warning",
    lines: present(lines),
    evidence: putOff ? undefined : incident?.evidence,
    link: publicUrl && incident && `${publicUrl}/incidents/${incident.id}`,
    buttons: [changeButton("stop", change), ...ackButton(incident)],
    incident: incident?.id,
  };
}

export function approvalMessage(approval: Approval, incident: Incident | undefined, reader: Reader): Message {
  const { publicUrl } = reader;
  const lines = [
    changedLine(incident),
    `It wants to run: ${exactly(approval.summary)}`,
    approval.effect && clip(approval.effect, 700),
    approval.purpose && `Why: ${approval.purpose}`,
    incident && `Seen: ${incident.cause}`,
    incident && affectedLine(incident),
    incident && pattern(incident),
    `It asks because ${approval.reason}.`,
    `${approvalLine(approval.id, reader)} The request ends at ${clockTime(approval.expiresAt)}.`,
  ];
  return {
    title: `${incident?.failing ? `${nameOf(incident)} is ${conditionOf(incident)}` : listOf(approval.services, 3)}: approval wanted`,
    type: "warning",
    lines: present(lines),
    link: publicUrl && `${publicUrl}/approvals#approval-${approval.id}`,
    buttons: [...approvalButtons(approval), ...ackButton(incident)],
    incident: incident?.id,
  };
}

export function forgottenMessage(changes: Change[], { command }: Reader): Message {
  return {
    title: `Claude Ops found ${count(changes.length, "change")} that its database had forgotten`,
    type: "warning",
    lines: [
      "This happens when the state folder is restored from a back-up. These are still in effect, and may have other numbers than before:",
      ...changes.slice(0, 10).map(({ id, plan }) => `Change ${id}: ${listedSummary(plan)}`),
      `To see them: ${command} changes. To take one back: ${command} undo NUMBER`,
    ],
  };
}
