import { z } from "zod";
import type { Config } from "../config/config.ts";
import { LOCAL, type Service } from "../discovery/inventory.ts";
import { KINDS } from "../probes/kinds.ts";
import { COMMON, type Probe } from "../probes/probe.ts";
import type { Block } from "../repos/blocks.ts";
import { BUILT_IN } from "../repos/repo.ts";
import type { Source, Warning } from "../repos/source.ts";
import { explain, type Fields, parseBoolean, textOf, textsOf } from "../text/shapes.ts";
import { SECOND } from "../text/units.ts";
import { expandAll, type Variables } from "../text/variables.ts";
import { didYouMean, listOf, shellWords, shortHash } from "../text/words.ts";

/** A probe's fields are wrong; `path` leads to the faulty key. */
export class ProbeError extends Error {
  readonly path: PropertyKey[];

  constructor(message: string, path: PropertyKey[] = []) {
    super(message);
    this.path = path;
  }
}

interface Placement {
  subject: string;
  service?: Service;
  repo: string;
  origin: Probe["origin"];
  source: Source;
}

const common = z.object(COMMON);

export function kindOf(fields: Fields): string {
  const [kind, second] = Object.keys(fields).filter((key) => KINDS.has(key));
  if (kind && second) throw new ProbeError(`a probe has one kind, and this has "${kind}" and "${second}"`, [second]);
  if (kind) return kind;
  const hints = Object.keys(fields).map((key) =>
    key === "url" ? '; did you mean "http"?' : didYouMean(key, KINDS.keys()),
  );
  const hint = hints.find((text, i) => text && !(String(Object.keys(fields)[i]) in COMMON)) ?? "";
  throw new ProbeError(`a probe needs one of the keys ${[...KINDS.keys()].join(", ")}${hint}`);
}

/** Turns the fields of a probe block into a probe, with the defaults that the checks give for its kind. */
export class ProbeMaker {
  readonly #config: Config;
  readonly #variables: Record<string, Variables>;
  readonly #defaults = new Map<string, Fields>();

  constructor(config: Config, variables: Record<string, Variables> = {}) {
    this.#config = config;
    this.#variables = variables;
  }

  addDefaults(repo: string, block: Block, warnings: Warning[]): void {
    const { for: kinds, infer, ...values } = block.fields;
    const complain = (message: string, path: PropertyKey[]) =>
      warnings.push({ file: block.source.file, line: block.lineOf(path), message, broken: true });
    if (kinds === undefined) complain('a defaults block needs "for", with a kind of probe', []);
    for (const name of textsOf(kinds)) {
      const schema = KINDS.get(name)?.schema;
      const checked = schema?.partial().safeParse(values);
      if (!schema) complain(`"${name}" is not a kind of probe${didYouMean(name, KINDS.keys())}`, ["for"]);
      else if (checked?.error) {
        const { message, path } = explain(checked.error, `the defaults for ${name}`, Object.keys(schema.shape));
        complain(message, path);
      } else {
        const key = `${repo}/${name}`;
        this.#defaults.set(key, { ...this.#defaults.get(key), ...values, ...(infer !== undefined && { infer }) });
      }
    }
  }

  #defaultsFor(repo: string, kind: string): Fields {
    return { ...this.#defaults.get(`${BUILT_IN}/${kind}`), ...this.#defaults.get(`${repo}/${kind}`) };
  }

  infers(repo: string, kind: string): boolean {
    return parseBoolean(this.#defaultsFor(repo, kind).infer) !== false;
  }

  variablesOf(repo: string): Variables {
    return { ...this.#variables[repo], ...this.#config.variables };
  }

  make(given: Fields, { subject, service, repo, origin, source }: Placement): Probe {
    const fields = Object.fromEntries(Object.entries(given).filter(([, value]) => value != null));
    const kind = kindOf(fields);
    const { schema, needsShell: mayNeedShell } = KINDS.get(kind) ?? { schema: common };
    const needsShell = mayNeedShell && !fields.in_container;
    const { infer: _infer, ...defaults } = this.#defaultsFor(repo, kind);
    if ((kind === "container" || kind === "workload") && service?.grace !== undefined)
      defaults.grace = `${service.grace}ms`;
    const all = { ...defaults, ...fields };
    // An inferred probe is complete as it is; a `${…}` left in it came from somebody's file and gets no value of ours.
    const { value, missing } =
      origin === "inferred" ? { value: all, missing: [] } : expandAll(all, this.variablesOf(repo));
    // A heartbeat's `every` is its job's, which may be a month. The probe only looks at the clock.
    const timing = kind === "heartbeat" ? { ...value, every: undefined } : value;
    const parsed = missing.length ? common.safeParse(timing) : schema.safeParse(value);
    if (!parsed.success) {
      const { message, path } = explain(
        parsed.error,
        `${/^(http|mcp|ssh|inside)$/.test(kind) ? "an" : "a"} ${kind} probe`,
        Object.keys(schema.shape),
      );
      throw new ProbeError(message, path);
    }
    const conflict = missing.length
      ? undefined
      : KINDS.get(kind)?.conflictIn?.({ ...parsed.data, every: fields.every });
    if (conflict) throw new ProbeError(conflict.message, [conflict.key]);
    const settings = common.parse(timing);
    const written = Array.isArray(fields[kind]) ? shellWords(textsOf(fields[kind])) : (textOf(fields[kind]) ?? "");
    // A variable in an address is shown by its value. Anywhere else it may be a secret.
    const target = (kind === "heartbeat" ? (settings.name ?? `of ${subject}`) : written)
      .replace(/^((?:\w+:\/\/)?[^\s/:@]*):[^\s/]*@/, "$1@")
      .replace(/^(\w+:\/\/(?:[^/@]*@)?)([^/?]*)/, (_, start, address) => {
        const filled = expandAll(address, origin === "inferred" ? {} : this.variablesOf(repo));
        return start + (filled.missing.length ? address : filled.value);
      });
    const host = settings.host ?? (needsShell && service?.hostGuessed ? LOCAL : service?.host);
    const every = settings.every ?? this.#config.probeInterval;
    const timeout = settings.timeout ?? 10 * SECOND;
    return {
      id: shortHash(
        [
          subject,
          kind,
          target,
          settings.host,
          settings.name,
          ...(kind === "heartbeat" ? [written, fields.gatus_key] : []),
        ].join("\n"),
      ),
      service: subject,
      kind,
      target,
      origin,
      source,
      fields,
      spec: parsed.data,
      host,
      every,
      // A probe that is run often is wanted quickly.
      timeout: "timeout" in fields || needsShell ? timeout : Math.min(timeout, Math.max(every, 3 * SECOND)),
      inferred: origin === "inferred",
      mild: settings.severity === "warning",
      blocked: this.#whyBlocked(kind, host, missing),
    };
  }

  #whyBlocked(kind: string, host: string | undefined, missing: string[]): string | undefined {
    if (missing.length)
      return `${listOf(missing)} ${missing.length > 1 ? "have" : "has"} no value; set it in the watchdog's .env`;
    if (kind === "systemd" && this.#config.inImage && (host ?? LOCAL) === LOCAL)
      return "systemd cannot be seen from inside the container; give the service an SSH host";
    return undefined;
  }
}
