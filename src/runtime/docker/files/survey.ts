import { posix } from "node:path";
import type { FileFacts } from "../../file-kinds.ts";
import { SAVED } from "../helpers.ts";
import type { DockerService } from "../service.ts";
import { inHelper, onMount } from "./helper.ts";
import type { Place } from "./place.ts";

export const MAX_LISTED = 5000;

/** Prints the room in our volume, then a line for each path. Whatever a service can name is in Base64. */
const SURVEY = `pack() { base64 | tr -d '\\n'; printf '|'; }
  set +o pipefail
  stat -f -c '%a %S' ${SAVED}
  for path; do
    [ -e "$path" ] || { echo missing; continue; }
    stat -c '%F|%s|%h|' "$path" | tr -d '\\n'
    if [ -f "$path" ]; then
      printf '0|%s|' "$(tail -c 1000000 "$path" | gzip -1 | wc -c)"
      head -c 4000 "$path" | pack; tail -c 4000 "$path" | pack
    else printf '%s|0|||' "$(du -skx "$path" | cut -f1)"; fi
    ls -A "$(dirname "$path")" | head -n 500 | pack
    if [ -d "$path" ]; then (cd "$path"; find . -xdev -mindepth 1 | head -n ${MAX_LISTED}) | pack; fi
    echo
  done`;

export interface SurveyedFile extends FileFacts {
  /** As the container sees it. */
  fullPath: string;
  /** At most about this much, once compressed. */
  packedBytes: number;
}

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
  const printed = await onMount(
    target,
    mount,
    "read",
    SURVEY,
    paths.map((path) => inHelper(mount, path)),
  );
  const [space = "", ...lines] = printed.trimEnd().split("\n");
  const [blocks = 0, blockSize = 0] = space.split(" ").map(Number);
  return {
    files: paths.map((path, i) => parse(lines[i] ?? "missing", path, place)),
    // A few small files always fit: root has a reserve of its own.
    room: Math.min(room, Math.max(1e6, (blocks * blockSize) / 2)),
  };
}
