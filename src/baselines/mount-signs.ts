// Holds one service's mounts against its baseline.

import { fail, type Result } from "../probes/probe.ts";
import { lostShare } from "../probes/shares.ts";
import type { DataMount, FileSample, Inspection } from "../runtime/inspection.ts";
import { SECOND } from "../text/units.ts";
import { capitalised, count, listOf } from "../text/words.ts";
import type { Baseline, KnownMount } from "./baseline.ts";
import { holdsData, lostData } from "./lost-data.ts";

/** How many of a mount's files the baseline keeps, and how many of an old volume's are looked for in the new one. */
const KEPT = 100;
const COMPARED = 3000;
const STALE_AFTER = 30 * SECOND;
const TEMPORARY = /(^|\/)\.?(te?mp|caches?|transcodes?|logs?)(\/|$)/i;

export interface Start {
  host: string;
  revision: string;
  /** When its container was made, and when that last started. */
  createdAt: number;
  startedAt: number;
  isDisposable(path: string): boolean;
  /** Patterns for the files that its app holds only for a moment. */
  briefLocks: string[];
}

export interface MountFindings {
  sign?: Result;
  /** Changes that code cannot judge, by the mount's path. */
  doubts: Map<string, string>;
  /** A disk that it writes to has no blocks or inodes left. */
  fullAt?: string;
}

const nameOf = ({ type, source }: Pick<DataMount, "type" | "source">) =>
  type === "anonymous volume" ? `the anonymous volume ${source.slice(0, 12)}` : `the ${type} ${source}`;
const diskOf = (name: string) => name.replace(/^(\S+) (.*)$/, "$2 ($1)");
const sourceOf = (fileSystem: string) => fileSystem.replace(/^\S+ /, "");
const placeOf = ({ source, fileSystem }: DataMount | KnownMount) => `${source} ${fileSystem?.name}`;

function isElsewhere(known: KnownMount, mount: DataMount): boolean {
  const [before, now] = [known.fileSystem?.name, mount.fileSystem?.name];
  return known.source !== mount.source || Boolean(before && now && before !== now);
}

function faultOf(mount: DataMount, known: KnownMount | undefined, { host }: Start): Result | undefined {
  const { fileSystem, path } = mount;
  if (!fileSystem) return undefined;
  const where = `its ${path} is ${nameOf(mount)}, on ${diskOf(fileSystem.name)}`;
  const shared = (message: string, condition?: string) => ({
    ...fail(message, "mount"),
    ...lostShare(host, sourceOf(fileSystem.name), condition),
  });
  if (fileSystem.fault) return shared(`${where}, which ${fileSystem.fault}`, "not answering");
  if (mount.isMeantWritable && known?.fileSystem?.isWritable && !fileSystem.isWritable)
    return shared(`${where}, which has become read-only`, "read-only");
  if (fileSystem.isDeleted && known?.files.some(holdsData))
    return fail(`its ${path} is ${nameOf(mount)}, which was deleted or replaced on the host after it started`);
  return undefined;
}

export class MountSigns {
  readonly #baseline: Baseline;
  /** By mount, for the start that it is in: what its old place held, and what the new one did. */
  #compared = new Map<string, { old?: FileSample; present?: FileSample; isSettled?: boolean }>();
  /** By mount, for the same start: whether it is another folder, volume or disk under the old name. */
  #replaced = new Map<string, boolean>();
  #revision = "";
  #mounts: DataMount[] = [];

  constructor(baseline: Baseline) {
    this.#baseline = baseline;
  }

