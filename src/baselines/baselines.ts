import type { Records } from "../store/records.ts";
import { DAY, MINUTE } from "../text/units.ts";
import type { Baseline } from "./baseline.ts";

/** Counts move all the time, and an SD card wears with every write. */
const SAVE_COUNTS_EVERY = 30 * MINUTE;
const FORGET_AFTER = 14 * DAY;

type Stored = Baseline & { missingSince?: number };

/** Each service's baseline. They are changed in place, and saved by whoever changes one. */
export class Baselines {
  readonly #records: Records<Stored>;
  readonly #all = new Map<string, Stored>();
  readonly #withNewCounts = new Set<Baseline>();
  #savedAt = performance.now();

  constructor(records: Records<Stored>) {
    this.#records = records;
  }

  async load(): Promise<void> {
    for (const baseline of await this.#records.load()) this.#all.set(baseline.service, baseline);
  }

  of(service: string): Baseline {
    const known = this.#all.get(service);
    if (known) return known;
    const empty = { pages: [], certificates: {}, mounts: [], logKinds: [], probes: [], nearLimit: {} };
    const baseline = { id: this.#records.nextId(), service, since: Date.now(), ...empty };
    this.#all.set(service, baseline);
    return baseline;
  }

  save(baseline: Baseline): void {
    this.#withNewCounts.delete(baseline);
    void this.#records.put(baseline, true);
  }

  saveLater(baseline: Baseline): void {
    this.#withNewCounts.add(baseline);
    if (performance.now() - this.#savedAt > SAVE_COUNTS_EVERY) this.flush();
  }

  flush(): void {
    this.#savedAt = performance.now();
    for (const baseline of [...this.#withNewCounts]) this.save(baseline);
  }

  /** Forgets the services that no repo has declared for a long time. */
  forgetMissing(isDeclared: (service: string) => boolean, now = Date.now()): void {
    for (const baseline of [...this.#all.values()]) {
      const { service, missingSince } = baseline;
      if (isDeclared(service) === (missingSince !== undefined)) {
        baseline.missingSince = missingSince ? undefined : now;
        this.save(baseline);
      } else if (missingSince && now - missingSince > FORGET_AFTER) {
        this.#all.delete(service);
        void this.#records.put(baseline, false);
      }
    }
  }
}
