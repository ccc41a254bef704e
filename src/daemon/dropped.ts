import { staleIn } from "../plan/last-good.ts";
import type { Plan } from "../plan/plan.ts";
import { unique } from "../text/words.ts";

/** For each service that is watched, the file that declares it. */
export type Watched = Record<string, string>;

export const watchedIn = ({ services }: Plan): Watched =>
  Object.fromEntries([...services.values()].map(({ name, source }) => [name, source.file]));

/**
 * The services that were watched and are not in `plan`: those that somebody `removed`, and those that were `lost` with a
 * repo or a file. While the daemon runs the last good probes stand, so only a restart loses any.
 */
export function droppedFrom(plan: Plan, before: Watched): { removed: string[]; lost: string[]; files: string[] } {
  const stale = staleIn(plan);
  const gone = Object.entries(before).filter(([name]) => !plan.services.has(name));
  const lost = gone.filter(([, file]) => stale({ file }));
  return {
    removed: gone.filter(([, file]) => !stale({ file })).map(([name]) => name),
    lost: lost.map(([name]) => name),
    files: unique(lost.map(([, file]) => file)),
  };
}
