import { posix } from "node:path";
import { anyWords, files, has, type Judge, type Parsed, type Rule, valuesOf } from "./rule.ts";

const DIGITS = "0123456789";

// A search through a whole tree would print the secret files in it. These trees are not where secrets are kept.
const SEARCHABLE =
  /^\/var\/log(\/|$)|^\/etc\/(nginx\/(conf\.d|sites-\w+)|systemd|cron\.\w+|logrotate\.d)(\/|$)|\/logs?(\/|$)/;

function grep(parsed: Parsed, judge: Judge): string | undefined {
  const operands = parsed.operands.slice(has(parsed, "-e", "--regexp") ? 0 : 1);
  const problem = files({ operands }, judge);
  if (!has(parsed, "-r", "--recursive")) return problem;
  const safe = operands.length && operands.every((path) => SEARCHABLE.test(posix.normalize(path)));
  return problem ?? (safe ? undefined : "grep -r is a read only in log and web-server folders; name the files");
}

const FIND_TESTS =
  /^-(i?name|i?path|i?regex|type|size|[acm](time|min)|newer(mt)?|user|group|perm|m(ax|in)depth|printf|links)$/;
const FIND_PLAIN = /^(-(print0?|ls|empty|xdev|mount|prune|not|o|a|or|and|readable|writable|nouser|depth|quit)|[!()])$/;

function find({ operands }: Parsed): string | undefined {
  const words = [...operands];
  while (words[0] && !/^[-!(]/.test(words[0])) words.shift();
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    if (FIND_TESTS.test(word)) words.shift();
    else if (!FIND_PLAIN.test(word)) return `${word} is not a part of find that is known to only read`;
  }
  return undefined;
}

function git({ operands }: Parsed, judge: Judge): string | undefined {
  const [verb = "", ...rest] = operands.slice(operands[0] === "-C" ? 2 : 0);
  // status, diff and show run the programs that a repository's own configuration names, and print secret files.
  if (!["log", "rev-parse", "describe"].includes(verb)) return "only git log, rev-parse and describe are reads";
  if (operands[0] === "-C" && judge.scope.isOwnState(operands[1] ?? "")) return "that is the watchdog's own state";
  const odd = rest.find(
    (word) =>
      word.startsWith("-") &&
      !/^(-n?\d*|--(oneline|stat|short|tags|abbrev-ref|name-only|(since|until|max-count)=.*|))$/.test(word),
  );
  return odd && `${odd} is not a flag that is known to only read`;
}

