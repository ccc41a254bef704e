import type { Runtimes } from "../runtime/runtimes.ts";
import { DAY } from "../text/units.ts";
import type { Change } from "./change.ts";
import { isInEffect, isUnderWay } from "./change.ts";
import type { Changes } from "./changes.ts";
import type { Holds } from "./holds.ts";
import { stepsOf } from "./steps.ts";

interface Dependencies {
  changes: Changes;
  holds: Holds;
  runtimes: Pick<Runtimes, "of" | "keptOn">;
  isDeclared(service: string): boolean;
}

/** What was replaced or moved aside is kept this long. */
const KEEP_FOR = 14 * DAY;

/** A temporary change needs its copies for as long as it is in effect, unless no repo declares its service any more. */
function isDue(change: Change, { isDeclared }: Dependencies, now: number): boolean {
  const { plan, kept, endedAt, createdAt } = change;
  const isNeeded = isUnderWay(change) || (plan.temporary && isInEffect(change) && plan.services.some(isDeclared));
  return kept !== undefined && !isNeeded && now - (endedAt ?? createdAt) > KEEP_FOR;
}

/** Says whether all of it is gone. */
async function discardCopies(change: Change, { runtimes }: Dependencies): Promise<boolean> {
  const steps = stepsOf(change);
  // The first step's name is also that of the record, which must be the last to go.
  const places = steps.length ? steps.toReversed() : [{ service: "", name: `${change.name}` }];
  for (const { service, name } of places) {
    const hosts = new Set([change.kept?.host, runtimes.of(service)?.keepsCopiesOn]);
    for (const host of hosts) if (host && !(await runtimes.keptOn(host).discard(name))) return false;
  }
  return true;
}

/** Discards what has been kept for long enough. What is still mounted, or out of reach, is tried at the next call. */
export async function expireCopies(dependencies: Dependencies, now = Date.now()): Promise<void> {
  const { changes, holds } = dependencies;
  for (const change of changes.live().filter((one) => isDue(one, dependencies, now))) {
    await holds.inTurn(change.plan.services, async () => {
      if (!isDue(change, dependencies, now) || !(await discardCopies(change, dependencies).catch(() => false))) return;
      if (change.state === "applied") await changes.move(change, "discard", { kept: undefined });
      else await changes.annotate(change, { kept: undefined });
    });
  }
}
