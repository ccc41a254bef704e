import { succeeded } from "../../../system/program.ts";
import { formatSize } from "../../../text/units.ts";
import { clip, listOf, shellWords } from "../../../text/words.ts";
import { kindOfFile } from "../../file-kinds.ts";
import type { FileRepairRequest, Repair } from "../../runtime.ts";
import { ForbiddenRepair } from "../../runtime.ts";
import type { DockerService } from "../service.ts";
import { onHost } from "../service.ts";
import { whyNotClear } from "./clear.ts";
import type { FileEdit } from "./edits.ts";
import { applyEdits, undoFor } from "./edits.ts";
import type { FileDifference } from "./on-copy.ts";
import { copyOf, discardTrial, tryOnCopy } from "./on-copy.ts";
import type { Place } from "./place.ts";
import { findPlace, whyMaybeRepo, whyShared } from "./place.ts";
import { MAX_LISTED, surveyFiles } from "./survey.ts";

/** The checkers that know where their own format is torn. Only the image's own program counts, not one in a mount. */
const CHECKER = /^(\/usr(\/local)?\/bin\/)?(redis|valkey|keydb)-check-aof$/;
/** Any other program runs unapproved too, and could print a key in a form that no mask knows. */
const MAY_SPEAK = /^(\/usr\/[\w/]*\/)?[\w-]*(check|repair|recover|resetwal)[\w-]*$/;
const ITS_FORMAT = /\.aof$/;
const MAX_CUT = 65_536;

const isFile = (entry: FileDifference["before"]) => entry?.type === "regular file";
const isRemoval = ({ before, after }: FileDifference) => !after && (isFile(before) || before?.type === "socket");
const lostBytes = ({ before, after }: FileDifference) => (before?.bytes ?? 0) - (after?.bytes ?? 0);

function describe(difference: FileDifference): string {
  const { path, before, after, onlyCut, cutZeros } = difference;
  if (!before) return `${path} is added (${formatSize(after?.bytes ?? 0)})`;
  if (!after) return `${path} is removed (${formatSize(before.bytes)})`;
  const zeros = cutZeros ? `, of which ${cutZeros} are zero bytes` : "";
  if (onlyCut) return `${path} loses its last ${lostBytes(difference)} of ${before.bytes} bytes${zeros}`;
  const state = ({ bytes, owner, mode }: typeof before) => `${bytes} bytes, owner ${owner}, mode ${mode}`;
  return `${path} ${before.hash === after.hash ? "keeps its content" : "is rewritten"}: ${state(before)} → ${state(after)}`;
}

function checkGrantsNothing(differences: FileDifference[]): void {
  for (const { path, after } of differences) {
    if (after && !isFile(after) && after.type !== "directory")
      throw new ForbiddenRepair(`it makes ${path} a ${after.type}`);
    if (after && isFile(after) && Number.parseInt(after.mode, 8) & 0o6000)
      throw new ForbiddenRepair(`it makes ${path} a setuid or setgid program`);
  }
}

function whyNotCut([cut, ...others]: FileDifference[], { argv, cutBefore }: FileRepairRequest): string | undefined {
  if (!cut?.onlyCut || others.length || !CHECKER.test(argv[0] ?? "") || !ITS_FORMAT.test(cut.path))
    return "code cannot tell that this loses no data";
  const [bytes = 0, zeros = 0] = [cut.before?.bytes, cut.cutZeros];
  if (lostBytes(cut) > MAX_CUT) return "it cuts over 64 KB, which may be more than a torn end";
  if (lostBytes(cut) - zeros > (bytes - zeros) / 4)
    return "it cuts over a quarter of the file, which may be more than a torn end";
  return cutBefore ? "an end has been cut once in this incident already" : undefined;
}

async function whyAsk(target: DockerService, place: Place, differences: FileDifference[], request: FileRepairRequest) {
  if (differences.every(isRemoval) && differences.length <= 20) {
    const removed = { ...place, paths: differences.map(({ path }) => path) };
    const { files } = await surveyFiles(target, removed, 0);
    const data = files.find((file) => kindOfFile(file) === "data");
    if (data) throw new ForbiddenRepair(`it removes ${data.fullPath}, which is the service's data`);
    return whyNotClear(target, removed, files);
  }
  return whyNotCut(differences, request) ?? (await whyShared(target, place)) ?? whyMaybeRepo(target, place);
}

function editsFor(target: DockerService, { paths }: Place, differences: FileDifference[]): FileEdit[] {
  if (differences.length > 20 || !differences.every((one) => one.onlyCut || isRemoval(one)))
    return paths.map((path, n) => ({ verb: "swap", path, value: copyOf(target, n) }));
  return differences.map(({ path, after }) =>
    after ? { verb: "cut", path, value: String(after.bytes) } : { verb: "remove", path },
  );
}

/** The program runs twice: now, to show what it does, and again on a fresh copy once the service has stopped. */
export async function planRepairFiles(
  target: DockerService,
  request: FileRepairRequest,
  allowed: number,
): Promise<Repair> {
  const { argv, signal } = request;
  const place = await findPlace(target, request.paths);
  const { files, room } = await surveyFiles(target, place, allowed);
  const bytes = files.reduce((sum, file) => sum + file.bytes, 0);
  if (bytes > room || files.some(({ contents }) => contents.length >= MAX_LISTED))
    throw new Error(
      `a copy of ${listOf(place.paths)} (${formatSize(bytes)}) is too large; name only the damaged files`,
    );
  const { output, differences } = await tryOnCopy(target, place, argv, signal).finally(() => discardTrial(target));
  const printed = clip(`${output.stdout}\n${output.stderr}`.trim(), 1500);
  const said = MAY_SPEAK.test(argv[0] ?? "") ? printed : "(only a checker's output is shown)";
  if (!succeeded(output))
    throw new Error(`on the copy it ${output.failure ?? `ended with status ${output.code}`}: ${said}`);
  if (!differences.length) throw new Error(`it changed nothing in the copy, and said: ${said || "nothing"}`);
  checkGrantsNothing(differences);
  const effect = differences.map(describe).join("\n");
  const undo = undoFor(place, editsFor(target, place, differences), true);
  const repeat = async () => {
    const again = await tryOnCopy(target, place, argv, signal);
    if (!succeeded(again.output) || again.differences.map(describe).join("\n") !== effect)
      throw new Error("with the service stopped, the program had another effect, so nothing was changed");
  };
  return {
    summary: `repair ${listOf(place.paths, 20)} of ${target.service.name}${onHost(target)} with: ${shellWords(argv)}`,
    effect: clip(effect, 3000),
    ask: await whyAsk(target, place, differences, request),
    undo: { ...undo, cuts: differences.some(({ onlyCut }) => onlyCut) },
    bytes,
    async run(id) {
      await applyEdits(target, { id, undo }, repeat).finally(() => discardTrial(target));
      return `${clip(effect, 1000)}.`;
    },
  };
}
