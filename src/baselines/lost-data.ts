// Whether a service that starts on another volume, folder or file system has lost what it had.
import { isTransient } from "../runtime/file-names.ts";
import type { FileFacts } from "../runtime/inspection.ts";
import { SECOND } from "../text/units.ts";

/** An older baseline lacks the time of change. */
export type Known = Omit<FileFacts, "changedAt"> & { changedAt?: number };

export interface Comparison {
  /** Files of the old place, and those of them that the new one has. */
  before: Known[];
  found: Known[];
  /** Some of what the new place holds. */
  present: FileFacts[];
  /** When the service was first given the new place. */
  since: number;
  /** The same folder now lies on the file system that was beneath it, as when a disk is not mounted. */
  isUncovered: boolean;
  /** Nothing is written to it, or it has kept its name. So it may well be another release of a site, or a restored backup. */
  mayBeRelease: boolean;
}

/** Some file systems keep times only to two seconds. */
const SLACK = 2 * SECOND;

export const holdsData = ({ path, bytes }: Known): boolean => bytes > 0 && !isTransient(path);

const isGone = (old: Known, now: Known | undefined) =>
  !now || now.bytes < old.bytes / 2 || now.modifiedAt < old.modifiedAt - SLACK;

/** What was written in the old place, and not unpacked there from an image, has its old date only in a copy. */
const wasCopied = (old: Known, now: Known | undefined, since: number) =>
  old.changedAt === old.modifiedAt && old.modifiedAt < since - SLACK && now?.modifiedAt === old.modifiedAt;

/**
 * The files that are lost, if it has lost its data. An app writes its first files at once, and under the old names. But
 * data that the operator has moved was there before the start, and a file cannot lie about when it arrived.
 */
export function lostData({
  before,
  found,
  present,
  since,
  isUncovered,
  mayBeRelease,
}: Comparison): string[] | undefined {
  const now = new Map(found.map((file) => [file.path, file]));
  const had = before.filter(holdsData);
  const lost = had.filter((file) => isGone(file, now.get(file.path))).map(({ path }) => path);
  const isCopy = had.some((file) => wasCopied(file, now.get(file.path), since));
  const isFresh = !isCopy && present.filter(holdsData).every(({ changedAt }) => changedAt >= since - SECOND);
  if (isUncovered) return isFresh || lost.length ? lost : undefined;
  if (!lost.length) return undefined;
  return isFresh || (!mayBeRelease && lost.length > had.length / 2) ? lost : undefined;
}
