// What a rule cannot say as data: the syntax that a few programs have of their own, and questions about the inventory.

import { posix } from "node:path";
import { LOCAL } from "../../discovery/inventory.ts";
import { saysThatItActs } from "../../plan/requests.ts";
import { has, type Parsed, valuesOf } from "./flags.ts";
import type { Judge } from "./judge.ts";

/** Says why this is not a read. */
type Check = (parsed: Parsed, judge: Judge) => string | undefined;

export function checkFiles(paths: string[], judge: Judge): string | undefined {
  for (const path of paths) judge.reads(path);
  const relative = paths.find((path) => !path.startsWith("/"));
  return relative === undefined ? undefined : `"${relative}" is not an absolute path`;
}

/** Takes a host, `host:port` or the folder of a local socket. */
export function checkAddress(target: string, judge: Judge): void {
  if (/^\/[\w./-]*$/.test(target)) return;
  const [, address = target, port] = /^([^:]+|\[.*\]):(\d+)$/.exec(target) ?? [];
  // libpq takes a list of hosts, and a URL parser would find a known host behind an @.
  if (/[,@/]/.test(address)) judge.forbid(`"${target}" is not one plain host`);
  judge.forbid(judge.scope.refusesAddress(address, Number(port) || undefined, judge.host)?.reason);
}

const host: Check = ({ operands: [address, port, ...rest] }, judge) => {
  if (address) checkAddress(port ? `${address.includes(":") ? `[${address}]` : address}:${port}` : address, judge);
  return rest.length || !/^\d*$/.test(port ?? "") ? "that takes one host" : undefined;
};

/** An echo request changes nothing at the far end, so the operator may allow one to anywhere. */
function whyAskToReach(address: string, judge: Judge): string | undefined {
  const isOutside = /[@/]/.test(address) || judge.scope.refusesAddress(address, undefined, judge.host);
  return isOutside ? `it sends packets to ${address}, which is outside the inventory` : undefined;
}

const ping: Check = ({ operands }, judge) =>
  operands.length === 1 ? whyAskToReach(operands[0] ?? "", judge) : "that takes one host";

const RECORD_TYPE = /^(A|AAAA|CNAME|MX|NS|PTR|SOA|SRV|TXT|CAA|ANY|IN)$/i;
const DIG_OPTION = /^\+((no)?(short|all|answer|stats|tcp|dnssec|recurse|comments|cmd)|(time|timeout|tries)=\d+)$/;

const lookup: Check = ({ operands }, judge) => {
  const words = operands.filter((word) => !RECORD_TYPE.test(word) && !DIG_OPTION.test(word));
  const odd = words.find((word) => word.startsWith("+"));
  const [name, ...servers] = words.filter((word) => !/^[@+]/.test(word));
  if (name) judge.forbid(judge.scope.refusesLookup(name));
  servers.push(...words.filter((word) => word.startsWith("@")).map((word) => word.slice(1)));
  return odd ? `${odd} is not a known option` : servers.map((server) => whyAskToReach(server, judge)).find(Boolean);
};

