import { join } from "node:path";
import { readSettled } from "../repos/files.ts";
import type { Repo } from "../repos/repo.ts";
import { brokenFile, type Source, type Warning } from "../repos/source.ts";
import { parseYaml, type YamlDocument } from "../repos/yaml.ts";
import type { Fields } from "../text/shapes.ts";
import { HOLE, parseDotenv } from "../text/variables.ts";
import { count, listOf, unique } from "../text/words.ts";
import { type Corrections, coversPath, idlePart } from "./corrections.ts";
import { blankService, type Host, type Route, type Service } from "./inventory.ts";

/** A service before it has its final name. `dependsOn` holds keys within its group. */
export interface Found extends Service {
  key: string;
  /** The project, host or namespace that tells it from others of its name. */
  group: string;
  labels: Record<string, string>;
  environment: Record<string, string>;
  command: string[];
  via?: Found;
}

export interface AnsibleHost {
  host: Host;
  groups: string[];
  variables: Fields;
}

/** One repo's files, and what the sources have found in them so far. */
export class Scan {
  readonly repo: Repo;
  readonly corrections: Corrections;
  /** The files that count as deployed. */
  readonly files: string[] = [];
  readonly ansibleHosts: AnsibleHost[] = [];
  /** Ansible's variables for `all`. */
  sharedVariables: Fields = {};
  readonly services: Found[] = [];
  /** Names and values from `.env` files and container environments, among which the secrets are. */
  readonly settings: [string, string][] = [];
  readonly #warnings: Warning[] = [];
  readonly #present: Set<string>;
  readonly #texts = new Map<string, string | undefined>();
  readonly #unset = new Map<string, Source[]>();

  constructor(repo: Repo, corrections: Corrections) {
    this.repo = repo;
    this.corrections = corrections;
    this.#present = new Set(repo.files);
    const idle = new Set<string>();
    for (const file of repo.files.filter((path) => !this.ignored(path))) {
      const part = coversPath(corrections.include, file) ? undefined : idlePart(file);
      if (!part) this.files.push(file);
      else if (/(compose[^/]*\.ya?ml|inventory[^/]*|Caddyfile)$/.test(file)) idle.add(part);
    }
    if (idle.size) {
      const message = `taken as not deployed: ${listOf([...idle])}. To watch one, name it under "include" in a discovery block`;
      this.#warnings.push({ file: repo.name, message });
    }
  }

  has = (file: string): boolean => this.#present.has(file);
  ignored = (file: string): boolean => coversPath(this.corrections.ignore, file);
  source = (file: string, line?: number): Source => ({ file: join(this.repo.name, file), line });

  warn(source: Source, message: string, broken?: boolean): void {
    this.#warnings.push({ ...source, message, broken });
  }

  async text(file: string): Promise<string | undefined> {
    if (!this.#texts.has(file) && this.has(file)) {
      const text = await readSettled(join(this.repo.path, file), this.source(file).file, this.#warnings).catch(
        (error) => {
          this.#warnings.push(brokenFile(this.source(file).file, error));
          return undefined;
        },
      );
      this.#texts.set(file, text);
    }
    return this.#texts.get(file);
  }

  /** Each deployed file whose path and text match, with that text. */
  async *matching(path: RegExp, content: RegExp): AsyncGenerator<[string, string]> {
    for (const file of this.files.filter((name) => path.test(name))) {
      const text = await this.text(file);
      if (text !== undefined && content.test(text)) yield [file, text];
    }
  }

  yaml(file: string, text: string | undefined): YamlDocument[] {
    try {
      return parseYaml(text ?? "");
    } catch (error) {
      this.#warnings.push(brokenFile(this.source(file).file, error));
      return [];
    }
  }

  /** The operator's values over those of the given `.env` files. Never the watchdog's own environment. */
  async variables(...files: string[]): Promise<Record<string, string>> {
    const values: Record<string, string> = {};
    for (const file of files) {
      Object.assign(values, parseDotenv((await this.text(file)) ?? "", this.corrections.variables));
    }
    this.settings.push(...Object.entries(values));
    return { ...values, ...this.corrections.variables };
  }

  /** Notes variables for want of which something cannot be watched. */
  unset(names: string[], source: Source): void {
    for (const name of unique(names)) {
      if (!this.#unset.get(name)?.push(source)) this.#unset.set(name, [source]);
    }
  }

  add(key: string, group: string, source: Source, fields: Partial<Found> = {}): Found {
    const blank = blankService(fields.container ?? key, this.repo.name, source);
    const found = { ...blank, key, group, labels: {}, environment: {}, command: [], ...fields };
    this.services.push(found);
    return found;
  }

  /** One warning for each missing variable, however many files want it. */
  warnings(): Warning[] {
    const unset = [...this.#unset].map(([name, sources]) => {
      const others = unique(sources.map(({ file }) => file)).length - 1;
      const also = others ? ` (and in ${count(others, "other file")})` : "";
      const message = `${name} has no readable value here${also}, so what is built from it is not watched. Give it one under "variables" in a discovery block`;
      return { file: sources[0]?.file ?? this.repo.name, line: sources[0]?.line, message };
    });
    return [...this.#warnings, ...unset];
  }
}

const LITERAL_HOST = /^(?:[\p{L}\d_](?:[\p{L}\d_-]*[\p{L}\d])?\.)*[\p{L}\d](?:[\p{L}\d-]*[\p{L}\d])?$/u;

/** A URL for a routed host, or nothing for a wildcard, a pattern or a name with a hole in it. */
export function routeUrl(secure: boolean, host: string, port?: number, path = ""): string | undefined {
  if (host.length > 253 || !LITERAL_HOST.test(host) || path.includes(HOLE)) return undefined;
  const suffix = port && port !== (secure ? 443 : 80) ? `:${port}` : "";
  const literalPath = /^\/[\w./~%-]*$/.test(path) ? path.replace(/\/+$/, "") : "";
  return `${secure ? "https" : "http"}://${host.toLowerCase()}${suffix}${literalPath}`;
}

/** Adds a route, unless one that says as much is there: HTTPS beats HTTP, and a whole host beats a path on it. */
export function addRoute(service: Service, route: Route): void {
  const bare = ({ url }: Route) => `${url.replace(/^https?:\/\//, "")}/`;
  const covers = (a: Route, b: Route) =>
    bare(b).startsWith(bare(a)) && (a.url.startsWith("https") || !b.url.startsWith("https"));
  const same = service.routes.find((known) => known.url === route.url);
  if (same) same.gated ||= route.gated;
  else if (!service.routes.some((known) => covers(known, route))) {
    service.routes = [...service.routes.filter((known) => !covers(route, known)), route];
  }
}
