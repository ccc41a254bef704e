// What a file has been proven to be. A name alone proves nothing: it can only add a doubt.
import { posix } from "node:path";
import { hasDatabaseName, hasLogName, isLock } from "./file-names.ts";

export interface FileFacts {
  /** As the container sees it. */
  path: string;
  type: "file" | "folder" | "socket" | "other";
  bytes: number;
  hardLinks: number;
  /** Its start and its end. */
  samples: Buffer[];
  /** For a folder, what it holds. */
  contents: string[];
  /** It is empty, or all zeros. */
  isBlank: boolean;
  /** It is, or lies in, a database's folder, a Git checkout, or a folder with a CACHEDIR.TAG. */
  marks: ("database" | "checkout" | "cache")[];
}

/** What others say of a file. */
export interface Testimony {
  /** The operator, or the table of apps, says that it may go. */
  isDisposable: boolean;
  /** The table of apps names it as this app's lock or flag. */
  isAppsLock: boolean;
  /** The end of the service's log. */
  log: string;
}

export type FileKind = "lock" | "empty" | "disposable" | "log" | "database" | "unknown";

const DATABASE_HEADER = /^(SQLite format 3|REDIS\d{4}|\xfebin|\*\d+\r\n\$\d+\r\n)/;
/** A database that is this one file has nothing left to damage once it is blank. */
const WHOLE_DATABASE = /\.(db|sqlite3?|rdb)$/i;
const RECORD_NAME = /journal|transaction|ledger|event|audit|commit|append|dump|backup/i;
const LOG_LINE = /\d\d:\d\d:\d\d|\b(trace|debug|info|notice|warn|warning|error|fatal)\b/i;
const MAX_LOCK = 1024;

function readsLikeLog(sample: Buffer): boolean {
  const text = sample.toString();
  const lines = text.split("\n").filter((line) => /^\S/.test(line));
  return !text.includes("\0") && lines.filter((line) => LOG_LINE.test(line)).length * 2 >= lines.length;
}

const isLog = ({ path, samples }: FileFacts) =>
  hasLogName(path) && !path.endsWith(".gz") && !RECORD_NAME.test(posix.basename(path)) && samples.every(readsLikeLog);

function names(log: string, name: string): boolean {
  const words = log.split(/[\s"'`=:,;()<>[\]]+/).map((word) => word.replace(/[./]+$/, ""));
  return name.includes(" ") ? log.includes(name) : words.includes(name);
}

/** An empty file with a dot before its name, or with no extension, is how programs leave a mark. */
function isNamedIn(log: string, { path, bytes }: FileFacts): boolean {
  const name = posix.basename(path);
  const mayBeMark = bytes === 0 && !/^[^.].*\.\w+$/.test(name);
  if (/\.(signal|flag)$/.test(name)) return false;
  return names(log, path) || (!mayBeMark && (names(log, name) || names(log, posix.dirname(path))));
}

function kindOfRegular(facts: FileFacts, { isAppsLock, log }: Testimony): FileKind | undefined {
  const { path, bytes, samples, marks, isBlank, hardLinks } = facts;
  const start = samples[0]?.toString("latin1") ?? "";
  const isPartOfDatabase = hasDatabaseName(path) && !(isBlank && WHOLE_DATABASE.test(path));
  if (isPartOfDatabase || DATABASE_HEADER.test(start)) return "database";
  if (bytes <= MAX_LOCK && (isAppsLock || isLock(path, start))) return "lock";
  if (hardLinks === 1 && !isBlank && isLog(facts)) return "log";
  if (marks.includes("database")) return "database";
  return isBlank && isNamedIn(log, facts) ? "empty" : undefined;
}

export function kindOfFile(facts: FileFacts, testimony: Testimony): FileKind {
  const { path, type, contents, marks } = facts;
  if (type === "socket") return "empty";
  const isDisposable = testimony.isDisposable || marks.includes("cache");
  const proven = type === "file" ? kindOfRegular(facts, testimony) : undefined;
  if (proven) return proven === "log" && isDisposable ? "disposable" : proven;
  if (type === "folder" && (marks.includes("database") || hasDatabaseName(path))) return "database";
  if (contents.some(hasDatabaseName)) return isDisposable ? "unknown" : "database";
  return isDisposable && type !== "other" ? "disposable" : "unknown";
}
