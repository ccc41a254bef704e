import { posix } from "node:path";
import type { Scope } from "../../plan/scope.ts";
import { hostnameIn } from "../../text/addresses.ts";
import { type Phrase, phrasesOf, wholeLineOf } from "./phrases.ts";
import { rules } from "./rules.ts";

interface Setting {
  scope: Scope;
  host: string;
  /** The operator wrote it, in an action block. */
  declared: boolean;
}

const DISPOSABLE =
  /(^|\/)\.?(logs?|cache[sd]?|te?mp|transcodes?|thumbnails|journal)(\/|$)|\.(log(\.\w+)*|pid|lock|sock|tmp)$/i;
const DATA =
  /(^|\/)(\w*data\w*|db|databases?|volumes?|postgres\w*|mysql|mariadb|mongo\w*|redis|uploads?|backups?|media|photos|library)(\/|$)|\.(db|sqlite3?|rdb|aof|ibd)$/i;
const WRITERS = /(^| )(rm|mv|cp|ln|tee|touch|chmod|chown|sed|dd|install|truncate|mkdir|rsync|git|>)( |$)/;
const NETWORK_SET_UP =
  /^\/etc\/(ssh|sudoers|resolv\.conf|hosts|nsswitch\.conf|ufw|iptables|nftables|firewalld|netplan|network|systemd\/(resolved|network)|dnsmasq|bind|unbound|passwd|pam\.d)|authorized_keys/;

function deletesData({ words, text }: Phrase, { declared }: Setting): string | undefined {
  const names = text.split(" ");
  const finds = names.includes("find") && /-delete|\b(rm|shred|unlink)\b/.test(text);
  const at = finds
    ? names.indexOf("find")
    : names.findIndex(
        (name, i) =>
          /^(rm|shred|unlink|rmdir|mv|truncate|rsync)$/.test(name) &&
          !/^(docker|podman|compose|docker-compose|container|image|network|pod|builder|buildx)$/.test(
            names[i - 1] ?? "",
          ),
      );
  if (/\b(rmtree|rmSync|remove_tree|rm_rf)\b/.test(text)) return "that deletes a folder";
  if (at < 0 || (names[at] === "rsync" && !text.includes("--del"))) return undefined;
  const rest = words.slice(at + 1);
  const firstFlag = rest.findIndex((word) => word.startsWith("-"));
  const operands = (finds ? rest.slice(0, Math.max(0, firstFlag)) : rest).filter((word) => !/^-|^\d+$|^>$/.test(word));
  const targets = (names[at] === "mv" ? operands.slice(0, -1) : operands).map((path) => posix.normalize(path));
  const sweeping = finds || names[at] === "rsync" || rest.some((word) => /^-[a-zA-Z]*[rR]|^--r|\*/.test(word));
  const precious = (path: string) =>
    DATA.test(
      path
        .split("/")
        .slice(path.split("/").findLastIndex((part) => DISPOSABLE.test(part)) + 1)
        .join("/"),
    ) ||
    (!DISPOSABLE.test(path) && sweeping && (!declared || path.split("/").filter(Boolean).length <= 2));
  const lost = targets.find(precious) ?? (sweeping && !targets.length ? "whatever it is given" : undefined);
  return lost && `${lost} may be a service's data; only logs, caches and temporary files may be cleared`;
}

function touchesPath({ text, paths }: Phrase, { scope, declared }: Setting): string | undefined {
  for (const path of paths) {
    const writes = !declared || WRITERS.test(text);
    if (scope.isOwnState(path)) return `${path} is the watchdog's own state`;
    if (scope.isInRepos(path) && writes) return "the repos are read-only; use read_file to read them";
    if (NETWORK_SET_UP.test(path) && writes)
      return `${path} is part of the SSH, firewall or DNS set-up, which only a listed read such as cat may touch`;
    if (!declared && !path.startsWith("/dev/") && scope.refusesFile(path)) return scope.refusesFile(path);
  }
  return undefined;
}

function leavesInventory({ words, text }: Phrase, { scope, host, declared }: Setting): string | undefined {
  const names = text.split(" ");
  const at = names.findIndex((name) => /^(ssh|scp|sftp|rsync|curl|wget|nc|ncat|socat|telnet|ftp)$/.test(name));
  const copies = /^(scp|rsync)$/.test(names[at] ?? "");
  const operands =
    at < 0
      ? []
      : words
          .slice(at + 1)
          .filter((word, i) => !/^[-/.@>]|^\d+$/.test(word) && !/^-[A-Za-z]*[HXdoilpuwAF]$/.test(words[at + i] ?? ""));
  const targets = [
    ...words.flatMap(
      (word) => /[a-z]+:\/\/\S+/i.exec(word)?.[0] ?? /\/dev\/(?:tcp|udp)\/([^/]+)/.exec(word)?.[1] ?? [],
    ),
    ...(copies
      ? operands.filter((word) => word.includes(":")).map((word) => word.split(":")[0] ?? "")
      : operands.slice(0, 1)),
  ];
  for (const target of targets) {
    const port = Number(/:(\d+)(\/|$)/.exec(target)?.[1]) || undefined;
    const refusal =
      /^https?:/i.test(target) && !target.includes("@")
        ? scope.refusesUrl(target, host)
        : scope.refusesAddress(hostnameIn(target) ?? target, port, host);
    // An address that the operator wrote into an action is one that the repo names.
    if (refusal && (!declared || refusal.code === "own_api")) return refusal.reason;
  }
  return undefined;
}

function touchesSelf({ words, text }: Phrase, { scope }: Setting): string | undefined {
  const own = /\b(docker|podman)\b/.test(text) && words.some((word) => scope.isOwnContainer(word.split(":")[0]));
  const killed =
    /(^| )kill /.test(text) && words.some((word) => word === String(process.pid) || word === String(process.ppid));
  return own || killed ? "that touches the watchdog itself" : undefined;
}

/** Why nobody may run this, not even with approval. It is asked only of commands that are not reads. */
export function neverAllowed(argv: string[], setting: Setting): string | undefined {
  const patterns = rules().never.filter(({ evenDeclared }) => evenDeclared || !setting.declared);
  for (const phrase of phrasesOf(argv)) {
    const reason =
      patterns.find(({ match }) => match.test(phrase.text))?.because ??
      touchesSelf(phrase, setting) ??
      touchesPath(phrase, setting) ??
      deletesData(phrase, setting) ??
      leavesInventory(phrase, setting);
    if (reason) return reason;
  }
  const line = wholeLineOf(argv);
  return (
    patterns.find(({ match, acrossPipes }) => acrossPipes && match.test(line.text))?.because ??
    touchesSelf(line, setting)
  );
}
