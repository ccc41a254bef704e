import type { Records } from "../store/records.ts";
import { HOUR, MINUTE } from "../text/units.ts";
import { shortHash, unique } from "../text/words.ts";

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

export interface Approval {
  id: number;
  tool: string;
  input: unknown;
  tier: number;
  /** The first of `services`. */
  service?: string;
  services: string[];
  /** The services that its session was about. */
  own: string[];
  summary: string;
  /** What it would do to files and settings. */
  effect?: string;
  effectVaries?: boolean;
  /** Why the gate asks, and why the model wants it. */
  reason: string;
  purpose?: string;
  incidents: number[];
  session?: number;
  status: (typeof APPROVAL_STATUSES)[number];
  /** The same call on the same services needs no approval again, until this is revoked. */
  standing: boolean;
  createdAt: number;
  expiresAt: number;
  decidedAt?: number;
  result?: string;
  /** What the probes said once it had run. */
  outcome?: "recovered" | "still_failing";
}

export type Request = Omit<Approval, "id" | "status" | "standing" | "createdAt" | "expiresAt" | "service">;
type Call = Pick<Approval, "tool" | "summary" | "services" | "effect" | "effectVaries">;

const LIFETIME = 12 * HOUR;
const MAX_PENDING = 50;

/** The summary is the call as its tool resolved it, so an action that was edited since is another call. */
export const fingerprint = ({ tool, summary, services, effect, effectVaries }: Call): string =>
  shortHash(JSON.stringify([tool, summary, services.toSorted(), effectVaries ? undefined : effect]));

export class Approvals {
  readonly records: Records<Approval>;
  #live: Approval[] = [];
  #decided: Approval[] = [];

  constructor(records: Records<Approval>) {
    this.records = records;
  }

  /** Gives the approved calls that were cut short when the watchdog last stopped. */
  async load(): Promise<Approval[]> {
    this.#live = await this.records.load();
    const interrupted = this.#live.filter(({ status }) => status === "running");
    for (const approval of interrupted) {
      await this.update(approval, {
        status: "failed",
        result: "The watchdog stopped while this ran. It is not run again.",
      });
    }
    return interrupted;
  }

  pending = (): Approval[] => this.#live.filter(({ status }) => status === "pending");
  pendingFor = (incident: number): Approval[] => this.pending().filter(({ incidents }) => incidents.includes(incident));
  /** Those that were approved in the last minutes, so that the operator sees how they went. */
  justApproved = (now = Date.now()): Approval[] =>
    this.#decided.filter(({ decidedAt = 0 }) => now - decidedAt < 10 * MINUTE);
  standing = (): Approval[] => this.#live.filter(({ standing }) => standing);
  covers = (call: Call): boolean => this.standing().some((approval) => fingerprint(approval) === fingerprint(call));
  get = async (id: number): Promise<Approval | undefined> =>
    this.#live.find((approval) => approval.id === id) ?? this.records.get(id);

  /** The same call, asked for again while it waits, is the same request. */
  async request(request: Request, now: number): Promise<{ approval: Approval; isNew: boolean }> {
    const same = this.pending().find((approval) => fingerprint(approval) === fingerprint(request));
    if (same) {
      await this.update(same, { incidents: unique([...same.incidents, ...request.incidents]) });
      return { approval: same, isNew: false };
    }
    if (this.pending().length >= MAX_PENDING)
      throw new Error(`${MAX_PENDING} requests are waiting for approval already`);
    const id = this.records.nextId();
    const approval: Approval = {
      ...request,
      id,
      service: request.services[0],
      status: "pending",
      standing: false,
      createdAt: now,
      expiresAt: now + LIFETIME,
    };
    this.#live.push(approval);
    await this.records.put(approval, true);
    return { approval, isNew: true };
  }

  /** Takes effect at once, and resolves to whether it also reached the disk. */
  update(approval: Approval, changes: Partial<Approval>): Promise<boolean> {
    Object.assign(approval, changes);
    if (changes.status === "running") this.#decided = [approval, ...this.justApproved()];
    const isLive = ({ status, standing }: Approval) => standing || status === "pending" || status === "running";
    this.#live = this.#live.filter(isLive);
    return this.records.put(approval, isLive(approval));
  }

  /** Ends the requests that are too old, or whose incidents have all closed. */
  sweep(now: number, isOpen: (incident: number) => boolean): Approval[] {
    return this.pending().filter((approval) => {
      const lapsed = approval.incidents.length > 0 && !approval.incidents.some(isOpen);
      if (lapsed || now >= approval.expiresAt) void this.update(approval, { status: lapsed ? "lapsed" : "expired" });
      return approval.status !== "pending";
    });
  }
}
