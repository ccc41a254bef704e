import { count } from "../../../text/words.ts";
import type { Repair, ServiceHistory } from "../../runtime.ts";
import { ForbiddenRepair } from "../../runtime.ts";
import { factsOf } from "../healthy-state.ts";
import type { DockerService } from "../service.ts";
import { onHost } from "../service.ts";
import type { FileEdit } from "./edits.ts";
import { applyEdits, undoFor } from "./edits.ts";
import { inHelper, onMount } from "./helper.ts";
import type { Place } from "./place.ts";
import { findPlace, whyMaybeRepo, whyNotAsItWas, whyShared } from "./place.ts";

const MAX_ENTRIES = 100_000;
const BYTES_PER_ENTRY = 100;

const COUNT = `set +o pipefail; path=$1 owner=$2
  [ -e "$path" ] || { echo "it does not exist" >&2; exit 1; }
  tally() { find "$@" -print0 | tr -dc '\\0' | head -c ${MAX_ENTRIES + 1} | wc -c; }
  foreign() { tally "$path" -xdev \\( ! -user "\${owner%:*}" -o ! -group "\${owner#*:}" \\) "$@"; }
  tally /mount -xdev -mindepth 1 -maxdepth 1 ! -name lost+found
  foreign
  foreign -type f -perm /6000
  foreign ! -type d -links +1
  foreign -path "*
*"
  stat -c %a /mount`;

async function countEntries(target: DockerService, { mount }: Place, path: string, owner: string) {
  const printed = (await onMount(target, mount, "read", COUNT, [inHelper(mount, path), owner])).trim().split("\n");
  const [inMount = 0, foreign = 0, privileged = 0, linked = 0, oddlyNamed = 0] = printed.map(Number);
  return { inMount, foreign, privileged, linked, oddlyNamed, mode: Number.parseInt(printed[5] ?? "", 8) };
}

export async function planFixOwnership(
  target: DockerService,
  given: string,
  named: string | undefined,
  history: ServiceHistory,
): Promise<Repair> {
  const place = await findPlace(target, [given]);
  const {
    mount,
    paths: [path = given],
  } = place;
  const recorded = history.healthy && factsOf(history.healthy).mounts[mount.Destination];
  const owner = named ?? recorded?.owner;
  if (!owner) throw new Error(`no earlier owner of ${mount.Destination} is known, so give "owner"`);
  const found = await countEntries(target, place, path, owner);
  if (found.privileged) throw new ForbiddenRepair(`${path} holds a setuid or setgid program`);
  if (found.oddlyNamed) throw new Error(`${path} holds a name with a line break, so its owners cannot be recorded`);
  const mode =
    recorded && path === mount.Destination && (recorded.mode ^ found.mode) & 0o777
      ? (recorded.mode & 0o7777).toString(8)
      : undefined;
  if (!found.foreign && !mode) throw new Error(`everything in ${path} belongs to ${owner} already`);
  const edits: FileEdit[] = [
    { verb: "own", path, value: owner },
    ...(mode ? [{ verb: "chmod" as const, path, value: mode }] : []),
  ];
  const undo = undoFor(place, edits, false);
  const entries = count(found.foreign, "file or folder", "files and folders");
  const doubts = [
    owner !== recorded?.owner && `${owner} is not the owner that it had when it was last healthy`,
    !found.inMount && `${mount.Destination} is empty, as when a share fails to mount`,
    found.foreign > MAX_ENTRIES && `it holds over ${MAX_ENTRIES} such files`,
    found.linked > 0 && "it holds hard links, which may also lie elsewhere",
    found.foreign > 0 && owner.startsWith("0:") && "it would give files to root",
  ];
  return {
    summary: `give ${path} of ${target.service.name}${onHost(target)} to ${owner}${mode ? `, with mode ${mode}` : ""}`,
    effect: `${entries} in ${mount.Name ?? mount.Source} get a new owner. The old ones are recorded.`,
    ask:
      doubts.find((doubt) => doubt !== false) ??
      (await whyNotAsItWas(target, place, history)) ??
      (await whyShared(target, place)) ??
      (await whyMaybeRepo(target, place)),
    effectVaries: true,
    undo,
    bytes: found.foreign * BYTES_PER_ENTRY,
    run: (id) => applyEdits(target, { id, undo }).then(() => `${entries} changed owner.`),
  };
}
