// What a mount holds, to a bounded depth: the owners to go back to, and the content that a migration would change.

import { posix } from "node:path";
import { MEDIA_FILE } from "../file-names.ts";
import type { Tree } from "../files.ts";
import { MAX_LISTED } from "../files.ts";
import type { Mount } from "./container-spec.ts";
import { sideBySide } from "./mounts.ts";
import { scriptCommand } from "./scripts.ts";
import type { DockerService } from "./service.ts";

/** By path, the hashes in what `sha256sum` printed. */
export const hashesIn = (printed: string): Map<string, string> =>
  new Map([...printed.matchAll(/^([\da-f]{64}) {2}(.*)$/gm)].map(([, hash = "", path = ""]) => [path, hash]));

function parseTree(printed: string, root: string): Tree {
  const hashes = hashesIn(printed);
  const entries = [...printed.matchAll(/^entry ([\d:]+)\|([^|]*)\|(\d+)\|(-?\d+)\|(.*)$/gm)];
  return Object.fromEntries(
    entries.map(([, owner = "", type, bytes, time, path = ""]) => [
      posix.relative(root, path),
      {
        owner,
        isFolder: type === "directory" || undefined,
        bytes: Number(bytes),
        time: Number(time),
        hash: hashes.get(path),
      },
    ]),
  );
}

/** The tree of a mount on the network is empty. */
export async function listTrees({ helpers }: DockerService, mounts: Pick<Mount, "Name" | "Source">[]) {
  if (!mounts.length) return [];
  const apart = sideBySide(mounts);
  const roots = apart.map(({ Target }) => Target);
  const command = scriptCommand("list-tree", String(MAX_LISTED), MEDIA_FILE.source, ...roots);
  const printed = await helpers.read(command, { mounts: apart, capabilities: ["DAC_READ_SEARCH"] });
  const parts = printed.split(/^mount /m).slice(1);
  return parts.map((part, i) => ({
    fileSystem: part.slice(0, part.indexOf("\n")),
    tree: parseTree(part, roots[i] ?? ""),
  }));
}

/** A file may be called `constructor`. */
export const entryIn = (tree: Tree | undefined, path: string): Tree[string] | undefined =>
  tree && Object.hasOwn(tree, path) ? tree[path] : undefined;
