import type { Config } from "../config/config.ts";
import type { Store } from "../store/store.ts";
import { localDay } from "../text/units.ts";
import { count } from "../text/words.ts";

const KEY = "looks";
const FOR_ONE_SERVICE = 4;
const SHARE_OF_BUDGET = 0.2;
const MOST_FOR_ONE_LOOK = 0.1;
const MAX_NOTES = 10;

interface Ledger {
  day: string;
  usd: number;
  /** By service. */
  looks: Record<string, number>;
  /** For the next digest, with a count of those that found no room. */
  notes: string[];
  moreNotes: number;
}

/** What looks have cost today, and what they have for the digest. */
export class LookLedger {
  readonly #config: Pick<Config, "dailyBudget">;
  readonly #store: Store;
  #ledger: Ledger = { day: "", usd: 0, looks: {}, notes: [], moreNotes: 0 };

  constructor(config: Pick<Config, "dailyBudget">, store: Store) {
    this.#config = config;
    this.#store = store;
  }

  async load(): Promise<void> {
    this.#ledger = (await this.#store.value<Ledger>(KEY)) ?? this.#ledger;
  }

  get #today(): Ledger {
    const day = localDay(Date.now());
    if (this.#ledger.day !== day) Object.assign(this.#ledger, { day, usd: 0, looks: {} });
    return this.#ledger;
  }

  #save = () => void this.#store.setValue(KEY, this.#ledger);
  #left = () => this.#config.dailyBudget * SHARE_OF_BUDGET - this.#today.usd;
  #looksAt = (service: string) => (Object.hasOwn(this.#today.looks, service) ? (this.#today.looks[service] ?? 0) : 0);
  mostForOneLook = (): number => Math.min(MOST_FOR_ONE_LOOK, this.#left());

  refusal(services: string[]): string | undefined {
    if (this.#left() <= 0) return "looks have had their fifth of today's budget";
    const isSpent = services.every((service) => this.#looksAt(service) >= FOR_ONE_SERVICE);
    return isSpent ? `it has had its ${FOR_ONE_SERVICE} looks today` : undefined;
  }

  spend(usd: number): void {
    this.#today.usd += usd;
    this.#save();
  }

  count(services: string[]): void {
    for (const service of services) this.#today.looks[service] = this.#looksAt(service) + 1;
    this.#save();
  }

  note(subject: string, text: string): void {
    const { notes } = this.#ledger;
    if (notes.length < MAX_NOTES) notes.push(`Worth knowing, in ${subject}: ${text}`);
    else this.#ledger.moreNotes++;
    this.#save();
  }

  /** The notes since the last time. They are given once. */
  takeNotes(): { lines: string[]; total: number } {
    const { notes, moreNotes } = this.#ledger;
    Object.assign(this.#ledger, { notes: [], moreNotes: 0 });
    if (notes.length) this.#save();
    const more = moreNotes ? [`The events have ${count(moreNotes, "more such sign")}.`] : [];
    return { lines: [...notes, ...more], total: notes.length + moreNotes };
  }
}
