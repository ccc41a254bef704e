import type { EventLog } from "../store/event-log.ts";
import { HOUR } from "../text/units.ts";
import type { Message } from "./message.ts";
import type { Outbox } from "./outbox.ts";

const REPEAT_AFTER = 6 * HOUR;

/** Tells the operator of the watchdog's own trouble. */
export type NotifyInternalError = (title: string, text: string, type?: Message["type"]) => void;

/** The same trouble is told again only hours later. */
export function internalErrorNotifier(eventLog: EventLog, outbox: Outbox, publicUrl?: string): NotifyInternalError {
  const notifiedAt = new Map<string, number>();
  return (title, text, type = "failure") => {
    const key = `${title} ${text.slice(0, 20)}`;
    if (performance.now() - (notifiedAt.get(key) ?? -Infinity) < REPEAT_AFTER) return;
    notifiedAt.set(key, performance.now());
    eventLog.add(type === "failure" ? "critical" : "warning", text);
    void outbox.send({ title, type, lines: [text], link: publicUrl });
  };
}

export const notifyCannotSave = (notify: NotifyInternalError, text: string): void =>
  notify("Claude Ops cannot save its state", `${text.replace(/\.$/, "")}. It goes on probing and notifying.`);
