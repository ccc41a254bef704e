// What a container wrote outside its mounts is lost with it, unless it is kept as an image.
import { posix } from "node:path";
import type Docker from "dockerode";
import type { Inspected } from "../../hosts/engine.ts";
import { deadline } from "../../hosts/engine.ts";
import { isInside } from "../../repos/files.ts";
import { dig } from "../../text/shapes.ts";
import { SECOND } from "../../text/units.ts";
import { unlessMissing } from "./answers.ts";

const DELETED = 2;
const ADDED = 1;

/** The fewest paths that hold everything that it added or changed. */
export async function writtenPaths(api: Docker, { Id, Mounts }: Inspected): Promise<string[]> {
  const answer: unknown = await api.getContainer(Id).changes();
  // For the engine's "null", the client gives the bytes of that word.
  const changes: { Path: string; Kind: number }[] = Array.isArray(answer) ? answer : [];
  const added = new Set(changes.flatMap(({ Path, Kind }) => (Kind === ADDED ? Path : [])));
  const parents = new Set(changes.map(({ Path }) => posix.dirname(Path)));
  // Docker makes the place for each mount, and a copy of a folder would take the mounts in it along.
  const holdsMount = (path: string) =>
    Mounts.some(({ Destination }) => isInside(path, Destination) || isInside(Destination, path));
  const isWhole = (path: string) => added.has(path) && !holdsMount(path);
  return changes
    .filter(({ Path, Kind }) => Kind !== DELETED && !holdsMount(Path) && !isWhole(posix.dirname(Path)))
    .filter(({ Path }) => added.has(Path) || !parents.has(Path))
    .map(({ Path }) => Path);
}

export async function copyPaths(from: Docker.Container, to: Docker.Container, paths: string[]): Promise<void> {
  for (const path of paths) {
    const archive = await unlessMissing(from.getArchive({ path }));
    if (archive) await to.putArchive(archive, { path: posix.dirname(path) });
  }
}

export async function writtenBytes(api: Docker, { Id }: Inspected): Promise<number> {
  const options = { size: true, ...deadline(20 * SECOND) };
  return Number(dig(await api.getContainer(Id).inspect(options), "SizeRw") ?? 0);
}

/** Keeps a stopped container's files as an image, and gives the paths that it wrote. */
export async function keepLayer(
  api: Docker,
  container: Inspected,
  name: { repo: string; tag: string },
): Promise<string[]> {
  await api.getContainer(container.Id).commit({ ...name, pause: false });
  return writtenPaths(api, container);
}
