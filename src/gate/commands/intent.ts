import { LOCAL } from "../../discovery/inventory.ts";
import type { Scope } from "../../plan/scope.ts";
import { hostSubject } from "../../probes/probe.ts";
import { shellWords, unique } from "../../text/words.ts";
import { chargeFor, forbidden, type Intent } from "../decide.ts";
import { classify } from "./classify.ts";
import { RESTARTS, requestFor } from "./effect.ts";

const REDEPLOYS =
  /\bansible(-playbook|-pull)?\b|\bhelm\b.* (upgrade|install|rollback)\b|--force-recreate|\bdocker\b.* (stack deploy|run|create)\b|\bkubectl\b.* (apply|replace)\b/;
const DOCKER_VERBS = /^(restart|start|stop|kill|rm|pause|unpause|update|rename|exec|cp|commit)$/;

/** Every service that a text names, by any of its names. */
export function servicesNamed(text: string, scope: Scope): string[] {
  const words = unique(text.split(/[^\p{L}\d_.@-]+/u))
    .filter(Boolean)
    .slice(0, 200);
  const units = [...scope.plan.services.values()].filter(
    ({ unit }) => unit && words.some((word) => word.replace(/\.service$/, "") === unit.replace(/\.service$/, "")),
  );
  const named = words.flatMap(
    (word) => scope.serviceOfContainer(word) ?? scope.service(word.replace(/\.service$/, "")) ?? [],
  );
  return unique([...units, ...named].map(({ name }) => name));
}

/** For each verb, the short flags that take a value. Of the long ones, all do but the switches. */
const VALUE_LETTERS: Record<string, string> = { exec: "euw", update: "mc", commit: "acm", cp: "", rm: "t" };
const SWITCHES =
  /^--(force|volumes|link|attach|interactive|tty|detach|privileged|archive|follow-link|quiet|pause|all)$/;

function takesValue(flag: string, verb: string): boolean {
  if (flag.startsWith("--")) return !flag.includes("=") && !SWITCHES.test(flag);
  return /^-[a-zA-Z]+$/.test(flag) && (VALUE_LETTERS[verb] ?? "st").includes(flag.slice(-1));
}

function containerOperands(verb: string, operands: string[]): string[] {
  if (verb === "cp") return operands.flatMap((word) => /^([^/]+):/.exec(word)?.[1] ?? []);
  return /^(exec|rename|commit)$/.test(verb) ? operands.slice(0, 1) : operands;
}

/** A container that `docker` is told to change, and that no repo declares. An ID or `$(…)` could be any. */
function strangeContainer(argv: string[], scope: Scope): string | undefined {
  for (const piece of argv
    .join(" ")
    .replace(/["'\\]/g, "")
    .split(/[;&|\n]/)) {
    const words = piece.trim().split(/\s+/);
    const at = words.findIndex((word) => /(^|\/)(docker|podman)$/.test(word));
    const [verb = "", ...rest] = at < 0 ? [] : words.slice(at + 1).filter((word) => word !== "container");
    if (!DOCKER_VERBS.test(verb)) continue;
    const operands = rest.filter((word, i) => !word.startsWith("-") && !takesValue(rest[i - 1] ?? "", verb));
    const names = containerOperands(verb, operands);
    const stranger = names.length ? names.find((name) => !scope.serviceOfContainer(name)) : "whatever it is given";
    if (stranger) return stranger;
  }
  return undefined;
}

interface Command {
  argv: string[];
  host: string;
  /** The services to charge, besides those that it names. */
  services: string[];
  /** The operator wrote it, in an action block. */
  declared?: boolean;
}

/** What running a command would amount to. */
export function commandIntent(
  { argv, host, services, declared }: Command,
  scope: Scope,
): Intent & { files?: string[] } {
  const classified = classify(argv, host, scope, declared);
  if (classified.type !== "unlisted") return classified;
  const stranger = declared ? undefined : strangeContainer(argv, scope);
  if (stranger) return forbidden(`no repo declares a container named "${stranger}"`);
  const line = argv.join(" ");
  const request = declared ? {} : requestFor(argv, classified.reason);
  const restarts = RESTARTS.test(line) && !request.mayOnlyRead;
  const redeploys = REDEPLOYS.test(line) && !declared && !request.mayOnlyRead;
  // Compose with no service named acts on the whole project, and a reboot or a new Docker daemon on the whole host.
  const named = restarts || !declared ? servicesNamed(line, scope) : [];
  const everything = /\b(reboot|shutdown)\b|\b(systemctl|service)\b.*\b(docker|containerd)\b/.test(line);
  const project =
    /\bcompose\b/.test(line) && !named.length ? scope.service(services[0] ?? "")?.compose?.project : undefined;
  const swept = [...scope.plan.services.values()].filter(
    (service) =>
      (service.host ?? LOCAL) === host &&
      !declared &&
      !request.mayOnlyRead &&
      (everything || (project && service.compose?.project === project)),
  );
  const charged = unique([...services, ...named, ...swept.map(({ name }) => name)]);
  const charge = chargeFor({ redeploys, restarts });
  return {
    type: "change",
    tier: redeploys ? 3 : 2,
    services: charged.length ? charged : [hostSubject(host)],
    charge,
    summary: `${shellWords(argv)} (on ${host})`,
    ...request,
  };
}
