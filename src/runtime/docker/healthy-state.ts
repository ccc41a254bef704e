import type Docker from "dockerode";
import type { Service } from "../../discovery/inventory.ts";
import { revisionOf } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import { dig } from "../../text/shapes.ts";
import { shortHash } from "../../text/words.ts";
import type { HealthyState, RecordOptions } from "../runtime.ts";
import { unlessMissing } from "./answers.ts";
import type { ArchiveEntry } from "./archive.ts";
import { Checkout } from "./checkout.ts";
import { imageNameOf, ownMountsOf } from "./container-spec.ts";
import { clientKindOf, majorVersionOf } from "./databases.ts";
import type { MountReading } from "./mounts.ts";
import { fileSystemsOf, readMounts } from "./mounts.ts";
import { schemasUsedBy } from "./schemas.ts";
import type { DockerService } from "./service.ts";
import { environmentOf, existingContainers } from "./service.ts";
import type { ContainerSettings } from "./settings.ts";
import { isPrivate, settingsOf } from "./settings.ts";

export interface ImageFacts {
  id: string;
  name: string;
  /** What it can be pulled by. */
  digest?: string;
  version?: string;
  created?: string;
}

export interface MountFacts {
  source: string;
  owner: string;
  mode: number;
  fileSystem?: string;
  complete: boolean;
  /** The hash of each settings file. */
  files: Record<string, string>;
  /** Files that had changed on disk and were not loaded yet, and of which no earlier version is known. */
  unknown: string[];
}

/** What the database holds of a healthy container. */
export interface HealthyFacts {
  createdAt: number;
  image: ImageFacts;
  /** With a hash for each value that may be secret. */
  settings: ContainerSettings;
  ownSettings: string[];
  mounts: Record<string, MountFacts>;
  commit?: string;
  /** The major version, if it is a database. */
  major?: string;
  /** A hash of the schema of each database that it uses. */
  schemas: Record<string, string | null>;
  copy?: { path: string; hash: string; volumeCreatedAt: string };
}

export type SavedEntry = Omit<ArchiveEntry, "content"> & { content?: string };

/** What our volume holds of it. */
export interface SavedCopy {
  container: Inspected;
  networks: Docker.NetworkInspectInfo[];
  /** For each mount, with their content in Base64. */
  files: Record<string, SavedEntry[]>;
}

export const factsOf = ({ details }: HealthyState): HealthyFacts => details as HealthyFacts;

export const ownerOf = ({ uid, gid }: ArchiveEntry): string => `${uid}:${gid}`;

const slugOf = ({ name }: Service) => `${name.replace(/[^\w]/g, "_").slice(0, 60)}-${shortHash(name).slice(0, 6)}`;
const slotsOf = (service: Service) => ["a", "b"].map((slot) => `healthy-${slugOf(service)}-${slot}.json`);
const tagOf = ({ helpers, service }: DockerService) => helpers.imageName("healthy", slugOf(service));
export const fullName = ({ repo, tag }: { repo: string; tag: string }): string => `${repo}:${tag}`;

export async function imageOf(api: Docker, container: Inspected) {
  const inspected = await unlessMissing(api.getImage(container.Image).inspect());
  const labels = inspected?.Config?.Labels ?? {};
  const name = imageNameOf(container);
  const digests = inspected?.RepoDigests?.filter((digest) => !digest.startsWith("claude-ops.invalid/")) ?? [];
  const facts: ImageFacts = {
    id: container.Image,
    name,
    digest: digests.find((digest) => name.startsWith(digest.split("@")[0] ?? "")) ?? digests[0],
    version: labels["org.opencontainers.image.version"] ?? labels["org.label-schema.version"] ?? labels.version,
    created: inspected?.Created,
  };
  return { inspected, facts };
}

export const hashedSettings = ({ hash }: DockerService, values: ContainerSettings): ContainerSettings =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [name, isPrivate(name) ? hash(value) : value]));

/** Gives nothing if it is gone or damaged. */
export async function loadCopy(target: DockerService, state: HealthyState | undefined): Promise<SavedCopy | undefined> {
  const copy = state && factsOf(state).copy;
  const content = copy && (await target.helpers.load(copy.path));
  if (!content || target.hash(content) !== copy?.hash) return undefined;
  const saved: SavedCopy = JSON.parse(content.toString());
  target.secrets.learn(Object.entries(environmentOf(saved.container)));
  return saved;
}

interface Earlier {
  /** The mount when it last counted as healthy, and when this start first worked. */
  previous?: MountFacts;
  first?: MountFacts;
  saved: SavedEntry[];
}

