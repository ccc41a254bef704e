import type { Scope } from "../../plan/scope.ts";
import { wildcard } from "../../text/words.ts";
import { denyListOf, settingWith } from "../deny-list.ts";
import { IN_CONTAINER, type Judge } from "./judge.ts";
import { neverAllowed } from "./never.ts";
import { programOf, whyNotRead } from "./reads.ts";

const MAX_LENGTH = 8000;

type Classified =
  /** `files` are those whose content it prints. */
  | { type: "read"; files: string[] }
  | { type: "never"; reason: string; malformed?: boolean }
  | { type: "unlisted"; reason: string };

/** The watchdog adds sudo itself where it is needed. */
export function withoutSudo(argv: string[]): string[] {
  const rest = argv[0] === "sudo" ? argv.slice(argv[1] === "-n" ? 2 : 1) : argv;
  return rest[0] && !rest[0].startsWith("-") ? rest : argv;
}

/** In an operator's pattern, `*` stands for part of one argument, and never for a flag. */
const matchesPattern = (pattern: string[], argv: string[]) =>
  pattern.length === argv.length &&
  pattern.every((part, i) => wildcard(part, argv[i] ?? "") && (part.startsWith("-") || !argv[i]?.startsWith("-")));

interface Reading {
  /** Why it is not a read, if it is not. */
  reason?: string;
  /** Why nobody may approve it, if so. */
  forbidden?: string;
  files: string[];
}

function judgeAsRead(argv: string[], host: string, scope: Scope): Reading {
  const reading: Reading = { files: [] };
  const judge = (words: string[], place: string, isOwnPlace: boolean): string | undefined => {
    if (place === IN_CONTAINER && /^(docker|podman)/.test(programOf(words[0] ?? "")))
      return "docker inside a container is not a read";
    const forbid: Judge["forbid"] = (reason) => {
      reading.forbidden ??= reason;
    };
    return whyNotRead(words, {
      scope,
      host: place,
      forbid,
      reads(path) {
        forbid(scope.refusesFile(path));
        if (isOwnPlace) reading.files.push(path);
      },
      wrapped: (inner) => judge(inner, place, isOwnPlace),
      inContainer: (inner) => judge(inner, IN_CONTAINER, false),
    });
  };
  reading.reason = judge(argv, host, true);
  return reading;
}

/** The entry of the operator's deny list that a command falls under. One that merely reads the words does not. */
function disallowedBy(argv: string[], isRead: boolean, scope: Scope): string | undefined {
  const line = argv.map(programOf).join(" ");
  const wrapsAnother = /^(sudo|timeout) | exec /.test(line);
  return denyListOf(scope.config, scope.tier).find((entry) => {
    const prefix = /^Bash\((.*?)(?::?\*)?\)$/.exec(entry)?.[1];
    if (prefix === undefined) return entry === "Bash";
    const isInside = ` ${line.replace(/[;&|("'`]/g, " ")}`.includes(` ${prefix}`);
    return line.startsWith(prefix) || (isInside && (!isRead || wrapsAnother));
  });
}

export function classify(argv: string[], host: string, scope: Scope, declared = false): Classified {
  const never = (reason: string) => ({ type: "never" as const, reason });
  const malformed = (reason: string) => ({ ...never(reason), malformed: true });
  if (argv.join(" ").length > MAX_LENGTH) return malformed(`a command has at most ${MAX_LENGTH} characters`);
  if (!argv[0] || /^-|=/.test(argv[0]) || argv.some((word) => word.includes("\0")))
    return malformed("the first argument must be a program's name");
  const { reason, forbidden, files } = judgeAsRead(argv, host, scope);
  const disallowed = disallowedBy(argv, !reason, scope);
  if (disallowed) return never(`${settingWith(disallowed, scope.config, scope.tier)} has ${disallowed}`);
  if (forbidden && !declared) return never(forbidden);
  if (!reason && !declared) return { type: "read", files };
  const refusal = reason && neverAllowed(argv, { scope, host, declared });
  if (refusal) return never(refusal);
  const added = scope.plan.reads.some((pattern) => matchesPattern(pattern, argv));
  return added && !declared
    ? { type: "read", files: argv.slice(1).filter((word) => /^\/(?!dev\/)/.test(word)) }
    : { type: "unlisted", reason: reason ?? "it is an action" };
}
