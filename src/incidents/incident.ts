export type IncidentKind = "outage" | "stopped" | "flapping" | "network" | "gateway" | "warning";

export interface Attempt {
  at: number;
  what: string;
  /** `auto`, `tier 2` or `operator`. */
  by: string;
  ok: boolean;
  call?: { tool: string; input: unknown };
}

export interface Incident {
  id: number;
  /** The service or host at the root of it; for `network` and `gateway`, what the failures have in common. */
  service: string;
  kind: IncidentKind;
  openedAt: number;
  closedAt?: number;
  resolution?: "fixed" | "recovered" | "removed";
  /** What the failing probes say. */
  cause: string;
  probes: string[];
  /** What the probes said on recovery. */
  proof?: string;
  /** Services that fail because of it. */
  affected: string[];
  /** Whether it is failing at this moment, and since when that has been so. */
  failing: boolean;
  changedAt: number;
  /** How often it has gone down. */
  falls: number;
  /** The same service's outages in the day before. */
  earlier: { openedAt: number; closedAt: number; fixed: boolean }[];
  toldAt?: number;
  toldNeedsHuman?: boolean;
  toldClosed?: boolean;
  acknowledgedAt?: number;
  /** Somebody, the model or an `auto` action, is working on it. */
  handling: boolean;
  handlingSince?: number;
  responses: number;
  nextResponseAt: number;
  /** Each way in which it has failed. A new one is worth a new look. */
  symptoms: string[];
  attempts: Attempt[];
  /** The `auto` actions that have had their turn. */
  autoTried: string[];
  diagnosis?: string;
  /** The end of the service's log. */
  evidence?: string;
  /** Why the watchdog has stopped working on it. */
  impasse?: string;
  needsHuman?: boolean;
  /** The request that waits for the operator. */
  approval?: { id: number; summary: string };
  cost: number;
  sessions: number[];
}

export type NoticeType = "down" | "reminder" | "needs_human" | "closed";

/** What the tracker wants done. */
export type Effect =
  | { type: "opened" | "changed" | "closed" | "respond"; incident: Incident }
  | { type: "notice"; notice: NoticeType; incident: Incident };

export const NETWORK = "network";

export const membersOf = ({ kind, service, affected }: Incident): string[] =>
  isShared({ kind }) ? affected : [service, ...affected];

export const newIncident = (id: number, service: string, kind: IncidentKind, now: number): Incident => ({
  id,
  service,
  kind,
  openedAt: now,
  cause: "",
  probes: [],
  affected: [],
  failing: true,
  changedAt: now,
  falls: 1,
  earlier: [],
  handling: false,
  responses: 0,
  nextResponseAt: now,
  symptoms: [],
  attempts: [],
  autoTried: [],
  cost: 0,
  sessions: [],
});

/** Whether it stands for a cause that several services share, and for no service of its own. */
export const isShared = ({ kind }: Pick<Incident, "kind">): boolean => kind === "network" || kind === "gateway";