const urls: Check = ({ operands }, judge) => {
  const whole = operands.map((url) => (url.includes("://") ? url : `http://${url}`));
  for (const url of whole) judge.forbid(judge.scope.refusesUrl(url, judge.host)?.reason);
  if (whole.some((url) => URL.canParse(url) && saysThatItActs(new URL(url)))) return "its address says that it acts";
  return operands.some((url) => /[{}]|\/.*\[/.test(url.replace("://", "")))
    ? "curl would expand that URL into several"
    : undefined;
};

// A search through a whole tree would print the secret files in it. These trees are not where secrets are kept.
const CONFIG_FOLDERS = /^\/etc\/((nginx|apache2)\/(conf\.d|sites-\w+)|cron\.\w+|logrotate\.d)(\/|$)/;
const OTHER_SEARCHABLE = /^\/etc\/systemd(\/|$)|\/logs?(\/|$)/;

const grep: Check = (parsed, judge) => {
  const paths = parsed.operands.slice(has(parsed, "-e", "--regexp") ? 0 : 1);
  const problem = checkFiles(paths, judge);
  if (problem || !has(parsed, "-r", "-R", "--recursive")) return problem;
  // -R follows links, which any service can plant among its logs.
  const trees = has(parsed, "-R") ? [CONFIG_FOLDERS] : [CONFIG_FOLDERS, OTHER_SEARCHABLE];
  const isSafe = paths.length && paths.every((path) => trees.some((tree) => tree.test(posix.normalize(path))));
  return isSafe
    ? undefined
    : "outside log and web-server folders, grep -r could print keys (grep on named files is allowed)";
};

const FIND_TESTS =
  /^-(i?name|i?path|i?regex|x?type|size|[acm](time|min)|newer(mt)?|user|group|[ug]id|perm|m(ax|in)depth|printf|links)$/;
const FIND_PLAIN = /^(-(print0?|ls|empty|xdev|mount|prune|not|o|a|or|and|readable|writable|nouser|depth|quit)|[!()])$/;

const find: Check = ({ operands }) => {
  const words = [...operands];
  while (words[0] && !/^[-!(]/.test(words[0])) words.shift();
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    if (FIND_TESTS.test(word)) words.shift();
    else if (!FIND_PLAIN.test(word)) return `${word} is not a part of find that is known to only read`;
  }
  return undefined;
};

// `ps e` prints every process's environment, and procps falls back to that reading for some dashed forms too.
const ps: Check = ({ operands }) => {
  const words = [...operands];
  while (words.length) {
    const word = words.shift() ?? "";
    if (/^--(sort|format|pid|ppid|user)=[\w%,+:=-]+$|^--(forest|no-headers?)$/.test(word)) continue;
    if (/^(-[eAfw]*[opCuU]|[axw]*o|--(sort|pid|ppid|user))$/.test(word)) {
      if (!/^[\w%,+:=.-]+$/.test(words.shift() ?? "")) return `${word} needs a plain value`;
    } else if (!/^(-?[auxfw]+|-[eAfFlHLTjw]+)$/.test(word)) return `"${word}" is not known to only list processes`;
  }
  const dashedE = operands.some((word) => /^-[a-zA-Z]*e/.test(word) && !word.startsWith("--"));
  if (dashedE && operands.some((word) => /^-?[auxfw]*[xu][auxfw]*$/.test(word)))
    return "that mix of flags prints environments";
  return operands.some((word) => /environ/.test(word)) ? "that prints environments" : undefined;
};

const git: Check = (parsed, { scope }) =>
  valuesOf(parsed, "-C").some(scope.isOwnState) ? "that is the watchdog's own state" : undefined;

// A template can call functions, which could spell out a secret in a form that is not masked.
const format: Check = (parsed) => {
  const rest = valuesOf(parsed, "-f", "--format").map((template) =>
    template.replace(/\{\{\s*(((json|range|if|println)\s+)?\.[\w.]*|end|else|println)\s*\}\}/g, ""),
  );
  return rest.some((text) => text.includes("{{"))
    ? "only {{.Field}}, {{json .Field}}, {{range}} and {{if}} are known to be safe in a format"
    : undefined;
};

/** Only containers that a repo declares may be looked into. */
function checkDeclared(names: string[], judge: Judge): undefined {
  for (const name of names) {
    if (judge.scope.isOwnContainer(name)) judge.forbid("that is the watchdog's own container");
    else if (!judge.scope.serviceOfContainer(name)) judge.forbid(`no repo declares a container named "${name}"`);
  }
}

const compose: Check = (parsed, judge) => {
  const paths = valuesOf(parsed, "-f", "--file");
  return paths.every((path) => /\.ya?ml$/.test(path)) ? checkFiles(paths, judge) : "-f must name a Compose file";
};

const whyNotServices = (keys: string[], { scope }: Judge) =>
  keys.length && keys.every(scope.service) ? undefined : "name the declared services that you mean";

const kubectl: Check = ({ operands }, judge) => {
  if (operands.some((word) => /(^|,)secrets?([,./]|$)/i.test(word))) judge.forbid("Kubernetes secrets are not read");
  return operands[0] === "dump" ? "that prints every log of the cluster" : undefined;
};

const sudo: Check = (parsed, judge) => {
  if (judge.host === LOCAL && judge.scope.config.inImage) return "the watchdog's image has no sudo";
  // With -i the words pass through a shell, which expands variables.
  const expands = has(parsed, "-i") && parsed.operands.some((word) => word.includes("$"));
  return expands ? "sudo -i would expand that" : judge.wrapped(parsed.operands);
};

export const CHECKS = {
  files: ({ operands }, judge) => checkFiles(operands, judge),
  host,
  ping,
  lookup,
  urls,
  grep,
  find,
  ps,
  git,
  format,
  compose,
  kubectl,
  sudo,
  timeout: ({ operands: [limit = "", ...argv] }, judge) =>
    /^\d+[sm]?$/.test(limit) ? judge.wrapped(argv) : "timeout takes a time first",
  containers: (parsed, judge) => checkDeclared(parsed.operands, judge) ?? format(parsed, judge),
  "docker-top": ({ operands: [name = "", ...args] }, judge) =>
    checkDeclared([name], judge) ?? judge.inContainer(["ps", ...args]),
  "docker-exec": ({ operands: [name = "", ...argv] }, judge) => checkDeclared([name], judge) ?? judge.inContainer(argv),
  "compose-logs": (parsed, judge) => compose(parsed, judge) ?? whyNotServices(parsed.operands, judge),
  "compose-exec": (parsed, judge) =>
    compose(parsed, judge) ??
    whyNotServices(parsed.operands.slice(0, 1), judge) ??
    judge.inContainer(parsed.operands.slice(1)),
  "exec-after-dashes": ({ operands, beforeDashes }, judge) =>
    beforeDashes === 1 ? judge.inContainer(operands.slice(1)) : "give the command after --",
} satisfies Record<string, Check>;

export type CheckName = keyof typeof CHECKS;
