import type { Approvals } from "../changes/approvals.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import { nameOf } from "../notify/incident-messages.ts";
import type { Message } from "../notify/message.ts";
import type { Coverage } from "../plan/gaps.ts";
import type { Plan } from "../plan/plan.ts";
import { STATUSES } from "../probes/status.ts";
import type { StatusFormatter } from "../probes/status-formatter.ts";
import { groupBy } from "../text/lists.ts";
import { count, listOf, oneLine } from "../text/words.ts";

interface Dependencies {
  formatter: StatusFormatter;
  incidents: IncidentService;
  approvals: Approvals;
  plan(): Plan;
  coverage(): Coverage;
}

/** The answer to `/status`. */
export function statusMessage({ formatter, incidents, approvals, plan, coverage }: Dependencies): Message {
  const open = incidents.open();
  const byStatus = groupBy([...plan().services.keys()], formatter.status);
  const services = STATUSES.flatMap((status) => {
    const names = byStatus.get(status);
    if (!names) return [];
    return status === "healthy" ? `${names.length} healthy` : `${names.length} ${status}: ${listOf(names, 10)}`;
  });
  return {
    title: open.length ? count(open.length, "open incident") : "No open incident",
    type: "info",
    lines: [
      ...services,
      ...open.slice(0, 10).map((one) => `${nameOf(one)} (${one.state.replace("_", " ")}): ${oneLine(one.cause, 150)}`),
      ...approvals.pending().map(({ id, summary }) => `Request ${id} waits for you: ${oneLine(summary, 150)}`),
      coverage().headline,
    ],
  };
}
