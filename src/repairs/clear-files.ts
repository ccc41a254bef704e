import { z } from "zod";
import type { RuntimeFact } from "../runtime/facts.ts";
import { kindOfFile } from "../runtime/file-kinds.ts";
import type { MountedPaths, SurveyedFile } from "../runtime/files.ts";
import { LOG_END, MAX_LISTED } from "../runtime/files.ts";
import type { FileEdit, FilesStep } from "../runtime/steps.ts";
import { formatSize } from "../text/units.ts";
import { listOf } from "../text/words.ts";
import type { Located } from "./file-steps.ts";
import { fileSteps, paths, planOnFiles } from "./file-steps.ts";
import { mayRepairContainer, withDocker } from "./reach.ts";
import { defineRepair, why } from "./repair.ts";

const OUTCOMES = { trim: `emptied but for its last ${formatSize(LOG_END)}`, empty: "emptied", remove: "moved aside" };

function verbFor(file: SurveyedFile): keyof typeof OUTCOMES {
  if (file.type === "folder") return "empty";
  return kindOfFile(file) === "log" ? "trim" : "remove";
}

/** What decides whether these files may be cleared. */
export async function factsOfClearing(
  place: MountedPaths,
  files: SurveyedFile[],
  hasCopy: boolean,
): Promise<RuntimeFact[]> {
  const facts = files.map(
    (file): RuntimeFact => ({
      type: "file",
      path: file.fullPath,
      kind: kindOfFile(file),
      isWholeMount: file.fullPath === place.mount.Destination && file.type === "folder",
      isCrowded: file.contents.length >= MAX_LISTED,
      hasCopy,
    }),
  );
  const lock = files.find((file) => kindOfFile(file) === "lock");
  if (lock && place.isRunningDatabase) facts.push({ type: "running_database", lock: lock.fullPath });
  if (lock) facts.push({ ...(await place.users()), forLock: true });
  return [...facts, ...(await place.gitHistory())];
}

async function propose(place: Located, allowed: number) {
  const { files, room } = await place.survey(place.paths, allowed);
  const odd = files.find((file) => file.type === "other" && kindOfFile(file) !== "data");
  if (odd) throw new Error(`${odd.fullPath} is not a file, a folder or a socket`);
  const bytes = files.reduce((sum, file) => sum + (verbFor(file) === "trim" ? file.packedBytes : file.bytes), 0);
  const saved = bytes <= room;
  const edits = files.map((file): FileEdit => ({ verb: verbFor(file), path: file.fullPath, saved }));
  const stops = files.some((file) => ["lock", "unknown"].includes(kindOfFile(file)));
  const describe = (file: SurveyedFile) =>
    `${file.fullPath} (${kindOfFile(file)}, ${formatSize(file.bytes)}) is ${OUTCOMES[verbFor(file)]}`;
  return {
    summary: `clear ${listOf(place.paths, 20)} of ${place.owner}${saved ? "" : ", with no copy"}`,
    effect: files.map(describe).join("\n"),
    effectVaries: true,
    facts: [{ type: "copy" as const, bytes, room }, ...(await factsOfClearing(place, files, saved))],
    keeps: saved ? bytes : undefined,
    step: { type: "files", mount: place.mount, edits, stops } satisfies FilesStep,
  };
}

export const clearFiles = defineRepair({
  name: "clear_files",
  description:
    "In one writable mount: move aside stale lock, PID and socket files and temporary files, empty a cache or temp folder, or empty a log file but for its end. It stops the service for a lock, and starts it if it is down. Code checks what each file is, and keeps a copy on another volume; what may be data asks the operator.",
  tier: 2,
  charge: "other",
  input: { service: z.string(), paths, why },
  worksOn: mayRepairContainer,
  brief: () => "clear_files (locks, logs, caches)",
  deniedWith: withDocker("clear_files"),
  plan: (input, context) => planOnFiles<FilesStep>(input, context, (place) => propose(place, context.changes.room())),
  ...fileSteps,
});
