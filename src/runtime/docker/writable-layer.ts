// What a container wrote outside its mounts, and how that gets from one container to another.
import { posix } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import type Docker from "dockerode";
import type { Header } from "tar-stream";
import type { Inspected } from "../../hosts/engine.ts";
import { deadline } from "../../hosts/engine.ts";
import { isInside } from "../../repos/files.ts";
import { MINUTE } from "../../text/units.ts";
import { hasLockName, isLock } from "../file-names.ts";
import { unlessMissing } from "./answers.ts";

const DELETED = 2;
const ADDED = 1;
const PATIENCE = 30 * MINUTE;

/** Each list has the fewest paths that hold it all. `changed` are files that its image ships. */
export async function layerOf(api: Docker, { Id, Mounts }: Inspected): Promise<{ added: string[]; changed: string[] }> {
  const answer: unknown = await api.getContainer(Id).changes();
  // For the engine's "null", the client gives the bytes of that word.
  const changes: { Path: string; Kind: number }[] = Array.isArray(answer) ? answer : [];
  const added = new Set(changes.flatMap(({ Path, Kind }) => (Kind === ADDED ? Path : [])));
  const parents = new Set(changes.map(({ Path }) => posix.dirname(Path)));
  // Docker makes the place for each mount, and a copy of a folder would take the mounts in it along.
  const holdsMount = (path: string) =>
    Mounts.some(({ Destination }) => isInside(path, Destination) || isInside(Destination, path));
  const isWhole = (path: string) => added.has(path) && !holdsMount(path);
  const paths = changes
    .filter(({ Path, Kind }) => Kind !== DELETED && !holdsMount(Path) && !isWhole(posix.dirname(Path)))
    .map(({ Path }) => Path)
    .filter((path) => !/^\/(usr\/)?sbin\/docker-init$|^\/\.dockerenv$/.test(path));
  return {
    added: paths.filter((path) => added.has(path)),
    changed: paths.filter((path) => !added.has(path) && !parents.has(path)),
  };
}

export async function writtenPaths(api: Docker, container: Inspected): Promise<string[]> {
  const { added, changed } = await layerOf(api, container);
  return [...added, ...changed];
}

/** A container's files, or a copy of them below `root`. */
export interface FileTree {
  container: Docker.Container;
  root?: string;
}

/** Its header has absolute names. Its content must be read before the next one comes. */
export interface TreeEntry {
  header: Header;
  content: AsyncIterable<Buffer>;
}

/** Each of these paths and all that they hold. One that has gone is left out. */
export async function* entriesOf({ container, root = "/" }: FileTree, paths: string[]): AsyncGenerator<TreeEntry> {
  const { extract } = await import("tar-stream");
  for (const path of paths) {
    const request = container.getArchive({ path: posix.join(root, path), ...deadline(PATIENCE) });
    const input = (await unlessMissing(request)) as Readable | undefined;
    if (!input) continue;
    const archive = extract();
    input.on("error", (error) => archive.destroy(error)).pipe(archive);
    try {
      for await (const item of archive) {
        const { name, type, linkname } = item.header;
        const absolute = (inArchive: string) => posix.resolve(posix.dirname(path), inArchive);
        // The extended header would bring the old names back.
        const { path: _, linkpath: __, ...pax } = Object(Object(item.header).pax);
        const names = { name: absolute(name), linkname: type === "link" ? absolute(linkname ?? "") : linkname };
        yield {
          header: { ...item.header, ...names, ...{ pax: Object.keys(pax).length ? pax : null } },
          content: item as AsyncIterable<Buffer>,
        };
        item.resume();
      }
    } finally {
      // The engine holds the container's lock for as long as this is open.
      input.destroy();
    }
  }
}

/** No process of a new container holds a lock of the old one. */
export async function* withoutLocks(entries: AsyncIterable<TreeEntry>): AsyncGenerator<TreeEntry> {
  for await (const entry of entries) {
    const { name, type, size = 0 } = entry.header;
    if (type !== "file" || size > 1024 || !hasLockName(name)) {
      yield entry;
      continue;
    }
    const content = await buffer(entry.content);
    if (!isLock(name, content.toString("latin1"))) yield { ...entry, content: Readable.from([content]) };
  }
}

export async function* without(
  isLeftOut: (path: string) => boolean,
  entries: AsyncIterable<TreeEntry>,
): AsyncGenerator<TreeEntry> {
  for await (const entry of entries) if (!isLeftOut(entry.header.name)) yield entry;
}

/** The folders above them are made where they are missing. */
export async function writeEntries({ container, root = "/" }: FileTree, entries: AsyncIterable<TreeEntry>) {
  const archive = (await import("tar-stream")).pack();
  const fill = async () => {
    for await (const { header, content } of entries) {
      const linkname = header.type === "link" ? header.linkname?.slice(1) : header.linkname;
      const relative = { ...header, name: header.name.slice(1), linkname };
      if (header.type === "file") await pipeline(content, archive.entry(relative));
      else archive.entry({ ...relative, size: 0 }, Buffer.alloc(0));
    }
    archive.finalize();
  };
  try {
    await Promise.all([fill(), container.putArchive(Readable.from(archive), { path: root, ...deadline(PATIENCE) })]);
  } finally {
    archive.destroy();
  }
}
