import { HOUR } from "../text/units.ts";
import type { Job, Pod } from "./objects.ts";

const MAX_PODS = 10;
const MAX_OWNERS = 2000;

function put<T>(map: Map<string, T>, key: string, value: T): void {
  map.delete(key);
  map.set(key, value);
  if (map.size > MAX_OWNERS) map.delete(map.keys().next().value ?? "");
}

/** What the watches saw of pods and jobs that have ended. A controller may delete those at once. */
export class Leftovers {
  /** By namespace and owner. */
  readonly #evicted = new Map<string, Pod[]>();
  readonly #lastJobs = new Map<string, Job>();

  notePod(pod: Pod): Pod {
    const [key = ""] = pod.keys;
    const isSame = (other: Pod) => other.name === pod.name && other.createdAt === pod.createdAt;
    if (pod.eviction)
      put(this.#evicted, key, [...this.evicted(key).filter((one) => !isSame(one)), pod].slice(-MAX_PODS));
    return pod;
  }

  noteJob(job: Job): Job {
    const [key = ""] = job.keys;
    if (job.isDone && job.endedAt >= (this.lastJob(key)?.endedAt ?? 0)) put(this.#lastJobs, key, job);
    return job;
  }

  evicted = (key: string): Pod[] =>
    (this.#evicted.get(key) ?? []).filter(({ eviction }) => Date.now() - (eviction?.at ?? 0) < 6 * HOUR);

  lastJob = (key: string): Job | undefined => this.#lastJobs.get(key);
}
