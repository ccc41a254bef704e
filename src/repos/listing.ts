import type { Dirent } from "node:fs";
import { opendir, realpath, stat } from "node:fs/promises";
import { join } from "node:path";
import ignore, { type Ignore } from "ignore";
import { codeOf } from "../text/words.ts";
import { isInside, readText } from "./files.ts";
import type { Warning } from "./source.ts";

const MAX_FILES = 50_000;
const MAX_UNTRACKED = 5000;
const NEVER_READ = new Set([".git", "node_modules", ".venv", "venv", "__pycache__", ".terraform", ".cache"]);

interface Folder {
  path: string;
  /** The `.gitignore` files above it, each with the folder that it lies in. */
  rules: [string, Ignore][];
}

/** Which folders to leave alone, by their path in the repo. */
type Skip = (folder: string) => boolean;

/** At most one more than `most`, since a data folder may hold millions. */
async function entriesOf(path: string, most: number): Promise<Dirent[]> {
  const entries: Dirent[] = [];
  for await (const entry of await opendir(path, { bufferSize: 256 })) {
    if (!NEVER_READ.has(entry.name) && entries.push(entry) > most) break;
  }
  return entries.sort((a, b) => (a.name < b.name ? -1 : 1));
}

function rulesIn(text: string): Ignore {
  const patterns = text.split("\n").filter((line) => line.length < 200);
  return ignore({ allowRelativePaths: true }).add(patterns.slice(0, 2000));
}

function isUntracked({ path, rules }: Folder): boolean {
  const answers = rules.map(([base, rule]) => rule.test(`${path.slice(base ? base.length + 1 : 0)}/`));
  return Boolean(answers.findLast(({ ignored, unignored }) => ignored || unignored)?.ignored);
}

/**
 * Every regular file under `root`, shallow ones first. Links count only while they stay inside `root`. Folders that
 * Git ignores hold a service's data more often than its settings, so they come last and have a limit of their own.
 */
export async function listFiles(root: string, name: string, skip: Skip, warnings: Warning[]): Promise<string[]> {
  const files: string[] = [];
  const tracked: Folder[] = [{ path: "", rules: [] }];
  const untracked: Folder[] = [];
  const linked = new Set<string>();

  const typeOf = async (entry: Dirent, folder: string) => {
    if (!entry.isSymbolicLink()) return entry;
    const target = await realpath(join(root, folder, entry.name)).catch(() => undefined);
    const info = target && isInside(root, target) ? await stat(target).catch(() => undefined) : undefined;
    if (!target || !info?.isDirectory()) return info;
    // Any other linked folder is listed under its own name already.
    const wanted = join(folder, entry.name).startsWith(".claude-ops") && !isInside(target, join(root, folder));
    return wanted && !linked.has(target) && linked.add(target) ? info : undefined;
  };

  const walk = async (queue: Folder[], most: number, what: string) => {
    let left = most;
    for (const folder of queue) {
      const file = join(name, folder.path);
      const entries = await entriesOf(join(root, folder.path), left).catch((error) => {
        // A database keeps its folder to itself.
        if (queue === tracked) warnings.push({ file, message: `cannot be listed (${codeOf(error)})`, broken: true });
        return [];
      });
      left -= entries.length;
      const own = queue === tracked && entries.some((entry) => entry.name === ".gitignore");
      const patterns = own && (await readText(join(root, folder.path, ".gitignore")).catch(() => ""));
      const rules: Folder["rules"] = patterns ? [...folder.rules, [folder.path, rulesIn(patterns)]] : folder.rules;
      for (const entry of entries) {
        const inner = { path: join(folder.path, entry.name), rules };
        const type = await typeOf(entry, folder.path);
        if (type?.isFile()) files.push(inner.path);
        else if (type?.isDirectory() && !skip(inner.path))
          (queue === untracked || isUntracked(inner) ? untracked : tracked).push(inner);
      }
      if (left >= 0) continue;
      const message = `takes the repo past ${most.toLocaleString("en")} ${what}, so the rest of them are not read. Name data folders under "ignore" in a discovery block`;
      warnings.push({ file, message });
      return;
    }
  };

  await walk(tracked, MAX_FILES, "files");
  await walk(untracked, MAX_UNTRACKED, "files in folders that Git ignores");
  return files;
}
