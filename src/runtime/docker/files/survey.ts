import { posix } from "node:path";
import { isInside } from "../../../repos/files.ts";
import type { FileFacts } from "../../file-kinds.ts";
import type { OwnerCounts, Survey, SurveyedFile } from "../../files.ts";
import { MAX_LISTED, MAX_OWNED } from "../../files.ts";
import type { FileEdit } from "../../steps.ts";
import { Checkout } from "../checkout.ts";
import type { Mount } from "../container-spec.ts";
import { SAVED } from "../helpers.ts";
import { helperMount, isSystemMount } from "../mounts.ts";
import { scriptCommand } from "../scripts.ts";
import type { DockerService } from "../service.ts";
import { inHelper, MOUNTED, onMount } from "./helper.ts";
import type { Place } from "./place.ts";

const TYPES: Record<string, FileFacts["type"]> = {
  "regular file": "file",
  "regular empty file": "file",
  directory: "folder",
  socket: "socket",
};
const MARKS = ["database", "checkout", "cache"] as const;

function parseFile(line: string, path: string): SurveyedFile {
  if (line === "missing") throw new Error(`${path} does not exist`);
  const [typeName = "", size, links, device, inode = "", marks = "", kilobytes, packedSample, ...packed] =
    line.split("|");
  const [start, end, contents] = packed.map((text) => Buffer.from(text, "base64"));
  const type = TYPES[typeName] ?? "other";
  const bytes = type === "folder" ? Number(kilobytes) * 1024 : Number(size);
  return {
    ...{ path, type, bytes, inode },
    device: Number(device),
    packedBytes: Math.min(bytes, Math.ceil(bytes / 1e6) * Number(packedSample) * 2),
    hardLinks: Number(links),
    samples: [start ?? [], end ?? []].flat(),
    contents: contents?.toString().split("\n").filter(Boolean) ?? [],
    isBlank: marks.includes("blank"),
    marks: MARKS.filter((mark) => marks.includes(mark)),
  };
}

function parseDisk(line: string) {
  const [device = 0, blockSize = 0, blocks = 0, freeBlocks = 0, inodes = 0, freeInodes = 0] = line
    .split(" ")
    .map(Number);
  const usedOf = (all: number, free: number) => (all ? 1 - free / all : 0);
  const shares = { usedBytes: usedOf(blocks, freeBlocks), usedInodes: usedOf(inodes, freeInodes) };
  return { device, bytes: blocks * blockSize, freeBytes: freeBlocks * blockSize, ...shares };
}

/** What the paths hold, and how many bytes a copy may take in our volume without filling its disk. */
export async function surveyFiles(target: DockerService, { mount, paths }: Place, room: number): Promise<Survey> {
  const given = paths.map((path) => inHelper(mount, path));
  const command = scriptCommand("survey-files", SAVED, MOUNTED, String(MAX_LISTED), ...given);
  const [ours = "", theirs = "", ...lines] = (await onMount(target, mount, "read", command)).trimEnd().split("\n");
  const [forCopies, disk] = [parseDisk(ours), parseDisk(theirs)];
  return {
    files: paths.map((path, i) => parseFile(lines[i] ?? "missing", path)),
    // A few small files always fit: root has a reserve of its own.
    room: Math.min(room, Math.max(1e6, forCopies.freeBytes / 2)),
    disk: { ...disk, holdsCopies: disk.device === forCopies.device },
  };
}

/** Whether files can be renamed into the folder above the mount's source, where no container and no repo has them. */
async function hasRoomOutside(target: DockerService, { container, mount }: Place): Promise<boolean> {
  const above: Mount = { ...mount, Type: "bind", Name: undefined, Source: posix.dirname(mount.Source) };
  if (!mount.Source || isSystemMount(above) || Checkout.of(target, container)?.pathOf(above.Source) !== undefined)
    return false;
  const others = (await target.engine.list()).flatMap(({ Mounts }) => Mounts as Mount[]);
  if (others.some((other) => other.Source && !isSystemMount(other) && isInside(other.Source, above.Source)))
    return false;
  const command = scriptCommand("can-rename", MOUNTED, posix.join("/above", posix.basename(mount.Source)));
  const mounts = [helperMount(mount, MOUNTED, true), helperMount(above, "/above", true)];
  const printed = await target.helpers.read(command, { mounts, capabilities: ["DAC_READ_SEARCH"] }).catch(() => "");
  return printed === "yes\n";
}

export async function placeToSetAside(target: DockerService, place: Place, { files, disk }: Survey) {
  if (files.every(({ device }) => device === disk.device) && (await hasRoomOutside(target, place))) return "outside";
  const checkout = Checkout.of(target, place.container);
  const { Source, Destination } = place.mount;
  for (const { path } of files) {
    const folder = path === Destination ? path : posix.dirname(path);
    const inRepo = checkout?.pathOf(posix.join(Source, posix.relative(Destination, folder)));
    if (inRepo !== undefined && !(await checkout?.git.ignores(posix.join(inRepo, ".claude-ops-aside"))))
      return undefined;
  }
  return "inside";
}

/** The kernel names a device by two numbers, in hexadecimal. */
function lockNameOf({ device, inode }: SurveyedFile): string {
  const [major, minor] = [
    Math.floor(device / 2 ** 8) % 2 ** 12,
    (device % 2 ** 8) + Math.floor(device / 2 ** 20) * 2 ** 8,
  ];
  return ` ${[major, minor].map((number) => number.toString(16).padStart(2, "0")).join(":")}:${inode} `;
}

export async function heldFiles({ helpers }: DockerService, files: SurveyedFile[]): Promise<SurveyedFile[]> {
  if (!files.length) return [];
  const locks = await helpers.read(["cat", "/proc/locks"], { processesOf: "host" });
  return files.filter((file) => locks.includes(lockNameOf(file)));
}

export async function countOwners(target: DockerService, { mount }: Place, edits: FileEdit[]): Promise<OwnerCounts> {
  const args = edits.flatMap(({ verb, path, value = "" }) => [verb, inHelper(mount, path), value]);
  const command = scriptCommand("count-owners", MOUNTED, String(MAX_OWNED + 1), ...args);
  const [first = "", ...lines] = (await onMount(target, mount, "read", command)).trim().split("\n");
  const [inMount, mode = ""] = first.split(" ");
  const total = (column: number) => lines.reduce((sum, line) => sum + Number(line.split(" ")[column]), 0);
  return {
    inMount: Number(inMount),
    mode: Number.parseInt(mode, 8),
    entries: total(0),
    privileged: total(1),
    linked: total(2),
    oddlyNamed: total(3),
    checkouts: total(4),
  };
}
