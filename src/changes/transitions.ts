// The life of a change, from a restart to an approved command. docs/architecture.md draws this table.

const TRANSITIONS = {
  /** The gate has judged it, and nothing is stored yet. */
  proposed: { ask: "asked", schedule: "scheduled", start: "running" },
  asked: { approve: "approved", deny: "denied", expire: "expired", lapse: "lapsed" },
  /** It is planned and judged again before it starts. */
  approved: { start: "running", refuse: "refused", complete: "permanent", fail: "failed" },
  scheduled: { schedule: "scheduled", start: "running", cancel: "cancelled" },
  running: { apply: "applied", complete: "permanent", fail: "failed" },
  /** It is in effect, and can be undone. */
  applied: { undo: "undoing", replace: "replaced", discard: "permanent" },
  undoing: { keep: "applied", finish: "undone", replace: "replaced" },
  undone: {},
  /** The operator's own deployment or edit took its place. */
  replaced: {},
  /** It was made, and cannot be undone. */
  permanent: {},
  failed: {},
  cancelled: {},
  denied: {},
  refused: {},
  expired: {},
  lapsed: {},
} as const;

type Table = typeof TRANSITIONS;
export type ChangeState = keyof Table;
export type ChangeEvent = { [State in ChangeState]: keyof Table[State] }[ChangeState];

export const CHANGE_TRANSITIONS: Record<ChangeState, Partial<Record<ChangeEvent, ChangeState>>> = TRANSITIONS;

/** Nothing more happens to a change in such a state. */
export const isFinal = (state: ChangeState): boolean => !Object.keys(CHANGE_TRANSITIONS[state]).length;

export function nextState(state: ChangeState, event: ChangeEvent): ChangeState {
  const next = CHANGE_TRANSITIONS[state][event];
  if (!next) throw new Error(`a change that is ${state} cannot ${event}`);
  return next;
}
