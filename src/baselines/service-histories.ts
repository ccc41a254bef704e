import type { Difference, ServiceHistory } from "../runtime/runtime.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import type { Records } from "../store/records.ts";
import { within } from "../system/time-limit.ts";
import { DAY, SECOND } from "../text/units.ts";
import { messageOf, oneLine } from "../text/words.ts";

interface StoredHistory extends ServiceHistory {
  id: number;
  service: string;
  /** Where it ran, for clearing up once it is no longer declared. */
  host?: string;
  /** Since when no repo declares the service. */
  missingSince?: number;
}

const FORGET_AFTER = 14 * DAY;
const COMPARE_WITHIN = 15 * SECOND;

/** Each service's last healthy state, and what it has run since. */
export class ServiceHistories {
  readonly #records: Records<StoredHistory>;
  readonly #runtimes: Pick<Runtimes, "of">;
  readonly #histories = new Map<string, StoredHistory>();

  constructor(records: Records<StoredHistory>, runtimes: Pick<Runtimes, "of">) {
    this.#records = records;
    this.#runtimes = runtimes;
  }

  async load(): Promise<void> {
    for (const history of await this.#records.load()) this.#histories.set(history.service, history);
  }

  of = (service: string): ServiceHistory => this.#histories.get(service) ?? {};

  async update(service: string, changes: Partial<StoredHistory>): Promise<void> {
    const history = { ...(this.#histories.get(service) ?? { id: this.#records.nextId(), service }), ...changes };
    this.#histories.set(service, history);
    await this.#records.put(history, true);
  }

  /** What differs from the last healthy state, or why that is not known. Nothing, for a service with no runtime. */
  async compare(service: string): Promise<Difference[] | { unknown: string } | undefined> {
    const [runtime, { healthy }] = [this.#runtimes.of(service), this.of(service)];
    if (!runtime) return undefined;
    if (!healthy) return { unknown: "it has not been seen healthy" };
    const comparing = runtime.compare(healthy).catch((error) => ({ unknown: oneLine(messageOf(error), 150) }));
    return within(COMPARE_WITHIN, comparing, { unknown: "its host took too long to answer" });
  }

  /** Forgets the services that no repo has declared for a long time. `discard` removes what is kept on their hosts. */
  async forgetMissing(
    isDeclared: (service: string) => boolean,
    discard: (history: StoredHistory) => Promise<void>,
    now = Date.now(),
  ): Promise<void> {
    for (const history of [...this.#histories.values()]) {
      const { service, missingSince } = history;
      if (isDeclared(service) !== (missingSince === undefined))
        await this.update(service, { missingSince: missingSince ? undefined : now });
      else if (missingSince && now - missingSince > FORGET_AFTER) {
        // Its copies can hold secrets, so it is remembered until they are gone.
        const isDiscarded = await discard(history).then(
          () => true,
          () => false,
        );
        if (!isDiscarded) continue;
        this.#histories.delete(service);
        await this.#records.put(history, false);
      }
    }
  }
}
