import { formatSize } from "../../../text/units.ts";
import { listOf } from "../../../text/words.ts";
import type { FileKind } from "../../file-kinds.ts";
import { kindOfFile } from "../../file-kinds.ts";
import type { Repair } from "../../runtime.ts";
import { ForbiddenRepair } from "../../runtime.ts";
import { databaseKindOf } from "../databases.ts";
import type { DockerService } from "../service.ts";
import { isSteady, onHost } from "../service.ts";
import type { FileEdit } from "./edits.ts";
import { applyEdits, LOG_END, undoFor } from "./edits.ts";
import type { Place } from "./place.ts";
import { findPlace, whyMaybeRepo, whyShared } from "./place.ts";
import type { SurveyedFile } from "./survey.ts";
import { MAX_LISTED, surveyFiles } from "./survey.ts";

interface Clearing {
  file: SurveyedFile;
  kind: FileKind;
  verb: FileEdit["verb"];
}

const VERBS = { trim: `emptied but for its last ${formatSize(LOG_END)}`, empty: "emptied" } as Record<string, string>;

function clearingOf(file: SurveyedFile, { mount }: Place): Clearing {
  const kind = kindOfFile(file);
  if (kind === "data" || (kind === "unknown" && file.fullPath === mount.Destination && file.type === "folder"))
    throw new ForbiddenRepair(`${file.fullPath} is or holds the service's data`);
  if (file.type === "other") throw new Error(`${file.fullPath} is not a file, a folder or a socket`);
  if (file.type === "folder") return { file, kind, verb: "empty" };
  return { file, kind, verb: kind === "log" ? "trim" : "remove" };
}

/** Why these files may not be cleared unasked, if so. */
export async function whyNotClear(
  target: DockerService,
  place: Place,
  files: SurveyedFile[],
): Promise<string | undefined> {
  const unknown = files.find((file) => ["unknown", "data"].includes(kindOfFile(file)));
  if (unknown)
    return `${unknown.fullPath} is not plainly a lock, a temporary file, a cache or a log, so it may be data`;
  const crowded = files.find(({ contents }) => contents.length >= MAX_LISTED);
  if (crowded) return `${crowded.fullPath} holds too many files to look at`;
  const lock = files.find((file) => kindOfFile(file) === "lock");
  if (lock && databaseKindOf(place.container) && isSteady(place.container))
    return `the database is running, so ${lock.fullPath} may be its own`;
  const shared = lock && (await whyShared(target, place));
  return shared ? `${shared}, so the lock's process may be alive` : whyMaybeRepo(target, place);
}

export async function planClearFiles(target: DockerService, paths: string[], allowed: number): Promise<Repair> {
  const place = await findPlace(target, paths);
  const { files, room } = await surveyFiles(target, place, allowed);
  const clearings = files.map((file) => clearingOf(file, place));
  const bytes = clearings.reduce((sum, { file, verb }) => sum + (verb === "trim" ? file.packedBytes : file.bytes), 0);
  const saved = bytes <= room;
  if (!saved && clearings.some(({ kind }) => kind === "unknown"))
    throw new ForbiddenRepair("it may be data, and there is no room for a copy");
  const stops = clearings.some(({ kind }) => kind === "lock" || kind === "unknown");
  const undo = undoFor(
    place,
    clearings.map(({ file, verb }) => ({ verb, path: file.fullPath, saved })),
    stops,
  );
  const lines = clearings.map(
    ({ file, kind, verb }) =>
      `${file.fullPath} (${kind}, ${formatSize(file.bytes)}) is ${VERBS[verb] ?? "moved aside"}`,
  );
  return {
    summary: `clear ${listOf(place.paths, 20)} of ${target.service.name}${onHost(target)}${saved ? "" : ", with no copy"}`,
    effect: lines.join("\n"),
    effectVaries: true,
    ask: saved
      ? await whyNotClear(target, place, files)
      : `there is no room for a copy of ${formatSize(bytes)}, so it cannot be undone`,
    undo: saved ? undo : {},
    bytes: saved ? bytes : 0,
    run: (id) => applyEdits(target, { id, undo }).then(() => `${lines.join("; ")}.`),
  };
}
