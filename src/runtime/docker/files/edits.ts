// Changes files in a mount so that they can be put back. Every copy is on disk before the first file is touched.
import { z } from "zod";
import { deadline } from "../../../hosts/engine.ts";
import { MINUTE } from "../../../text/units.ts";
import type { MadeChange } from "../../runtime.ts";
import { SAVED } from "../helpers.ts";
import type { DockerService } from "../service.ts";
import { containersNow, isSteady, unlessDone } from "../service.ts";
import { inHelper, keptFor, onMount } from "./helper.ts";
import type { Place } from "./place.ts";

/** A log keeps this many bytes of its end. */
export const LOG_END = 65_536;

const editSchema = z.object({
  /** `empty` is for a folder, `trim` for a log. `cut` shortens a file to `value` bytes, `swap` puts the tree at `value` in its place, and `own` gives it to `value`. */
  verb: z.enum(["remove", "empty", "trim", "cut", "swap", "own", "chmod"]),
  path: z.string(),
  value: z.string().default(""),
  /** False where the operator has agreed to do without a copy. */
  saved: z.boolean().default(true),
});
export type FileEdit = z.input<typeof editSchema>;

const undoSchema = z.object({
  type: z.literal("files"),
  mount: z.object({ Name: z.string().optional(), Source: z.string(), Destination: z.string() }),
  edits: z.array(editSchema),
  /** The service is stopped while they are made, or taken back. */
  stops: z.boolean(),
});
export type FilesUndo = z.input<typeof undoSchema>;

/** Each verb has four steps. `copy` is its place in our volume. A link that has appeared since the plan ends it. */
const STEPS = `kept=$1; shift
  fail() { echo "$1" >&2; exit 1; }
  each() {
    step=$1; shift; n=0
    while [ $# -gt 0 ]; do
      verb=$1 path=$2 value=$3 saved=$4 copy=$kept/$n; shift 4; n=$((n + 1))
      [ ! -L "$path" ] && [ "$(realpath "$(dirname "$path")")" = "$(dirname "$path")" ] || fail "a link has taken the place of \${path#/mount/}"
      if [ "$step" = apply ] || [ "$saved" = true ]; then "\${step}_$verb"; fi
    done
  }
  digest() { (cd "$(dirname "$1")"; find "$(basename "$1")" -xdev -type f -exec sha256sum {} + | sort | sha256sum); }
  replace() { if [ -d "$path" ]; then find "$path" -mindepth 1 -maxdepth 1 -exec rm -rf {} +; cp -a "$1/." "$path/"; else cp -a "$1" "$path"; fi; }
  foreign() { find "$path" -xdev \\( ! -user "\${value%:*}" -o ! -group "\${value#*:}" \\) "$@"; }

  save_remove() { [ ! -e "$path" ] || cp -a "$path" "$copy"; }
  apply_remove() { rm -f "$path"; }
  check_remove() { [ ! -e "$path" ] || [ ! -f "$copy" ] || cmp -s "$path" "$copy"; }
  restore_remove() { [ -e "$path" ] || [ ! -e "$copy" ] || cp -a "$copy" "$path"; }

  save_empty() { cp -a "$path" "$copy"; }
  # Its folders stay: the service expects them, and one may be where another mount hangs.
  apply_empty() { find "$path" -xdev ! -type d -exec rm -f {} +; }
  check_empty() { :; }
  restore_empty() {
    (cd "$copy"; find . -mindepth 1 -exec sh -ec 'for f; do [ -e "$0/$f" ] || [ -L "$0/$f" ] || cp -a "$f" "$0/$f"; done' "$path" {} +)
  }

  save_trim() { gzip -1 <"$path" >"$copy"; }
  apply_trim() { tail -c ${LOG_END} "$path" >/dev/shm/end; cp /dev/shm/end "$copy.end" || :; : >"$path"; cat /dev/shm/end >>"$path"; }
  check_trim() { [ ! -s "$path" ] || cmp -s "$path" "$copy.end"; }
  restore_trim() { gunzip <"$copy" >"$path" || { cat "$copy.end" >"$path"; fail "there is no room for \${path#/mount/}"; }; }

  save_cut() { tail -c "+$((value + 1))" "$path" >"$copy"; head -c "$value" "$path" | sha256sum >"$copy.digest"; }
  apply_cut() { truncate -s "$value" "$path"; }
  check_cut() { [ "$(sha256sum <"$path")" = "$(cat "$copy.digest")" ]; }
  restore_cut() { cat "$copy" >>"$path"; }

  save_swap() { cp -a "$path" "$copy"; }
  apply_swap() { replace "$value"; digest "$path" >"$copy.digest"; }
  check_swap() { [ ! -s "$copy.digest" ] || [ "$(digest "$path")" = "$(cat "$copy.digest")" ]; }
  restore_swap() { rm -f "$copy.digest"; replace "$copy"; }

  save_own() { foreign -exec stat -c '%u:%g %a %n' {} + >"$copy"; }
  apply_own() { foreign -exec chown -h "$value" {} +; }
  check_own() { :; }
  restore_own() {
    for owner in $(cut -d' ' -f1 "$copy" | sort -u); do
      grep "^$owner " "$copy" | cut -d' ' -f3- | tr '\\n' '\\0' | xargs -0 chown -h "$owner" 2>/dev/null || :
    done
  }

  save_chmod() { stat -c %a "$path" >"$copy"; }
  apply_chmod() { chmod "$value" "$path"; }
  check_chmod() { :; }
  restore_chmod() { chmod "$(cat "$copy")" "$path"; }

  for verb in remove empty trim cut swap own chmod; do
    eval "insist_$verb() { check_$verb || fail \\"\\\${path#/mount/} has been written since, so it is left as it is\\"; }"
    eval "reverse_$verb() { if check_$verb; then restore_$verb; fi; }"
  done
`;

