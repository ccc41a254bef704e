import { existsSync } from "node:fs";
import { readdir, realpath, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { bundled } from "../config/config.ts";
import { type Fields, textOf } from "../text/shapes.ts";
import { codeOf, oneLine, shortHash } from "../text/words.ts";
import type { AppFiles, BriefLocks, Installer, KnownApp } from "./apps.ts";
import { appFilesIn, appsIn, briefLocksIn, installersIn } from "./apps.ts";
import { type Block, readBlocks } from "./blocks.ts";
import type { Corrections } from "./corrections.ts";
import { coversPath, readCorrections } from "./corrections.ts";
import { readSettled, readText } from "./files.ts";
import { Quota } from "./limits.ts";
import { listFiles } from "./listing.ts";
import { type Manifest, readManifest } from "./manifest.ts";
import { parseMarkdown } from "./markdown.ts";
import { type McpServer, readMcpConfig } from "./mcp-config.ts";
import { brokenFile, type Warning } from "./source.ts";

export const BUILT_IN = "built-in";

const MANIFEST = /^claude-ops\.md$/i;
const RUNBOOK = /^\.claude-ops\/(check|playbook|skill)s\/.*\.md$/i;
const MCP_CONFIG = /^\.claude-ops\/mcp\.json$/i;

export interface Runbook {
  type: "check" | "playbook" | "skill" | "manifest";
  repo: string;
  /** The file's name without `.md`. */
  name: string;
  file: string;
  title: string;
  text: string;
  hash: string;
  /** What is left without headings, tables and blocks. */
  prose: string;
  blocks: Block[];
  apps: KnownApp[];
  appFiles: AppFiles[];
  installers: Installer[];
  briefLocks: BriefLocks[];
}

/** The service that a probe of this runbook is about. */
export const serviceOfProbe = (fields: Fields, runbook: Runbook): string =>
  textOf(fields.service) ?? textOf(fields.container) ?? runbook.name;

export const servicesProbedIn = (runbook: Runbook): string[] =>
  runbook.blocks.flatMap(({ type, fields }) => (type === "probe" ? serviceOfProbe(fields, runbook) : []));

export interface Repo {
  name: string;
  /** With links resolved. */
  path: string;
  files: string[];
  manifest?: Manifest;
  /** The manifest is one of them: it may hold blocks too. */
  runbooks: Runbook[];
  mcpServers: McpServer[];
  corrections: Corrections;
  quota: Quota;
  warnings: Warning[];
}

/** What a repo says to the watchdog itself, in these of its files. */
async function readOwnFiles(name: string, path: string, files: string[]): Promise<Repo> {
  const [warnings, quota]: [Warning[], Quota] = [[], new Quota()];
  const repo: Omit<Repo, "corrections"> = { name, path, files, runbooks: [], mcpServers: [], quota, warnings };
  const folder = name === BUILT_IN ? /^(check|playbook)s\/.*\.md$/ : RUNBOOK;
  for (const relative of files) {
    if (quota.spent) break;
    const file = `${name}/${relative}`;
    const type = MANIFEST.test(relative) ? "manifest" : folder.exec(relative)?.[1]?.toLowerCase();
    try {
      if (MCP_CONFIG.test(relative)) {
        const origin = { source: name, file, folder: path };
        repo.mcpServers = readMcpConfig(await readSettled(join(path, relative), file, warnings), origin, warnings);
      } else if (type && !/^readme\.md$/i.test(basename(relative))) {
        const text = await readSettled(join(path, relative), file, warnings);
        quota.take("characters of text", text.length);
        const markdown = parseMarkdown(text, quota);
        const stem = basename(relative).slice(0, -3);
        if (type === "manifest") repo.manifest = readManifest(markdown, file, warnings);
        repo.runbooks.push({
          type: type as Runbook["type"],
          repo: name,
          name: stem,
          file,
          title: markdown.title ?? stem,
          text,
          hash: shortHash(text),
          prose: markdown.prose,
          apps: appsIn(markdown),
          appFiles: appFilesIn(markdown),
          installers: installersIn(markdown),
          briefLocks: briefLocksIn(markdown),
          blocks: readBlocks(markdown, file, warnings, quota),
        });
      }
    } catch (error) {
      warnings.push(brokenFile(file, error));
    }
  }
  const blocks = repo.runbooks.flatMap((runbook) => runbook.blocks);
  return { ...repo, corrections: readCorrections(blocks, warnings) };
}

// Its runbooks come first, since they may name folders that are not to be entered.
async function readRepo(name: string, path: string): Promise<Repo> {
  const own = await listFiles(path, name, (folder) => !/^\.claude-ops(\/|$)/i.test(folder), []);
  const repo = await readOwnFiles(name, path, own);
  repo.files = await listFiles(path, name, (folder) => coversPath(repo.corrections.ignore, folder), repo.warnings);
  const message =
    "is not read. The names are CLAUDE-OPS.md, .claude-ops/mcp.json, and *.md in .claude-ops/checks, playbooks and skills";
  for (const file of misplaced(repo.files).slice(0, 5)) repo.warnings.push({ file: `${name}/${file}`, message });
  return repo;
}

/** Files that were surely meant for the watchdog, under a name that it does not read. */
function misplaced(files: string[]): string[] {
  const near = [
    /^\.?claude.?ops\.(md|markdown|txt)[^/]*$/i,
    /^\.claude.?ops\/(.*\.md|\.?mcp\.json.?|checks?\/.*\.(ya?ml|txt|markdown))$/i,
    // Unless it is a copy of the watchdog itself.
    ...(files.includes("claude-ops/Dockerfile") ? [] : [/^claude.?ops\/(check|playbook|skill)s?\/.*\.md$/i]),
  ];
  const read = [MANIFEST, RUNBOOK, MCP_CONFIG, /\/readme\.md$/i];
  return files.filter((file) => near.some((name) => name.test(file)) && !read.some((name) => name.test(file)));
}

const OWN_MARKS = [".git", "CLAUDE-OPS.md", ".claude-ops"];
const REPO_MARK = /^(\.git|claude-ops\.md|\.claude-ops|ansible\.cfg|(docker-)?compose\.ya?ml|kustomization\.ya?ml)$/i;

/** It has what only a repo has, and none of its folders does. */
function isOneRepo(folder: string, names: string[]): boolean {
  const holdsRepo = (name: string) => OWN_MARKS.some((mark) => existsSync(join(folder, name, mark)));
  return names.some((name) => REPO_MARK.test(name)) && !names.some(holdsRepo);
}

/** Every folder in `reposDir` that is not empty, in alphabetical order. If it is a repo itself, only that. */
export async function readRepos(reposDir: string, warnings: Warning[], isRepo = false): Promise<Repo[]> {
  const names = await readdir(reposDir).catch((error): string[] => {
    if (codeOf(error) !== "ENOENT") warnings.push({ file: reposDir, message: `cannot be listed (${codeOf(error)})` });
    return [];
  });
  if (names.length && (isRepo || isOneRepo(reposDir, names)))
    return [await readRepo(basename(reposDir), await realpath(reposDir))];
  // The Helm chart's sync leaves these.
  for (const name of names.filter((entry) => /^\..+\.failed$/.test(entry))) {
    const problem = oneLine(await readText(join(reposDir, name)).catch(() => ""));
    warnings.push({
      file: name.slice(1, -".failed".length),
      message: `cannot be fetched from Git: ${problem}`,
      broken: true,
    });
  }
  const repos: Repo[] = [];
  for (const name of names.filter((entry) => !entry.startsWith(".")).sort((a, b) => a.localeCompare(b, "en"))) {
    const path = await realpath(join(reposDir, name)).catch(() => undefined);
    if (!path) warnings.push({ file: name, message: "is a link to something that does not exist here" });
    else if (name === BUILT_IN) warnings.push({ file: name, message: "is a reserved name; mount it under another" });
    else if ((await stat(path)).isDirectory()) {
      const repo = await readRepo(name, path);
      if (repo.files.length || repo.warnings.length) repos.push(repo);
    } else if (/^(claude-ops\.md|(docker-)?compose\.ya?ml)$/i.test(name)) {
      warnings.push({
        file: name,
        message: "is directly in the repos folder. Put each repo in a folder of its own there",
      });
    }
  }
  return repos;
}

/** The checks and playbooks that ship with the watchdog. */
export async function readBuiltIn(root = bundled("")): Promise<Repo> {
  const inside = async (folder: string) => (await readdir(join(root, folder))).map((file) => `${folder}/${file}`);
  return readOwnFiles(BUILT_IN, await realpath(root), [...(await inside("checks")), ...(await inside("playbooks"))]);
}

export async function readOperatorMcp(file: string | undefined, warnings: Warning[]): Promise<McpServer[]> {
  if (!file) return [];
  try {
    const origin = { source: "CLAUDEOPS_MCP_CONFIG", file, folder: dirname(file) };
    return readMcpConfig(await readSettled(file, file, warnings), origin, warnings);
  } catch (error) {
    warnings.push(brokenFile(file, error));
    return [];
  }
}
