import type { DatabaseKind } from "../discovery/database-images.ts";
import type { StopKind } from "../probes/probe.ts";
import type { LineEdit } from "../repos/line-edits.ts";
import type { Output } from "../system/program.ts";
import type { Fields } from "../text/shapes.ts";

/** A change that is planned, and has done nothing yet. */
export interface Operation {
  /** Exactly what would be done, for a person. */
  summary: string;
  /** What it would do to files and settings: a diff, or a list with sizes. */
  effect?: string;
  effectVaries?: boolean;
  /** Why a person must agree first. */
  ask?: string;
  /** Why nobody may. */
  forbidden?: string;
  /** Throws if it fails. It may say more of what it did. */
  run(): Promise<string | undefined>;
}

/** An operation that can be taken back. */
export interface Repair extends Omit<Operation, "run"> {
  /** The same for two repairs of the same fault. */
  fingerprint?: string;
  /** When somebody last changed what it would undo. */
  changedAt?: number;
  /** Set if it lasts only until the service is next deployed. */
  temporary?: { notes: string[]; edits: LineEdit[] };
  /** What the runtime needs to take it back. It holds no secret. */
  undo: Fields;
  /** What it would keep for that on the service's host. */
  bytes?: number;
  run(change: number): Promise<string | undefined>;
}

/** Thrown while a repair is planned, if nobody may make it. */
export class ForbiddenRepair extends Error {}

export interface FileRepairRequest {
  paths: string[];
  argv: string[];
  /** A torn end has been cut in this incident already. */
  cutBefore: boolean;
  signal: AbortSignal;
}

/** The part of a change's record that the runtime reads. */
export interface MadeChange {
  id: number;
  undo: Fields;
}

export interface ExecRequest {
  argv: string[];
  user?: string;
  readOnly: boolean;
  timeout: number;
  signal: AbortSignal;
}

/** What is running now. */
export interface Instance {
  /** It changes with every start, and with every change of settings. */
  revision: string;
  /** It changes when the service is deployed anew. */
  deployment: string;
  imageId: string;
  firstStartedAt: number;
  startedAt: number;
  startedByHand: boolean;
}

/** The state in which a service last worked. */
export interface HealthyState {
  revision: string;
  imageId: string;
  recordedAt: number;
  database?: DatabaseKind;
  /** A copy is on the service's host. Without one it can be compared, and not brought back. */
  saved: boolean;
  /** The runtime's own record. It holds hashes in the place of anything that could be secret. */
  details: unknown;
}

/** What is known of the images that a service has run since its last healthy one. */
export interface ImageTrial {
  since: number;
  passed: boolean;
  /** It began while the watchdog was not looking. */
  unobserved: boolean;
  /** Its container was made and had not started, so `since` is too early: the old one may still have been running. */
  isUnstarted?: boolean;
}

export interface ServiceHistory {
  healthy?: HealthyState;
  trial?: ImageTrial;
}

/** Picks from the masked lines of one container's log. */
export type Shorten = (lines: string[]) => string[];

export interface Difference {
  text: string;
  at?: number;
  /** The changed lines of a file. */
  diff?: string;
}

export interface RecordOptions {
  previous?: HealthyState;
  /** The same revision as it was when it first worked. What has changed on disk since then has not been loaded. */
  first?: HealthyState;
  /** Whether to keep a copy on the service's host, and whether anything at all may be created there. */
  save: boolean;
  mayWrite: boolean;
}

export interface Overrides {
  memory?: number;
  environment?: Record<string, string>;
  image?: string;
  files?: Record<string, string>;
}

/** Whatever runs one service. Incidents, briefs, the gate and the dashboard know no more of it than this. */
export interface Runtime {
  /** A line for a list. */
  status(): Promise<string>;
  describe(): Promise<Fields[]>;
  /** How it was stopped, if somebody did that on purpose. */
  deliberateStop(): Promise<StopKind | undefined>;
  logs(lines: number, since?: number, shorten?: Shorten): Promise<string>;

  /** What its orchestrator has lately said of it. */
  events?(): Promise<string>;

  /** Where paths lead once links are resolved. */
  resolve(paths: string[]): Promise<string[]>;
  /** Throws if the program cannot be run. */
  exec(request: ExecRequest): Promise<{ where?: string; forbidden?: string; run(): Promise<Output> }>;

  /** With `replica`, only that one. */
  restart(replica?: string): Promise<Operation>;
  start(history: ServiceHistory, signal: AbortSignal): Promise<Operation>;
  recreate(signal: AbortSignal): Promise<Operation>;

  observe(): Promise<Instance | undefined>;
  record(options: RecordOptions): Promise<HealthyState>;
  /** Whether everything that `record` saved is still there. */
  isIntact(state: HealthyState): Promise<boolean>;
  compare(state: HealthyState): Promise<Difference[]>;

  /** `room` is the bytes that a repair may keep for its undo. */
  rollback(history: ServiceHistory, room: number): Promise<Repair>;
  /** `earlier` are the changes that are in effect, oldest first. */
  override(values: Overrides, earlier: MadeChange[], room: number): Promise<Repair>;
  fixOwnership(path: string, owner: string | undefined, history: ServiceHistory): Promise<Repair>;
  clearFiles(paths: string[], room: number): Promise<Repair>;
  repairFiles(request: FileRepairRequest, room: number): Promise<Repair>;
  /** Runs the client of the database that the service is, over its local socket, and gives what it printed. */
  runClient(kind: DatabaseKind, args: string[]): Promise<string>;
  /** `edited`: the operator has edited a file that the change covers. */
  standingOf(change: MadeChange): Promise<"in_effect" | "edited" | "gone">;
  /** With `onlyFiles`, whatever else the change did stays. */
  undo(change: MadeChange, onlyFiles?: boolean): Promise<void>;
  /** Finishes or reverses a change, or its undo, that a crash cut short. Says whether the change is then in effect. */
  settle(change: MadeChange, undoing: boolean): Promise<boolean>;
  /** Removes what was kept for a change, or for the service's healthy state. */
  discard(change?: MadeChange): Promise<void>;
}
