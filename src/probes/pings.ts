import type { Store } from "../store/store.ts";
import { type Clock, shifted } from "../system/clock.ts";
import type { Probe } from "./probe.ts";

/** What one job has reported. */
export interface Reports {
  /** When its probe first ran. */
  since: number;
  succeededAt?: number;
  /** Set while it runs. */
  startedAt?: number;
  failure?: { at: number; message: string; output?: string };
}

export type Ping = { type: "start" | "success" } | { type: "failure"; message: string; output?: string };

export const PINGS_KEY = "pings";

/** The reports of the jobs that `heartbeat` probes wait for. They outlast a restart. */
export class Pings {
  readonly #reports: Record<string, Reports>;
  readonly #store: Pick<Store, "setValue"> | undefined;

  readonly #clock: Clock | undefined;

  constructor(reports: Record<string, Reports> = {}, store?: Pick<Store, "setValue">, clock?: Clock) {
    this.#reports = reports;
    this.#store = store;
    this.#clock = clock;
    // The clock was put back while the watchdog did not run. By how much is not known, but by at least this.
    const times = Object.values(reports).flatMap(({ since, succeededAt = 0, startedAt = 0 }) => [
      since,
      succeededAt,
      startedAt,
    ]);
    const ahead = Math.max(0, ...times) - Date.now();
    if (ahead > 0) this.#shift(-ahead);
    clock?.on("jump", (shift) => this.#shift(shift));
  }

  #shift(shift: number): void {
    for (const reports of Object.values(this.#reports)) {
      Object.assign(reports, shifted(reports, ["since", "succeededAt", "startedAt"], shift));
      if (reports.failure) reports.failure.at += shift;
    }
    void this.#store?.setValue(PINGS_KEY, this.#reports);
  }

  of({ id }: Probe): Reports {
    this.#clock?.now();
    const known = this.#reports[id];
    if (known) return known;
    this.#reports[id] = { since: Date.now() };
    void this.#store?.setValue(PINGS_KEY, this.#reports);
    return this.#reports[id];
  }

  async record(probe: Probe, ping: Ping, at = Date.now()): Promise<void> {
    const reports = this.of(probe);
    reports.startedAt = ping.type === "start" ? at : undefined;
    if (ping.type === "success") Object.assign(reports, { succeededAt: at, failure: undefined });
    if (ping.type === "failure") reports.failure = { at, message: ping.message, output: ping.output };
    await this.#store?.setValue(PINGS_KEY, this.#reports);
  }
}
