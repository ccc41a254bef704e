import type { Hosts } from "../hosts/hosts.ts";
import type { Store } from "../store/store.ts";

/** The key under which the first release stored the verified probes. */
const VERIFIED_KEY = "armed";

type Read = <T>(key: string) => Promise<T | undefined>;

/** What the probes have learned, which a restart must not forget. */
export class ProbeMemory {
  /** The inferred probes that have passed at some time. */
  readonly verified = new Set<string>();
  /** By the key under which each is stored. */
  readonly #maps: [string, Map<string, unknown>][];
  #saved = { verified: 0, maps: [] as string[] };

  constructor({ seenRunning, jobRuns }: Pick<Hosts, "seenRunning" | "jobRuns">) {
    this.#maps = [
      ["seen_running", seenRunning],
      ["job_runs", jobRuns.latest],
    ];
  }

  async load(read: Read): Promise<void> {
    for (const id of (await read<string[]>(VERIFIED_KEY)) ?? []) this.verified.add(id);
    for (const [key, map] of this.#maps)
      for (const [name, value] of (await read<[string, unknown][]>(key)) ?? []) map.set(name, value);
    this.#saved = this.#current();
  }

  #current = () => ({ verified: this.verified.size, maps: this.#maps.map(([, map]) => JSON.stringify([...map])) });

  async save(store: Store): Promise<void> {
    const [saved, current] = [this.#saved, this.#current()];
    this.#saved = current;
    if (saved.verified !== current.verified) await store.setValue(VERIFIED_KEY, [...this.verified]);
    for (const [i, [key, map]] of this.#maps.entries())
      if (saved.maps[i] !== current.maps[i]) await store.setValue(key, [...map]);
  }
}