export const FILES: Rule[] = [
  {
    command: "ls",
    short: "laAhtrSdiRnF1LZsuc",
    long: "all human-readable full-time color? sort= time-style=",
    check: anyWords,
    allows: ["ls -lah /srv"],
    refuses: ["ls --hyperlink"],
  },
  {
    command: "stat",
    short: "Lftc:",
    long: "format= file-system",
    check: anyWords,
    allows: ["stat -c %s /srv/x"],
    refuses: ["stat --x"],
  },
  {
    command: "readlink|realpath|namei|getfacl",
    short: "felm",
    check: anyWords,
    allows: ["namei -l /srv/x"],
    refuses: ["getfacl --restore=x"],
  },
  {
    command: "du",
    short: "shcxakmbd:t:",
    long: "max-depth= summarize human-readable apparent-size inodes threshold= exclude=",
    check: anyWords,
    allows: ["du -xh --max-depth=1 /var"],
    refuses: ["du --files0-from=/etc/shadow", "du -X /etc/shadow"],
  },
  {
    command: "cat|zcat|tac",
    short: "n",
    check: files,
    allows: ["cat /etc/fstab", "cat /proc/meminfo"],
    refuses: ["cat /etc/shadow", "cat /proc/1/environ", "cat .ssh/id_rsa", "cat /etc/../etc/shadow"],
  },
  // Without -c and -o: a cut in the middle of a line takes a secret away from the name that it is masked by.
  {
    command: "head|tail",
    short: `qvn:${DIGITS}`,
    long: "lines=",
    check: files,
    allows: ["tail -n 100 /var/log/syslog", "head -20 /etc/fstab"],
    refuses: ["tail -f /var/log/syslog", "tail -c 9 /etc/x", "head /root/.ssh/id_ed25519"],
  },
  {
    command: "wc",
    short: "lcwm",
    check: files,
    allows: ["wc -l /var/log/syslog"],
    refuses: ["wc --files0-from=/etc/shadow"],
  },
  {
    command: "file",
    short: "biL",
    check: anyWords,
    allows: ["file /srv/x"],
    refuses: ["file -C", "file -f /etc/shadow"],
  },
  {
    command: "md5sum|sha256sum|sha1sum",
    check: files,
    allows: ["sha256sum /etc/fstab"],
    refuses: ["md5sum -c /etc/shadow"],
  },
  {
    command: "diff",
    short: "uq",
    check: (p, j) =>
      files(p, j) ??
      (p.operands.every((path) => /\.\w+$/.test(path)) ? undefined : "diff is a read only for two named files"),
    allows: ["diff -u /etc/a.conf /etc/b.conf"],
    refuses: ["diff -r /root /tmp", "diff /srv/a /srv/b"],
  },
  {
    command: "sort",
    short: "rnhuk:t:",
    check: files,
    allows: ["sort -rn /var/log/x"],
    refuses: [
      "sort -o /etc/x /tmp/y",
      "sort -ro/etc/x /tmp/y",
      "sort --out=/etc/x /tmp/y",
      "sort --compress-program=sh /tmp/y",
    ],
  },
  {
    command: "grep|egrep|fgrep|zgrep",
    short: "ivnclLrEFwxHhsqaIe:m:A:B:C:",
    long: "ignore-case invert-match line-number count recursive extended-regexp fixed-strings color? regexp= max-count= context= include=",
    check: grep,
    allows: ["grep -i error /var/log/syslog", "grep -rn oom /var/log", "grep -e DROP /var/log/kern.log"],
    refuses: [
      "grep -r . /root",
      "grep -r x",
      "grep -f /etc/shadow /etc/x",
      "grep -e x /etc/shadow",
      "grep -o x /etc/x",
      "grep -r x /var/log/../../home",
    ],
  },
  {
    command: "find",
    raw: true,
    check: find,
    allows: ["find /var/log -type f -size +100M", "find /srv -mmin -15 -ls"],
    refuses: [
      "find / -delete",
      "find / -exec id ;",
      "find / -fprint /etc/x",
      "find / -name x -okdir id ;",
      "find -files0-from /etc/shadow",
    ],
  },
  {
    command: "git",
    raw: true,
    check: git,
    allows: ["git -C /srv/app log --oneline -5"],
    refuses: ["git -c core.pager=sh log", "git log --output=/etc/x", "git log -p", "git pull"],
  },
  {
    command: "openssl x509",
    raw: true,
    check(parsed, judge) {
      const at = parsed.operands.indexOf("-in");
      const rest = parsed.operands.filter((_, i) => i !== at && i !== at + 1);
      const odd = rest.find((word) => !/^-(noout|text|dates|enddate|subject|issuer|fingerprint)$/.test(word));
      return at < 0 || odd
        ? "openssl x509 is a read only with -in and printing options"
        : files({ operands: parsed.operands.slice(at + 1, at + 2) }, judge);
    },
    allows: ["openssl x509 -in /etc/ssl/a.crt -noout -dates"],
    refuses: ["openssl x509 -in /etc/ssl/a.crt -out /etc/x", "openssl x509 -engine /tmp/x.so"],
  },
  {
    command: "nginx",
    short: "tvV",
    check: (p) => (valuesOf(p, "-t", "-v", "-V").length && !p.operands.length ? undefined : "that starts nginx"),
    allows: ["nginx -t"],
    refuses: ["nginx", "nginx -s stop", "nginx -tc /etc/shadow"],
  },
];
