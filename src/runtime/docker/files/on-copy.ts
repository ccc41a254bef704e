// Runs a program of the service's image on a copy of some of its files, and says what it did to them.
import { posix } from "node:path";
import type Docker from "dockerode";
import type { Output } from "../../../system/program.ts";
import { MINUTE } from "../../../text/units.ts";
import { shortHash } from "../../../text/words.ts";
import type { FileDifference, FileEntry } from "../../files.ts";
import { oneOff } from "../container-files.ts";
import { BUSYBOX, SAVED } from "../helpers.ts";
import { scriptCommand } from "../scripts.ts";
import type { DockerService } from "../service.ts";
import { inHelper, onMount } from "./helper.ts";
import type { Place } from "./place.ts";

const folderName = ({ service }: DockerService) => `trial-${shortHash(service.name)}`;
const folderInHelper = (target: DockerService) => `${SAVED}/${folderName(target)}`;

/** Where the copy of the nth path lies for a helper. */
export const copyOf = (target: DockerService, n: number): string => `${folderInHelper(target)}/${n}`;

export const discardCopy = (target: DockerService): Promise<void> => target.helpers.erase(folderName(target));

function parseListing(printed: string, target: DockerService, { paths }: Place): Map<string, FileEntry> {
  const folder = folderInHelper(target);
  const pathOf = (name: string) => {
    const [n, ...rest] = posix.relative(folder, name).split("/");
    return posix.join(paths[Number(n)] ?? "", ...rest);
  };
  const entries = new Map<string, FileEntry>();
  for (const line of printed.trimEnd().split("\n")) {
    const [, type = "", mode = "", owner = "", bytes, name] =
      /^entry\|([^|]*)\|(\d+)\|([\d:]+)\|(\d+)\|(\/.*)$/.exec(line) ?? [];
    const [, hash, hashed] = /^([\da-f]{64}) {2}(\/.*)$/.exec(line) ?? [];
    const known = hashed ? entries.get(pathOf(hashed)) : undefined;
    if (known) known.hash = hash;
    else if (!name?.startsWith(folder))
      throw new Error("a file's name holds a line break, so the copy cannot be compared");
    else if (name !== folder)
      entries.set(pathOf(name), {
        type: type.replace("empty ", ""),
        mode,
        owner,
        bytes: type === "directory" ? 0 : Number(bytes),
      });
  }
  return entries;
}

async function runOnCopy(
  target: DockerService,
  { container, paths }: Place,
  argv: string[],
  signal: AbortSignal,
): Promise<Output> {
  const { helpers } = target;
  const { mounts = [], ...options } = oneOff(container, true);
  const copies = await Promise.all(
    paths.map(
      async (path, n): Promise<Docker.MountSettings> => ({
        Type: "bind",
        Source: await helpers.hostPathOf(`${folderName(target)}/${n}`),
        Target: path,
      }),
    ),
  );
  // A checker asks before it repairs. The operator's consent is the gate's business.
  const answering = [BUSYBOX, "sh", "-c", `${BUSYBOX} yes | "$@"`, "sh", ...argv];
  const others = mounts.filter((mount) => !paths.includes(mount.Target));
  return helpers.run(
    { ...options, capabilities: ["DAC_OVERRIDE", "CHOWN", "FOWNER"], argv: answering, mounts: [...others, ...copies] },
    5 * MINUTE,
    signal,
  );
}

/** It leaves the copy behind, for `discardCopy`. */
export async function tryOnCopy(target: DockerService, place: Place, argv: string[], signal: AbortSignal) {
  const { mount, paths } = place;
  const folder = folderInHelper(target);
  const originals = paths.map((path) => inHelper(mount, path));
  const before = parseListing(
    await onMount(target, mount, "copy", scriptCommand("list-copy", folder, ...originals)),
    target,
    place,
  );
  const output = await runOnCopy(target, place, argv, signal);
  const after = parseListing(await onMount(target, mount, "read", scriptCommand("list-copy", folder)), target, place);
  const differences: FileDifference[] = [...new Set([...before.keys(), ...after.keys()])]
    .sort()
    .map((path) => ({ path, before: before.get(path), after: after.get(path), onlyCut: false }))
    .filter((one) => JSON.stringify(one.before) !== JSON.stringify(one.after));
  const shorter = differences.filter(
    ({ before: a, after: b }) => a?.hash && b?.hash && b.bytes < a.bytes && a.mode === b.mode && a.owner === b.owner,
  );
  const args = shorter.flatMap((one) => [inHelper(mount, one.path), String(one.after?.bytes)]);
  const starts = shorter.length
    ? (await onMount(target, mount, "read", scriptCommand("hash-starts", ...args))).split("\n")
    : [];
  for (const [i, one] of shorter.entries()) {
    const [hash, zeros] = starts[i]?.split(" ") ?? [];
    Object.assign(one, { onlyCut: hash === one.after?.hash, cutZeros: Number(zeros) });
  }
  return { output, differences };
}
