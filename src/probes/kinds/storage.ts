import { once } from "node:events";
import { type Disk, DiskFull } from "../../hosts/disk.ts";
import { duration, percent, word } from "../../text/shapes.ts";
import { DAY, formatDuration, formatSize, HOUR, MINUTE } from "../../text/units.ts";
import { listOf, messageOf, oneLine } from "../../text/words.ts";
import { defineKind, fail, pass, type Result, skip, warn } from "../probe.ts";

const shape = {
  storage: word,
  warn_at: percent.optional(),
  fail_at: percent.optional(),
  full_within: duration.optional(),
};

export interface Sample {
  at: number;
  freeBytes: number;
}

/** A day of each disk's samples, by host and disk. */
const histories = new Map<string, Sample[]>();
const SAMPLE_EVERY = 10 * MINUTE;
const MIN_HISTORY = 3 * HOUR;

/** When a disk will be full. The slowest third of its history counts, so that one large copy is no trend. */
export function timeUntilFull(samples: Sample[]): number | undefined {
  const marks = [0, 1, 2, 3].flatMap((third) => samples[Math.round(((samples.length - 1) * third) / 3)] ?? []);
  const [first, , , last] = marks;
  if (!first || !last || samples.length < 4 || last.at - first.at < MIN_HISTORY) return undefined;
  const rates = marks
    .slice(1)
    .map(({ at, freeBytes }, i) => ((marks[i]?.freeBytes ?? 0) - freeBytes) / (at - (marks[i]?.at ?? 0)));
  const slowest = Math.min(...rates);
  return slowest > 0 ? last.freeBytes / slowest : undefined;
}

function remember(key: string, sample: Sample): Sample[] {
  const earlier = (histories.get(key) ?? []).filter(({ at }) => at <= sample.at && sample.at - at < DAY);
  const isDue = sample.at - (earlier.at(-1)?.at ?? 0) >= SAMPLE_EVERY;
  histories.set(key, isDue ? [...earlier, sample] : earlier);
  return [...earlier, sample];
}

const share = (used: number, free: number) => (used > 0 ? Math.ceil((100 * used) / (used + free)) : 0);

function judge(
  disk: Disk,
  limits: { warn_at?: number; fail_at?: number; full_within?: number },
  fullIn = Infinity,
): Result {
  const [bytes, inodes] = [share(disk.usedBytes, disk.freeBytes), share(disk.usedInodes, disk.freeInodes)];
  const users = disk.services.length ? ` (used by ${listOf(disk.services, 4)})` : "";
  const state =
    inodes > bytes ? `has used ${inodes}% of its inodes` : `is ${bytes}% full, with ${formatSize(disk.freeBytes)} free`;
  const message = `${disk.name}${users} ${state}`;
  const worst = Math.max(bytes, inodes);
  if (worst >= (limits.fail_at ?? Infinity)) return fail(message);
  if (fullIn < (limits.full_within ?? 0)) return warn(`${message}, and at this rate full in ${formatDuration(fullIn)}`);
  return worst >= (limits.warn_at ?? Infinity) ? warn(message) : pass(message);
}

/** Docker's own disk on a host, and each file system that a service there writes to. */
export const storage = defineKind("storage", shape, async ({ storage: host, ...limits }, { disks, signal }) => {
  let found: Disk[];
  try {
    // The probe's own deadline would call a share that hangs a full disk.
    const late = once(signal, "abort").then(() => Promise.reject(new Error("that took too long")));
    found = await Promise.race([disks(host), late]);
  } catch (error) {
    if (!(error instanceof DiskFull)) return skip(`its disks cannot be measured: ${oneLine(messageOf(error), 200)}`);
    return { ...fail("Docker's disk is full"), verifies: true, shortOfRoom: { dockers: true, services: [] } };
  }
  const at = Date.now();
  const judged = found.map((disk) => ({
    disk,
    ...judge(disk, limits, timeUntilFull(remember(`${host} ${disk.name}`, { at, freeBytes: disk.freeBytes }))),
  }));
  const short = ["fail", "warn"].flatMap((status) => judged.filter((one) => one.status === status));
  return {
    status: short[0]?.status ?? "pass",
    message: (short.length ? short : judged).map(({ message }) => message).join("; "),
    verifies: true,
    disks: found,
    shortOfRoom: {
      dockers: short.some(({ disk }) => disk.isDockers),
      services: short.flatMap(({ disk }) => disk.services),
    },
  };
});