  async look(inspection: Inspection, start: Start): Promise<MountFindings | undefined> {
    const mounts = await inspection.mounts();
    if (!mounts) return undefined;
    if (start.revision !== this.#revision) [this.#compared, this.#replaced] = [new Map(), new Map()];
    [this.#revision, this.#mounts] = [start.revision, mounts];
    const findings: MountFindings = { doubts: new Map() };
    for (const mount of mounts) {
      const known = this.#baseline.mounts.find(({ path }) => path === mount.path);
      findings.sign ??= faultOf(mount, known, start);
      if (mount.isMeantWritable && mount.fileSystem?.isWritable && mount.fileSystem.isFull)
        findings.fullAt = mount.path;
      const holdsNoData = TEMPORARY.test(mount.path) || start.isDisposable(mount.path);
      if (!known || findings.sign || holdsNoData) continue;
      if (isElsewhere(known, mount) || (await this.#isReplaced(known, mount, inspection)))
        await this.#compare(known, mount, inspection, start, findings);
    }
    for (const known of this.#baseline.mounts)
      if (known.isMeantWritable && known.files.some(holdsData) && !mounts.some(({ path }) => path === known.path))
        findings.doubts.set(known.path, `It no longer mounts ${nameOf(known)} at ${known.path}, which held files`);
    if (start.briefLocks.length && mounts.some(({ fileSystem }) => fileSystem))
      findings.sign ??= await this.#staleLock(inspection, start.briefLocks);
    return findings;
  }

  async #isReplaced(known: KnownMount, mount: DataMount, inspection: Inspection): Promise<boolean> {
    if (known.revision === this.#revision || !mount.fileSystem || !known.files.some(holdsData)) return false;
    if (!this.#replaced.has(mount.path)) {
      const sample = await inspection.sample(mount, 1);
      this.#replaced.set(mount.path, sample !== undefined && sample.identity !== known.identity);
    }
    return this.#replaced.get(mount.path) ?? false;
  }

  async #staleLock(inspection: Inspection, patterns: string[]): Promise<Result | undefined> {
    const found = await inspection.oldFiles(patterns, STALE_AFTER);
    this.#baseline.staleLocks = this.#baseline.staleLocks?.filter((path) => found.includes(path)) ?? found;
    const fresh = found.filter((path) => !this.#baseline.staleLocks?.includes(path));
    return fresh.length
      ? fail(`a lock has been left behind, so writes that need it fail: ${listOf(fresh, 3)}`)
      : undefined;
  }

  async #compare(known: KnownMount, mount: DataMount, inspection: Inspection, start: Start, findings: MountFindings) {
    const change = `its ${mount.path} is now ${nameOf(mount)}, and was ${nameOf(known)}`;
    if (!mount.fileSystem) {
      if (mount.isMeantWritable && mount.type !== "anonymous volume")
        findings.doubts.set(mount.path, `${capitalised(change)}. Whether the data came along cannot be seen from here`);
      return;
    }
    const lost = await this.#lostIn(known, mount, inspection, start);
    if (!lost) return;
    const missing = lost.length
      ? `${count(lost.length, "file is", "files are")} gone or cut short, such as ${listOf(lost.slice(0, 2))}`
      : "";
    if (!isElsewhere(known, mount)) {
      const cause = `its ${mount.path} is ${nameOf(mount)}, which is a new one under the old name`;
      findings.sign = fail(`it has started without its data: ${cause}. ${missing}`);
      return;
    }
    if (known.source === mount.source) {
      findings.sign = await this.#withoutItsDisk(known, mount, inspection, start);
      return;
    }
    const { old, present } = this.#compared.get(mount.path) ?? {};
    const kept = old ? `. The data is still in ${nameOf(known)}` : "";
    // With the old place gone, nothing shows whether it still had its files, or was an inbox that had emptied.
    const mayHaveEmptied = !old && mount.isMeantWritable && !present?.files.length;
    // Compose makes an anonymous volume anew at each "down" and "up", and mostly nothing of value is in it.
    if (known.type === "anonymous volume" || mayHaveEmptied)
      findings.doubts.set(mount.path, `${capitalised(change)}. ${missing}${kept}`);
    else findings.sign = fail(`it has started without its data: ${change}. ${missing}${kept}`);
  }

  async #lostIn(known: KnownMount, mount: DataMount, inspection: Inspection, start: Start) {
    const isSameSource = known.source === mount.source;
    // A container cannot outlive its volume, and gets another source only when it is made anew.
    const cameWithContainer = !isSameSource || (mount.type === "volume" && !isElsewhere(known, mount));
    if (known.stranger?.place !== placeOf(mount))
      known.stranger = { place: placeOf(mount), since: (cameWithContainer && start.createdAt) || start.startedAt };
    const compared = this.#compared.get(mount.path) ?? {
      old: isSameSource ? undefined : await inspection.sampleAtSource(known, COMPARED),
      present: await inspection.sample(mount, COMPARED),
    };
    this.#compared.set(mount.path, compared);
    const { old, present } = compared;
    // A folder that was renamed is the same folder.
    const isRenamed = !old && present?.identity === known.identity && known.fileSystem?.name === mount.fileSystem?.name;
    if (!present || isRenamed || compared.isSettled) return undefined;
    const before = old?.files ?? known.files;
    const found = before.length
      ? await inspection.find(
          mount,
          before.map(({ path }) => path),
        )
      : [];
    const isDeeper = (mount.fileSystem?.folder.length ?? 0) > (known.fileSystem?.folder.length ?? 0);
    const { since } = known.stranger;
    const mayBeRelease = !mount.isMeantWritable || !isElsewhere(known, mount);
    const lost = lostData({
      before,
      found,
      present: present.files,
      since,
      isUncovered: isSameSource && isDeeper,
      mayBeRelease,
    });
    // What it deletes from now on is its own affair.
    compared.isSettled = !lost;
    return lost;
  }

  async #withoutItsDisk(known: KnownMount, mount: DataMount, inspection: Inspection, { host }: Start): Promise<Result> {
    const disk = known.fileSystem?.name ?? "";
    const now = await inspection.sampleAtSource(mount, 1).catch(() => undefined);
    const isBack = now && now.fileSystem !== mount.fileSystem?.name;
    const state = isBack ? "That is back now, and a restart would give it its data" : "That is not mounted there now";
    const message = `it has started without its data: its ${mount.path} is ${nameOf(mount)}, which was on ${diskOf(disk)}. ${state}`;
    return { ...fail(message, "mount"), ...lostShare(host, sourceOf(disk)), needsRestart: Boolean(isBack) };
  }

  /** Makes the mounts of this start the normal ones, but for those in `except`. Says whether that changed the baseline. */
  async learn(inspection: Inspection, except: Set<string>, isAfresh = false): Promise<boolean> {
    const before = isAfresh ? [] : this.#baseline.mounts;
    const learned = before.filter(({ path }) => except.has(path));
    for (const mount of this.#mounts.filter(({ path }) => !except.has(path))) {
      const known = before.find(({ path }) => path === mount.path);
      // With no helper nothing is seen, which must not wipe out what was.
      const isCurrent =
        known &&
        !isElsewhere(known, mount) &&
        (!mount.fileSystem || (known.revision === this.#revision && known.fileSystem));
      learned.push(isCurrent ? known : await this.#describe(mount, inspection));
    }
    this.#baseline.mounts = learned;
    return learned.length !== before.length || learned.some((mount) => !before.includes(mount));
  }

  async #describe({ fileSystem, ...mount }: DataMount, inspection: Inspection): Promise<KnownMount> {
    const sample = fileSystem && !fileSystem.fault ? await inspection.sample(mount, KEPT) : undefined;
    return {
      ...mount,
      fileSystem: fileSystem && { name: fileSystem.name, folder: fileSystem.folder, isWritable: fileSystem.isWritable },
      identity: sample?.identity,
      files: sample?.files ?? [],
      revision: this.#revision,
    };
  }

  /** The next look lists them anew, as after an app has been set up. */
  forgetFiles(): void {
    for (const mount of this.#baseline.mounts) mount.revision = "";
  }
}
