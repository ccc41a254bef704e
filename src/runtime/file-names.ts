/** Folders in which a file is a database's own, whatever it is called. */
const DATABASE_FOLDER =
  /(^|\/)(pg_(wal|xlog|xact|logical)|#innodb_redo|journal|appendonlydir|_?wal|leveldb|rocksdb)\//i;
/** Write-ahead logs and segments, which go by a number or by these names. */
const DATA_LOG =
  /(^|\/)(\d+\.log|[\w.-]*(wal|redo|aria_log|ib_logfile|binlog|-bin|-relay|commitlog|ddl_recovery|tc)([._-][\w.-]*|\d*)|log\.\d{6,})$/i;
const LOG =
  /\.(log|out|err)(\.\d{1,3}|[.-]\d{4}-?\d\d-?\d\d|\.old)?(\.gz)?$|(^|\/)logs?\/([^/]+\/)*[^/]+\.(txt|json|jsonl)(\.\d{1,3})?$/i;

/** Whether a file is named as logs are. That alone does not prove that it is one. */
export const hasLogName = (path: string): boolean =>
  LOG.test(path) && !DATA_LOG.test(path) && !DATABASE_FOLDER.test(path);

const DATABASE_FILE =
  /\.(db|sqlite3?|rdb|aof|ibd|frm|myd|myi|mai|mad|ldb|sst|wt|mdb|kdbx)$|-(wal|shm|journal)$|(^|\/)(\d+\.log|PG_VERSION|pg_control|ibdata\d|ib_logfile\d|aria_log[._]\w+|CURRENT|MANIFEST-\d+|[\w.-]+-bin\.(\d+|index)|binlog\.(\d+|index))$|(^|\/)(pg_(wal|xlog|xact)|appendonlydir|#innodb_redo)(\/|$)/;
const DATABASE_EXTENSION = /\.(db|sqlite3?|myd|myi|mai|mad)$/i;

export const hasDatabaseName = (path: string): boolean => DATABASE_FILE.test(path) || DATABASE_EXTENSION.test(path);

const LOCK_NAME = /\.(pid|lock|lck|flag)$|(^|\/)\.?(lock|pid|lockfile)$/i;
/** Such a flag says that something must not be done again. */
const MARKS_DONE = /install|setup|init|done|complete|migrat|configured/i;
const LOCK_FIELDS = /\b(pid|ppid|uid|host(name)?|time(stamp)?|date|started|created|locked|_?at|hash|id)\b/gi;
const TIMES =
  /\b(mon|tue|wed|thu|fri|sat|sun|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|utc|gmt)\b|\d[\dT:.+-]*Z/gi;

export const hasLockName = (path: string): boolean =>
  LOCK_NAME.test(path) && !MARKS_DONE.test(path.slice(path.lastIndexOf("/")));

/** It has a lock's name, and holds no more than a number, a time, a host or a hash. */
export function isLock(path: string, content: string): boolean {
  if (!hasLockName(path)) return false;
  // PostgreSQL adds its folders and its state.
  if (path.endsWith("/postmaster.pid") && /^-?\d+\n\//.test(content)) return true;
  const words =
    content
      .replace(LOCK_FIELDS, " ")
      .replace(TIMES, " ")
      .match(/[^\s\0"'{}:,=@]+/g) ?? [];
  const others = words.filter((word) => !/^([\dT.+-]+|[\da-f-]{8,})$/i.test(word));
  return words.length <= 12 && others.length <= 1 && others.every((word) => /^[a-z\d][a-z\d.-]{0,62}$/i.test(word));
}

const TEMPORARY =
  /^\/(tmp|run|var\/(tmp|run|lock|cache|log))\/|\.(tmp|temp|pyc|sock)$|(^|\/)(__pycache__|\.cache)(\/|$)/;

/** Logs, temporary files, and files that say only that a process runs. A database's file is none, wherever it lies. */
export const isTransient = (path: string): boolean =>
  !hasDatabaseName(path) && (hasLogName(path) || hasLockName(path) || TEMPORARY.test(path));

const SYSTEM_FOLDER = /^\/(etc|s?bin|lib\w*|usr\/(local\/)?(s?bin|lib\w*|etc|include)|var\/lib\/(dpkg|apt|ucf))\//;
/** Formats in which an app keeps its users or its state, in /etc too. */
const MAY_BE_RECORDS = /\.(jsonl?|ya?ml|toml|xml|[ct]sv|txt|dat|list)$/;
const PROGRAM = /\.([cm]?js|ts|py|rb|php|pl|sh|so|jar|html?|css|conf|cfg|ini|template)$/;

/** For a file that an image ships: whether it is a part of the software, which a new container should have as shipped. */
export const isProgramOrSetting = (path: string): boolean =>
  !hasDatabaseName(path) && !MAY_BE_RECORDS.test(path) && (SYSTEM_FOLDER.test(path) || PROGRAM.test(path));

/** Films and music. It is written so that `grep -E` reads it too. */
export const MEDIA_FILE = /\.(mkv|mp4|m4[abv]|avi|mov|wmv|mpe?g|m2ts|vob|webm|iso|flac|mp3|ogg|opus)$/i;
