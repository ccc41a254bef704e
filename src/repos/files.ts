import { constants } from "node:fs";
import { open, readdir, realpath, stat } from "node:fs/promises";
import { join, sep } from "node:path";
import { decode } from "../text/decode.ts";
import { formatSize } from "../text/units.ts";
import { codeOf } from "../text/words.ts";
import { FileError, type Warning } from "./source.ts";

const MAX_FILE_BYTES = 2_000_000;
const MAX_FILES = 50_000;

const NEVER_READ = new Set([".git", "node_modules", ".venv", "venv", "__pycache__", ".terraform", ".cache"]);

export const isInside = (root: string, path: string): boolean =>
  path === root || path.startsWith(root.endsWith(sep) ? root : root + sep);

export async function readText(path: string, guessed?: () => void): Promise<string> {
  // Without O_NONBLOCK, opening a named pipe waits for a writer for ever.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch((error) => {
    throw new FileError(codeOf(error) === "ENOENT" ? "does not exist" : `cannot be read (${codeOf(error)})`);
  });
  try {
    const info = await file.stat();
    if (!info.isFile()) throw new FileError("is not a regular file");
    if (info.size > MAX_FILE_BYTES) {
      throw new FileError(`is ${formatSize(info.size)}, over the limit of ${formatSize(MAX_FILE_BYTES)}`);
    }
    return decode(await file.readFile(), guessed);
  } finally {
    await file.close();
  }
}

/** The text of a file that is to be understood. One in the middle of a merge would be misread. */
export async function readSettled(path: string, file: string, warnings: Warning[]): Promise<string> {
  const message = "is not UTF-8, so it is read as Windows-1252. If names look wrong, save it as UTF-8";
  const text = await readText(path, () => warnings.push({ file, message }));
  const conflict = /^<{7} /m.exec(text);
  if (conflict)
    throw new FileError("holds an unresolved merge conflict", text.slice(0, conflict.index).split("\n").length);
  return text;
}

/** Every regular file under `root`, shallow ones first. Links count only while they stay inside `root`. */
export async function listFiles(root: string, name: string, warnings: Warning[]): Promise<string[]> {
  const files: string[] = [];
  const folders = [""];
  const linked = new Set<string>();
  for (const folder of folders) {
    const entries = await readdir(join(root, folder), { withFileTypes: true }).catch((error) => {
      warnings.push({ file: join(name, folder), message: `cannot be listed (${codeOf(error)})`, broken: true });
      return [];
    });
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      if (NEVER_READ.has(entry.name)) continue;
      const path = join(folder, entry.name);
      if (entry.isFile()) files.push(path);
      else if (entry.isDirectory()) folders.push(path);
      else if (entry.isSymbolicLink()) {
        const target = await realpath(join(root, path)).catch(() => undefined);
        if (!target || !isInside(root, target)) continue;
        const info = await stat(target).catch(() => undefined);
        if (info?.isFile()) files.push(path);
        // Any other linked folder is listed under its own name already.
        else if (info?.isDirectory() && path.startsWith(".claude-ops") && !linked.has(target)) {
          linked.add(target);
          if (!isInside(target, join(root, folder))) folders.push(path);
        }
      }
      if (files.length + folders.length > MAX_FILES) {
        warnings.push({ file: name, message: `has over ${MAX_FILES} files; the deepest ones are not read` });
        return files;
      }
    }
  }
  return files;
}
