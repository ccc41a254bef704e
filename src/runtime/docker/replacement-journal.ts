import type { Store } from "../../store/store.ts";
import { KeyedLock } from "../../system/keyed-lock.ts";

/** A container that is being replaced. */
export interface Replacement {
  host: string;
  /** The service whose change it is part of. */
  service?: string;
  /** Marks the new container as this replacement's own. */
  token?: string;
  oldId: string;
  name: string;
  wasRunning: boolean;
  /** Set once the new container stands. From then on the replacement is finished, and not reversed. */
  newId?: string;
}

/** The replacements that are under way. Each is on disk before its first step. */
export class ReplacementJournal {
  readonly #store: Store;
  #entries: Replacement[];
  /** By host, so that no replacement is settled twice at once. */
  readonly settling = new KeyedLock();
  /** Those that this process is still working on. */
  readonly #running = new Set<string>();

  private constructor(store: Store, entries: Replacement[]) {
    this.#store = store;
    this.#entries = entries;
  }

  static async open(store: Store): Promise<ReplacementJournal> {
    return new ReplacementJournal(store, (await store.value<Replacement[]>("replacements")) ?? []);
  }

  /** Newest first. */
  abandoned = (): Replacement[] => this.#entries.filter(({ oldId }) => !this.#running.has(oldId)).reverse();

  async write(entry: Replacement): Promise<void> {
    this.#running.add(entry.oldId);
    this.#entries = [...this.#entries.filter(({ oldId }) => oldId !== entry.oldId), entry];
    if (!(await this.#store.setValue("replacements", this.#entries)))
      throw new Error("the database cannot be written, and no change is made that cannot be recorded");
  }

  /** Leaves it to be settled later. */
  abandon({ oldId }: Replacement): void {
    this.#running.delete(oldId);
  }

  async remove(entry: Replacement): Promise<void> {
    this.#entries = this.#entries.filter(({ oldId }) => oldId !== entry.oldId);
    await this.#store.setValue("replacements", this.#entries);
  }
}
