// The changes that the operator was asked about, seen as requests.
import type { Page } from "../store/records.ts";
import { MINUTE } from "../text/units.ts";
import { shortHash } from "../text/words.ts";
import type { ApprovalRequest, Change } from "./change.ts";
import type { Changes } from "./changes.ts";
import type { ChangePlan } from "./plan.ts";
import type { ChangeState } from "./transitions.ts";

export const APPROVAL_STATUSES = [
  "pending",
  "running",
  "done",
  "failed",
  "refused",
  "denied",
  "expired",
  "lapsed",
] as const;
export type ApprovalStatus = (typeof APPROVAL_STATUSES)[number];

const STATUSES: Record<ChangeState, ApprovalStatus> = {
  proposed: "pending",
  asked: "pending",
  scheduled: "pending",
  approved: "running",
  running: "running",
  applied: "done",
  undoing: "done",
  undone: "done",
  replaced: "done",
  permanent: "done",
  failed: "failed",
  refused: "refused",
  denied: "denied",
  expired: "expired",
  lapsed: "lapsed",
  cancelled: "lapsed",
};

export const approvalStatusOf = ({ state }: Change): ApprovalStatus => STATUSES[state];

/** A request as it stood when it was read. `change` is its record, which goes on changing. */
export interface Approval
  extends ApprovalRequest,
    Pick<Change, "service" | "incidents" | "session">,
    Pick<ChangePlan, "services" | "summary" | "effect"> {
  status: ApprovalStatus;
  change: Change;
}

export function approvalOf(change: Change): Approval {
  const { request, service, incidents, session, plan } = change;
  if (!request) throw new Error(`nobody was asked about change ${change.id}`);
  const { services, summary, effect } = plan;
  return {
    ...request,
    service,
    incidents,
    session,
    services,
    summary,
    effect,
    status: approvalStatusOf(change),
    change,
  };
}

/** The summary is the call as its tool resolved it, so an action that was edited since is another call. */
const fingerprintOf = (tool: string, { summary, services, effect, effectVaries }: ChangePlan): string =>
  shortHash(JSON.stringify([tool, summary, services.toSorted(), effectVaries ? undefined : effect]));

export const isSameCall = ({ call, plan }: Change, tool: string, other: ChangePlan): boolean =>
  fingerprintOf(call.tool, plan) === fingerprintOf(tool, other);

/** Whether the operator was shown this effect, and each of these reasons. */
export function wasShown(asked: Change, tool: string, plan: ChangePlan, reasonKeys: string[]): boolean {
  const shown = asked.request?.reasonKeys;
  return isSameCall(asked, tool, plan) && (!shown || reasonKeys.every((key) => shown.includes(key)));
}

/** It only reads. */
export class Approvals {
  readonly #changes: Changes;

  constructor(changes: Changes) {
    this.#changes = changes;
  }

  pending = (): Approval[] => this.#changes.inState("asked").map(approvalOf);
  pendingFor = (incident: number): Approval[] => this.pending().filter(({ incidents }) => incidents.includes(incident));
  standing = (): Approval[] =>
    this.#changes.live().flatMap((change) => (change.request?.standing ? approvalOf(change) : []));

  /** Those that were approved in the last minutes, so that the operator sees how they went. */
  justApproved = (now = Date.now()): Approval[] =>
    this.#changes
      .lastApproved()
      .map(approvalOf)
      .filter(({ decidedAt = 0 }) => now - decidedAt < 10 * MINUTE);

  async get(id: number): Promise<Approval | undefined> {
    const change = await this.#changes.findRequest(id);
    return change && approvalOf(change);
  }

  /** Newest first. */
  list = async (page: Page): Promise<Approval[]> => (await this.#changes.listRequests(page)).map(approvalOf);
}
