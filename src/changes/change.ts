import type { Actor } from "../gate/gate.ts";
import { asInstruction } from "../repos/line-edits.ts";
import type { Repair } from "../runtime/runtime.ts";
import type { Fields } from "../text/shapes.ts";
export const CHANGE_STATUSES = [
  /** It is scheduled, and nothing has been done. */
  "waiting",
  "running",
  "active",
  "undoing",
  "undone",
  /** The operator's own deployment took its place. */
  "replaced",
  /** It stands, and can no longer be taken back. */
  "permanent",
  "cancelled",
  "failed",
] as const;

/** Something that the watchdog changed, with how to take it back. Only `Changes` writes to one. */
export interface ChangeRecord {
  readonly id: number;
  readonly service: string;
  /** The tool that makes it. */
  readonly kind: string;
  readonly status: (typeof CHANGE_STATUSES)[number];
  readonly summary: string;
  readonly effect?: string;
  readonly why: string;
  readonly actor: Actor;
  readonly by: string;
  readonly incidents: number[];
  readonly session?: number;
  readonly createdAt: number;
  readonly endedAt?: number;
  /** How it ended. */
  readonly note?: string;
  /** The operator stopped or undid it, so the same repair is not made unasked again. */
  readonly rejected?: boolean;
  readonly fingerprint?: string;
  readonly temporary?: Repair["temporary"];
  readonly pullRequest?: string;
  readonly undo: Fields;
  /** What is kept for its undo, until that is discarded. */
  readonly kept?: { bytes: number };
  /** While it waits: the call to make, and when. */
  readonly schedule?: { at: number; tool: string; input: unknown; tier: number; own: string[] };
}

export const isInEffect = ({ status }: ChangeRecord): boolean =>
  status === "running" || status === "active" || status === "undoing";

/** What the operator must know of a change that is in effect. */
export function changeLines({ id, temporary, pullRequest, undo }: ChangeRecord, command: string): string[] {
  const takeBack = undo.type ? [`To take it back: ${command} undo ${id}`] : [];
  if (!temporary) return takeBack;
  const { edits, notes } = temporary;
  const more = edits.length > 3 ? `; and ${edits.length - 3} more, shown by: ${command} changes` : "";
  const lasting = edits.length
    ? edits.slice(0, 3).map(asInstruction).join("; ") + more
    : "fix the cause, and deploy again";
  return [
    `This is temporary, and the repo is unchanged. ${notes.join(" ")}`,
    `To make it last: ${pullRequest ? `merge ${pullRequest}` : lasting}`,
    ...takeBack,
  ];
}