/** A program keeps running on the files that it read at its start, so one that changed after that proves nothing. */
function loadedFiles(
  { hash }: DockerService,
  { entries, complete }: MountReading,
  startedAt: number,
  { previous, first, saved }: Earlier,
) {
  const files: MountFacts["files"] = {};
  const unknown: string[] = [];
  const kept: SavedEntry[] = entries.flatMap(({ content: _, ...entry }) => (entry.type === "directory" ? entry : []));
  const fallBack = (path: string) => {
    const known = previous?.files[path];
    if (known) files[path] = known;
    else unknown.push(path);
    kept.push(...saved.filter((entry) => known && entry.path === path));
  };
  for (const { content = Buffer.alloc(0), ...entry } of entries.filter(({ type }) => type === "file")) {
    if (entry.mtime > startedAt || (first && first.files[entry.path] !== hash(content))) fallBack(entry.path);
    else {
      files[entry.path] = hash(content);
      kept.push({ ...entry, content: content.toString("base64") });
    }
  }
  // The same goes for a file that was deleted since the start.
  for (const path of Object.keys(first?.files ?? {})) if (!entries.some((entry) => entry.path === path)) fallBack(path);
  return { files, unknown, kept, complete: complete && !unknown.length };
}

async function recordMounts(
  target: DockerService,
  container: Inspected,
  { previous, first, save, mayWrite }: RecordOptions,
) {
  const readings = (await readMounts(target, container, mayWrite)).filter(({ root }) => root);
  const written = readings.filter(({ mount }) => mount.RW).map(({ mount }) => mount);
  const fileSystems = save ? await fileSystemsOf(target, written).catch(() => []) : [];
  const savedBefore =
    save && readings.some(({ entries }) => entries.length) ? await loadCopy(target, previous) : undefined;
  const mounts: HealthyFacts["mounts"] = {};
  const files: SavedCopy["files"] = {};
  for (const reading of readings) {
    const { mount, root } = reading;
    const source = mount.Name ?? mount.Source;
    const factsIn = (state: HealthyState | undefined) => {
      const facts = state && factsOf(state).mounts[mount.Destination];
      return facts?.source === source ? facts : undefined;
    };
    const earlier = {
      previous: factsIn(previous),
      first: factsIn(first),
      saved: savedBefore?.files[mount.Destination] ?? [],
    };
    const { kept, ...loaded } = loadedFiles(target, reading, Date.parse(container.State.StartedAt), earlier);
    // An owner that changed under a running service has not been tried by a start either.
    const { owner = root ? ownerOf(root) : "", mode = root?.mode ?? 0 } = earlier.first ?? {};
    const fileSystem = earlier.first?.fileSystem ?? fileSystems[written.indexOf(mount)];
    mounts[mount.Destination] = { source, owner, mode, fileSystem, ...loaded };
    files[mount.Destination] = kept;
  }
  return { mounts, files };
}

/** Two slots take turns, so that a crash in the middle of a write leaves the last copy whole. */
async function saveCopy(
  target: DockerService,
  container: Inspected,
  files: SavedCopy["files"],
  previous: HealthyState | undefined,
) {
  const { helpers, engine, service } = target;
  const api = await engine.api();
  const names = Object.keys(container.NetworkSettings.Networks ?? {});
  const found = await Promise.all(names.map((name) => unlessMissing(api.getNetwork(name).inspect())));
  const networks = found.filter((network) => network !== undefined);
  const content = Buffer.from(JSON.stringify({ container, networks, files } satisfies SavedCopy));
  const path = slotsOf(service).find((slot) => slot !== (previous && factsOf(previous).copy?.path)) ?? "";
  await helpers.save([{ path, content }]);
  await unlessMissing(api.getImage(container.Image).tag(tagOf(target)));
  return { path, hash: target.hash(content), volumeCreatedAt: await volumeCreatedAt(target) };
}

async function volumeCreatedAt({ engine, helpers }: DockerService): Promise<string> {
  return String(dig(await unlessMissing((await engine.api()).getVolume(helpers.volumeName).inspect()), "CreatedAt"));
}

export async function recordHealthyState(target: DockerService, options: RecordOptions): Promise<HealthyState> {
  const [container] = await existingContainers(target);
  const image = await imageOf(await target.engine.api(), container);
  const { values, own } = settingsOf(container, ownMountsOf(container, target.helpers), image.inspected);
  const { mounts, files } = await recordMounts(target, container, options);
  const details: HealthyFacts = {
    createdAt: Date.parse(container.Created),
    image: image.facts,
    settings: hashedSettings(target, values),
    ownSettings: own,
    mounts,
    commit: await Checkout.of(target, container)?.git.head(),
    major: majorVersionOf(container, image.facts),
    schemas: options.save ? await schemasUsedBy(target, container) : {},
    copy: options.save ? await saveCopy(target, container, files, options.previous) : undefined,
  };
  return {
    revision: revisionOf(container),
    imageId: container.Image,
    recordedAt: Date.now(),
    database: clientKindOf(container),
    saved: options.save,
    details,
  };
}

export async function isIntact(target: DockerService, state: HealthyState): Promise<boolean> {
  const { copy, schemas } = factsOf(state);
  const tagged = await unlessMissing((await target.engine.api()).getImage(fullName(tagOf(target))).inspect());
  const volumeStands = copy?.volumeCreatedAt === (await volumeCreatedAt(target));
  return volumeStands && tagged?.Id === state.imageId && Object.values(schemas).every(Boolean);
}

export async function discardHealthyState(target: DockerService): Promise<void> {
  await unlessMissing((await target.engine.api()).getImage(fullName(tagOf(target))).remove());
  await target.helpers.erase(...slotsOf(target.service));
}
