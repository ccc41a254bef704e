// Reads what a container has mounted: each mount's owner, and the small text files that configure it.

import { posix } from "node:path";
import type Docker from "dockerode";
import type { Inspected } from "../../hosts/engine.ts";
import { SECOND } from "../../text/units.ts";
import { MEDIA_FILE } from "../file-names.ts";
import { unlessMissing } from "./answers.ts";
import type { ArchiveEntry } from "./archive.ts";
import { readArchive, statPath } from "./archive.ts";
import { Checkout } from "./checkout.ts";
import type { Mount } from "./container-spec.ts";
import { ownMountsOf } from "./container-spec.ts";
import { scriptCommand } from "./scripts.ts";
import type { DockerService } from "./service.ts";

const LIMITS = { entries: 200, bytes: 2_000_000 };
const MAX_FILE = 256_000;
const MAX_SINGLE_FILES = 50;
const SETTINGS_NAME = /\.(conf|cnf|cfg|ini|env|toml|ya?ml|json|xml|properties|template|sh)$|file$/i;
const MEDIA_FOLDER = /media|films?\b|movies|videos|\btv\b|shows|series|music|photos|books|downloads|\bnas\b|\bnfs\b/i;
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

type IsSetting = (path: string) => boolean;

async function readingOf(
  from: Docker.Container,
  path: string,
  mount: Mount,
  isSetting: IsSetting,
  read: { entries: ArchiveEntry[]; complete: boolean },
): Promise<MountReading> {
  const kept = read.entries.filter((entry) => entry.type === "directory" || (isText(entry) && isSetting(entry.path)));
  // An archive has whole seconds, and a file is often saved in the very second in which its container starts.
  const newest = Math.max(...kept.map(({ mtime }) => mtime));
  for (const entry of kept.filter(({ type, mtime }) => type === "file" && mtime === newest).slice(0, 10))
    entry.mtime = (await statPath(from, posix.join(path, entry.path)))?.mtime ?? entry.mtime;
  const complete = read.complete && !mount.RW && kept.length === read.entries.length;
  return { mount, root: read.entries[0], entries: kept, complete, listed: read.complete };
}

const onlyRoot = (mount: Mount, root: ArchiveEntry | undefined): MountReading => ({
  mount,
  root,
  entries: [],
  complete: false,
  listed: false,
});

/** What a mount holds, by names and sizes alone. */
interface Outline {
  root: ArchiveEntry;
  entries: { path: string; bytes: number; isFile: boolean }[];
}

async function outlinesOf({ helpers }: DockerService, mounts: Mount[], filters: unknown[]): Promise<Outline[]> {
  const wanted = mounts.map((_, i) => `${filters[i] ? LIMITS.entries : 0}:/mounts/${i}`);
  const options = { mounts: sideBySide(mounts), capabilities: ["DAC_READ_SEARCH"] };
  const parts = (await helpers.read(scriptCommand("outline-mounts", ...wanted), options)).split(/^mount /m).slice(1);
  return parts.map((part) => {
    const [uid, gid, mode = "", time, type] = part.slice(0, part.indexOf("\n")).split(" ");
    const owner = { uid: Number(uid), gid: Number(gid), mode: Number.parseInt(mode, 8), mtime: Number(time) * SECOND };
    const entries = [...part.matchAll(/^entry ([^|]*)\|(\d+)\|\/mounts\/\d+\/(.*)$/gm)];
    return {
      root: { path: "", type: type === "directory" ? "directory" : "file", ...owner },
      entries: entries.map(([, kind = "", bytes, path = ""]) => ({
        path,
        bytes: Number(bytes),
        isFile: kind.startsWith("regular"),
      })),
    };
  });
}

/** The engine reads ahead when it packs a folder, so a large one is read file by file, and a media library not at all. */
async function readSettings(
  from: Docker.Container,
  path: string,
  mount: Mount,
  outline: Outline,
  isSetting: IsSetting,
) {
  const files = outline.entries.filter(({ isFile }) => isFile);
  const hasMedia = [mount.Source, ...files.map((file) => file.path)].some((name) => MEDIA_FILE.test(name));
  const bytes = files.reduce((sum, file) => sum + file.bytes, 0);
  if (!hasMedia && outline.entries.length < LIMITS.entries && bytes <= LIMITS.bytes)
    return readingOf(from, path, mount, isSetting, await readArchive(from, path, LIMITS));
  const entries = [outline.root];
  const small = files.filter((file) => file.bytes <= MAX_FILE && SETTINGS_NAME.test(file.path) && isSetting(file.path));
  for (const file of small.slice(0, MAX_SINGLE_FILES)) {
    const read = await unlessMissing(readArchive(from, posix.join(path, file.path), LIMITS));
    if (read?.entries[0]) entries.push({ ...read.entries[0], path: file.path });
  }
  return readingOf(from, path, mount, isSetting, { entries, complete: false });
}

const gone = (mount: Mount): MountReading => ({ mount, entries: [], complete: false, listed: true });

async function throughHelper(
  target: DockerService,
  mounts: Mount[],
  checkout: Checkout | undefined,
): Promise<MountReading[]> {
  try {
    const filters = await Promise.all(mounts.map((mount) => settingsFilter(mount, checkout)));
    const outlines = await outlinesOf(target, mounts, filters);
    const readings = mounts.map((mount, i) => onlyRoot(mount, outlines[i]?.root));
    if (!filters.some(Boolean)) return readings;
    return await target.helpers.withReader({ mounts: sideBySide(mounts) }, async (helper) => {
      for (const [i, mount] of mounts.entries()) {
        const [outline, isSetting] = [outlines[i], filters[i]];
        if (outline && isSetting) readings[i] = await readSettings(helper, `/mounts/${i}`, mount, outline, isSetting);
      }
      return readings;
    });
  } catch (error) {
    // The engine refuses the whole container over one missing source.
    if (Object(error).statusCode !== 400) throw error;
    if (mounts.length === 1) return mounts.map(gone);
    return (await Promise.all(mounts.map((mount) => throughHelper(target, [mount], checkout)))).flat();
  }
}

/** With no helper, nothing can be listed without being read. So a mount is left alone unless it plainly is no library. */
function mayBeMedia({ Name, Source, Destination }: Mount, checkout: Checkout | undefined): boolean {
  if (MEDIA_FOLDER.test(`${Name ?? posix.basename(Source)} ${Destination}`)) return true;
  return (
    !Name && checkout?.pathOf(Source) === undefined && !/^\/etc\/|conf/.test(Destination) && !SETTINGS_NAME.test(Source)
  );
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
  for (const mount of mounts.filter((one) => !mayBeMedia(one, checkout))) {
    const isSetting = await settingsFilter(mount, checkout);
    const read = await readArchive(from, mount.Destination, isSetting ? LIMITS : { entries: 0, bytes: 0 });
    readings.push(
      isSetting ? await readingOf(from, mount.Destination, mount, isSetting, read) : onlyRoot(mount, read.entries[0]),
    );
  }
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
  return mayWrite && (await target.helpers.hasBusybox())
    ? throughHelper(target, mounts, checkout)
    : throughContainer(target, container, mounts, checkout);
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
