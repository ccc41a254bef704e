// Reads what a container has mounted: each mount's owner, and the small text files that configure it.
import { posix } from "node:path";
import type Docker from "dockerode";
import type { Inspected } from "../../hosts/engine.ts";
import type { ArchiveEntry } from "./archive.ts";
import { readArchive, statPath } from "./archive.ts";
import { Checkout } from "./checkout.ts";
import type { Mount } from "./container-spec.ts";
import { ownMountsOf } from "./container-spec.ts";
import type { DockerService } from "./service.ts";

const LIMITS = { entries: 200, bytes: 2_000_000 };
const MAX_FILE = 256_000;
/** The host's own parts, which hold no settings of the service and must never be walked or handed to a helper. */
const SYSTEM =
  /^\/((proc|sys|dev|run|var\/run|var\/lib\/docker\/(containers|overlay2))(\/|$)|var(\/lib(\/docker)?)?$|$)|\.sock$/;
const NOT_SETTINGS = /(^|\/)\.git(\/|$)|\.log(\.\d+)?$|^\/etc\/(localtime|timezone)$/;

export const isSystemMount = ({ Type, Source }: Mount): boolean => Type === "bind" && SYSTEM.test(Source);

export interface MountReading {
  mount: Mount;
  /** Absent if the source is gone. */
  root?: ArchiveEntry;
  /** Its small text files and its folders. Empty for a mount that holds data. */
  entries: ArchiveEntry[];
  /** Whether `entries` is all that it holds. */
  complete: boolean;
  /** Whether every file was seen, even those that are not in `entries`. */
  listed: boolean;
}

/** The mount for a helper container. Unlike a `-v` bind it makes no missing source, and it fills no empty volume. */
export function helperMount(
  { Name, Source }: Pick<Mount, "Name" | "Source">,
  Target: string,
  ReadOnly: boolean,
): Docker.MountSettings {
  const NoCopy = { NoCopy: true } as Docker.MountSettings["VolumeOptions"];
  return Name
    ? { Type: "volume", Source: Name, Target, ReadOnly, VolumeOptions: NoCopy }
    : { Type: "bind", Source, Target, ReadOnly };
}

/** For a helper: each one read-only, at `/mounts/0` and onwards. */
export const sideBySide = (mounts: Pick<Mount, "Name" | "Source">[]): Docker.MountSettings[] =>
  mounts.map((mount, i) => helperMount(mount, `/mounts/${i}`, true));

const isText = ({ type, content, path }: ArchiveEntry) =>
  type === "file" &&
  content !== undefined &&
  content.length <= MAX_FILE &&
  !content.includes(0) &&
  !NOT_SETTINGS.test(path);

/** Which of a mount's files are settings: all if it is read-only, and otherwise those that Git tracks. */
async function settingsFilter(
  mount: Mount,
  checkout: Checkout | undefined,
): Promise<((path: string) => boolean) | undefined> {
  if (NOT_SETTINGS.test(mount.Source)) return undefined;
  if (!mount.RW) return () => true;
  const inRepo = checkout?.pathOf(mount.Source);
  const tracked = inRepo === undefined ? undefined : await checkout?.git.tracked(inRepo);
  return tracked?.length ? (path) => tracked.includes(posix.join(inRepo ?? "", path)) : undefined;
}

async function readOne(
  from: Docker.Container,
  path: string,
  mount: Mount,
  checkout: Checkout | undefined,
): Promise<MountReading> {
  const isSetting = await settingsFilter(mount, checkout);
  const read = await readArchive(from, path, isSetting ? LIMITS : { entries: 0, bytes: 0 });
  const kept = isSetting
    ? read.entries.filter((entry) => entry.type === "directory" || (isText(entry) && isSetting(entry.path)))
    : [];
  // An archive has whole seconds, and a file is often saved in the very second in which its container starts.
  const newest = Math.max(...kept.map(({ mtime }) => mtime));
  for (const entry of kept.filter(({ type, mtime }) => type === "file" && mtime === newest).slice(0, 10))
    entry.mtime = (await statPath(from, posix.join(path, entry.path)))?.mtime ?? entry.mtime;
  const complete = read.complete && !mount.RW && kept.length === read.entries.length;
  return { mount, root: read.entries[0], entries: kept, complete, listed: read.complete };
}

const gone = (mount: Mount): MountReading => ({ mount, entries: [], complete: false, listed: true });

async function throughHelper(
  target: DockerService,
  mounts: Mount[],
  checkout: Checkout | undefined,
): Promise<MountReading[]> {
  try {
    return await target.helpers.withReader({ mounts: sideBySide(mounts) }, async (helper) => {
      const readings: MountReading[] = [];
      for (const [i, mount] of mounts.entries()) readings.push(await readOne(helper, `/mounts/${i}`, mount, checkout));
      return readings;
    });
  } catch (error) {
    // The engine refuses the whole container over one missing source.
    if (Object(error).statusCode !== 400) throw error;
    if (mounts.length === 1) return mounts.map(gone);
    return (await Promise.all(mounts.map((mount) => throughHelper(target, [mount], checkout)))).flat();
  }
}

async function throughContainer(
  target: DockerService,
  container: Inspected,
  mounts: Mount[],
  checkout: Checkout | undefined,
) {
  const isMissing = async ({ Source }: Mount) => {
    const path = checkout?.pathOf(Source);
    return path !== undefined && (await checkout?.savedAt(path)) === undefined;
  };
  // To be read, a container is mounted, and Docker would make a missing source anew, inside the repo.
  for (const mount of mounts) if (await isMissing(mount)) return [gone(mount)];
  const from = (await target.engine.api()).getContainer(container.Id);
  const readings: MountReading[] = [];
  for (const mount of mounts) readings.push(await readOne(from, mount.Destination, mount, checkout));
  return readings;
}

/** Unless `mayWrite`, it creates nothing on the engine. */
export async function readMounts(
  target: DockerService,
  container: Inspected,
  mayWrite: boolean,
): Promise<MountReading[]> {
  const mounts = ownMountsOf(container, target.helpers).filter((mount) => !isSystemMount(mount));
  if (!mounts.length) return [];
  const checkout = Checkout.of(target, container);
  return mayWrite ? throughHelper(target, mounts, checkout) : throughContainer(target, container, mounts, checkout);
}

/** For each mount, its file system's type and ID. It tells a share that is mounted from the empty folder under it. */
export async function fileSystemsOf({ helpers }: DockerService, mounts: Mount[]): Promise<string[]> {
  if (!mounts.length) return [];
  const apart = sideBySide(mounts);
  const printed = await helpers.read(["stat", "-f", "-c", "%t %i", ...apart.map(({ Target }) => Target)], {
    mounts: apart,
  });
  return printed.trim().split("\n");
}
