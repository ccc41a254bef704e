import { posix } from "node:path";
import type { FileFacts } from "../../file-kinds.ts";
import { MAX_LISTED, MAX_OWNED, type OwnerCounts, type SurveyedFile } from "../../files.ts";
import { SAVED } from "../helpers.ts";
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

function parse(line: string, fullPath: string, { mount }: Place): SurveyedFile {
  if (line === "missing") throw new Error(`${fullPath} does not exist`);
  const [typeName = "", size, links, kilobytes, packedSample, ...packed] = line.split("|");
  const [start, end, neighbours, contents] = packed.map((text) => Buffer.from(text, "base64"));
  const namesIn = (listing: Buffer | undefined) => listing?.toString().split("\n").filter(Boolean) ?? [];
  const type = TYPES[typeName] ?? "other";
  const bytes = type === "folder" ? Number(kilobytes) * 1024 : Number(size);
  return {
    fullPath,
    path: posix.relative(posix.dirname(mount.Destination), fullPath),
    type,
    bytes,
    packedBytes: Math.min(bytes, Math.ceil(bytes / 1e6) * Number(packedSample) * 2),
    hardLinks: Number(links),
    samples: [start ?? [], end ?? []].flat(),
    neighbours: namesIn(neighbours),
    contents: namesIn(contents),
  };
}

/** What the paths hold, and how many bytes a copy may take in our volume without filling its disk. */
export async function surveyFiles(target: DockerService, place: Place, room: number) {
  const { mount, paths } = place;
  const command = scriptCommand(
    "survey-files",
    SAVED,
    String(MAX_LISTED),
    ...paths.map((path) => inHelper(mount, path)),
  );
  const printed = await onMount(target, mount, "read", command);
  const [space = "", ...lines] = printed.trimEnd().split("\n");
  const [blocks = 0, blockSize = 0] = space.split(" ").map(Number);
  return {
    files: paths.map((path, i) => parse(lines[i] ?? "missing", path, place)),
    // A few small files always fit: root has a reserve of its own.
    room: Math.min(room, Math.max(1e6, (blocks * blockSize) / 2)),
  };
}

export async function countOwners(
  target: DockerService,
  { mount }: Place,
  path: string,
  owner: string,
): Promise<OwnerCounts> {
  const command = scriptCommand("count-owners", MOUNTED, inHelper(mount, path), owner, String(MAX_OWNED + 1));
  const printed = (await onMount(target, mount, "read", command)).trim().split("\n");
  const [inMount = 0, foreign = 0, privileged = 0, linked = 0, oddlyNamed = 0] = printed.map(Number);
  return { inMount, foreign, privileged, linked, oddlyNamed, mode: Number.parseInt(printed[5] ?? "", 8) };
}
