import type { Records } from "../store/records.ts";
import type { Trigger } from "../store/sessions.ts";

export interface Job {
  id: number;
  trigger: Trigger;
  tier: number;
  prompt?: string;
  incidents: number[];
  alerts: number[];
  services: string[];
  /** A request that was begun is not begun again, since it may have changed something. */
  started?: boolean;
}

const ORDER: Trigger[] = ["incident", "alert", "manual", "api", "scheduled"];

/** One session at a time. Jobs of one trigger that wait together become one session. */
export class Queue {
  readonly #records: Records<Job>;
  readonly #run: (job: Job, stop: AbortSignal) => Promise<void>;
  #waiting: Job[] = [];
  #current: { job: Job; stop: AbortController; done: Promise<void> } | undefined;
  #open = false;

  constructor(records: Records<Job>, run: (job: Job, stop: AbortSignal) => Promise<void>) {
    this.#records = records;
    this.#run = run;
  }

  /** Takes up the stored jobs. Incidents, alerts and the cycle ask again by themselves, so only requests count. */
  async load(): Promise<void> {
    for (const job of await this.#records.load()) {
      if ((job.trigger === "manual" || job.trigger === "api") && !job.started) this.#waiting.push(job);
      else await this.#records.put(job, false);
    }
  }

  start(): void {
    this.#open = true;
    this.#next();
  }

  get busy(): boolean {
    return this.#current !== undefined || !this.#open;
  }

  get closed(): boolean {
    return !this.#open;
  }

  get length(): number {
    return this.#waiting.length;
  }

  holds = (test: (job: Job) => boolean): boolean =>
    [...this.#waiting, this.#current?.job].some((job) => job && test(job));

  /** If nothing is running, the job has started by the time that this returns. */
  submit(given: Pick<Job, "trigger"> & Partial<Job>): void {
    const fresh = { id: 0, tier: 1, incidents: [], alerts: [], services: [], ...given };
    const known = this.#waiting.find(({ trigger, prompt }) => trigger === fresh.trigger && prompt === fresh.prompt);
    const job = known ?? { ...fresh, id: this.#records.nextId() };
    if (known) {
      known.tier = Math.max(known.tier, fresh.tier);
      known.incidents.push(...fresh.incidents);
      known.alerts.push(...fresh.alerts);
      known.services.push(...fresh.services.filter((name) => !known.services.includes(name)));
    } else this.#waiting.push(job);
    void this.#records.put(job, true);
    this.#next();
  }

  #next(): void {
    if (this.busy) return;
    const job = this.#waiting.sort((a, b) => ORDER.indexOf(a.trigger) - ORDER.indexOf(b.trigger)).shift();
    if (!job) return;
    job.started = true;
    void this.#records.put(job, true);
    const current = { job, stop: new AbortController(), done: Promise.resolve() };
    this.#current = current;
    current.done = this.#run(job, current.stop.signal).finally(() => {
      void this.#records.put(job, false);
      this.#current = undefined;
      this.#next();
    });
  }

  stopCurrent(): void {
    this.#current?.stop.abort();
  }

  async close(): Promise<void> {
    this.#open = false;
    this.stopCurrent();
    await this.#current?.done;
  }
}