const APPLY = `${STEPS}
  rm -rf "$kept"; mkdir -m 700 "$kept"
  each save "$@"; sync; : >"$kept/saved"; sync
  each apply "$@"; sync; : >"$kept/done"`;

const UNDO = `${STEPS}
  [ -e "$kept/done" ] || fail "what was kept for it is gone"
  each insist "$@"; rm "$kept/done"; sync
  each restore "$@"; sync; rm "$kept/saved"`;

/** Whatever was cut short ends as it was before the change. */
const SETTLE = `${STEPS}
  if [ -e "$kept/done" ]; then echo stands; elif [ -e "$kept/saved" ]; then each reverse "$@"; sync; rm "$kept/saved"; fi`;

export const trialFolder = (name: string): string => `${SAVED}/${name}`;

export const undoFor = (
  { mount: { Name, Source, Destination } }: Place,
  edits: FileEdit[],
  stops: boolean,
): FilesUndo => ({
  type: "files",
  mount: { Name, Source, Destination },
  edits,
  stops,
});

function runSteps(target: DockerService, script: string, { id, undo }: MadeChange): Promise<string> {
  const { mount, edits } = undoSchema.parse(undo);
  const args = edits.flatMap(({ verb, path, value, saved }) => [verb, inHelper(mount, path), value, String(saved)]);
  return onMount(target, mount, "write", script, [keptFor(id), ...args]);
}

async function stopService(target: DockerService): Promise<void> {
  const api = await target.engine.api();
  for (const { Id } of await containersNow(target)) await unlessDone(api.getContainer(Id).stop(deadline(3 * MINUTE)));
}

/** If it cannot start, its probes will say so. */
async function startIfDown(target: DockerService): Promise<void> {
  const api = await target.engine.api();
  const down = (await containersNow(target)).filter((one) => !isSteady(one));
  await Promise.allSettled(down.map(({ Id }) => api.getContainer(Id).restart(deadline(3 * MINUTE))));
  target.engine.forget();
}

/** `first` runs once the service has stopped. */
export async function applyEdits(
  target: DockerService,
  change: MadeChange,
  first?: () => Promise<void>,
): Promise<undefined> {
  try {
    if (change.undo.stops) await stopService(target);
    await first?.();
    await runSteps(target, APPLY, change);
  } catch (error) {
    await runSteps(target, SETTLE, change).catch(() => {});
    throw error;
  } finally {
    await startIfDown(target);
  }
}

export async function undoEdits(target: DockerService, change: MadeChange): Promise<void> {
  const stops = change.undo.stops && (await containersNow(target)).some(({ State }) => State.Running);
  if (stops) {
    // Asked first, so that a service is not stopped for an undo that is refused.
    await runSteps(target, `${STEPS}\neach insist "$@"`, change);
    await stopService(target);
  }
  await runSteps(target, UNDO, change).finally(() => stops && startIfDown(target));
}

export async function settleEdits(target: DockerService, change: MadeChange): Promise<boolean> {
  const printed = await runSteps(target, SETTLE, change).finally(() => change.undo.stops && startIfDown(target));
  return printed.includes("stands");
}
