// Many outages at once, with no cause in common that is known, are told together.
import { groupBy } from "../text/lists.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import type { Incident } from "./incident.ts";
import type { Due } from "./notices.ts";

/** An outage that opens this soon after the first of a wave is a part of it. */
const SPAN = 2 * MINUTE;
/** So many are more than a person would read one by one. */
const LARGE = 5;
/** With so many confirmed, the failures that are still being confirmed count too. */
const GROWING = 3;
/** A wave's notices wait until none has come for a while, and for no longer than the longest. */
const HOLD = { quiet: 20 * SECOND, longest: 90 * SECOND };

export interface Pending extends Due {
  incident: Incident;
}

export function waveOf(id: number, earlier: Incident[], now: number): number {
  return earlier.findLast((one) => one.wave === one.id && now - one.openedAt < SPAN)?.id ?? id;
}

/** One service that fails again and again is no wave. */
export const sizeOf = (wave: Incident[]): number => new Set(wave.map(({ service }) => service)).size;

export const isLargeWave = (size: number, unconfirmed = 0): boolean => size >= GROWING && size + unconfirmed >= LARGE;

export class Waves {
  /** By incident, since when its notice has been due. */
  #dueSince = new Map<number, number>();

  /**
   * Gives the notices that go out now, a list for each message. The others will still be due the next time.
   * `unconfirmed` is the number of services that are failing and in no incident yet.
   */
  release(all: Pending[], sizeOfWave: (wave: number) => number, unconfirmed: number, now: number): Pending[][] {
    const before = this.#dueSince;
    this.#dueSince = new Map(all.map(({ incident: { id } }) => [id, before.get(id) ?? now]));
    const keyOf = ({ incident: { id, wave, closed } }: Pending) =>
      wave && isLargeWave(sizeOfWave(wave), unconfirmed) ? `wave ${wave} ${Boolean(closed)}` : String(id);
    const isReady = ([key, group]: [string, Pending[]]) => {
      const waits = group.map(({ incident }) => now - (this.#dueSince.get(incident.id) ?? now));
      const isQuiet = Math.min(...waits) >= HOLD.quiet && !unconfirmed;
      return !key.startsWith("wave") || isQuiet || Math.max(...waits) >= HOLD.longest;
    };
    return [...groupBy(all, keyOf)].filter(isReady).map(([, group]) => group);
  }
}
