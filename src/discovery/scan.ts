import { join } from "node:path";
import type { Corrections } from "../repos/corrections.ts";
import { coversPath } from "../repos/corrections.ts";
import { yieldToEventLoop } from "../repos/event-loop.ts";
import { readSettled } from "../repos/files.ts";
import { overLimit } from "../repos/limits.ts";
import type { Repo } from "../repos/repo.ts";
import { brokenFile, type Source, type Warning } from "../repos/source.ts";
import { parseYaml, type YamlDocument } from "../repos/yaml.ts";
import type { Fields } from "../text/shapes.ts";
import { HOLE, parseDotenv } from "../text/variables.ts";
import { count, listOf, unique } from "../text/words.ts";
import type { Plays } from "./ansible/plays.ts";
import { idlePart, isWorthNaming } from "./idle.ts";
import { blankService, type Forward, type Host, type Route, type Service } from "./inventory.ts";

const MAX_VARIABLES = 5000;
const LONGEST_SECRET = 4000;

/** A Komodo server that is not among its own repo's hosts. A manifest or another repo may list it. */
export interface Server {
  name: string;
  source: Source;
}

/** A route that was given to a container only because it publishes the route's port. */
export interface GuessedRoute {
  service: Found;
  route: Route;
  address: string;
  port: number;
  proxy: Found | undefined;
}

/** A service before it has its final name. `dependsOn` holds keys within its group. */
export interface Found extends Service {
  key: string;
  /** The project, host or namespace that tells it from others of its name. */
  group: string;
  labels: Record<string, string>;
  environment: Record<string, string>;
  command: string[];
  via?: Found;
  forwardsTo?: (Omit<Forward, "to"> & { to: Found })[];
  /** The files and folders of the repo that it mounts. */
  mounted?: string[];
  server?: Server;
  /** What the first release took for its group and project. The name that followed from them must keep working. */
  former?: { group: string; project: string };
}

/** What Ansible or Komodo does with a file of the repo. */
export interface Deployment {
  host?: string;
  server?: Server;
  /** A name for a host that has only an address. */
  label?: string;
  project?: string;
  /** For Compose's `${…}`. */
  variables?: Record<string, string>;
  /** For Jinja's `{{ … }}`. */
  templateVariables?: Fields;
  /** The file with its overlays, where those are listed. */
  files?: string[];
  isOff?: boolean;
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
  plays: Plays | undefined;
  readonly deployments = new Map<string, Deployment[]>();
  /** A Compose file with no deployment is then not in use. */
  listsEveryStack = false;
  /** Deployment files that are in a format which is not read, or that do not parse. */
  readonly unread = new Set<string>();
  readonly services: Found[] = [];
  readonly guessedRoutes: GuessedRoute[] = [];
  /** Names and values from `.env` files and container environments, among which the secrets are. */
  readonly settings = new Map<string, [string, string]>();
  /** Files that hold a secret: by their path in the repo, or on a host or in a container. */
  readonly secretFiles = new Set<string>();
  readonly secretValues = new Set<string>();
  readonly #warnings: Warning[] = [];
  readonly #present: Set<string>;
  readonly #texts = new Map<string, string | undefined>();
  readonly #environments = new Map<string, Record<string, string>>();
  readonly #marked = new Map<string, Set<Found>>();
  readonly #unset = new Map<string, Source[]>();

  constructor(repo: Repo) {
    const { corrections } = repo;
    this.repo = repo;
    this.corrections = corrections;
    this.#present = new Set(repo.files);
    const idle = new Set<string>();
    for (const file of repo.files.filter((path) => !this.ignored(path))) {
      const part = coversPath(corrections.include, file) ? undefined : idlePart(file);
      if (!part) this.files.push(file);
      else if (isWorthNaming(file, part)) idle.add(part);
    }
    if (idle.size) {
      const message = `skipped, because they do not seem to be deployed: ${listOf([...idle])}. To watch one, name it under "include" in a discovery block`;
      this.#warnings.push({ file: repo.name, message });
    }
  }

  has = (file: string): boolean => this.#present.has(file);
  ignored = (file: string): boolean => coversPath(this.corrections.ignore, file);
  source = (file: string, line?: number): Source => ({ file: join(this.repo.name, file), line });

  warn(source: Source, message: string, broken?: boolean): void {
    this.#warnings.push({ ...source, message: message.replaceAll(HOLE, "…"), broken });
  }

  /** The first way in which a file comes to a host stands, unless that is switched off. */
  deploy(file: string, deployment: Deployment): void {
    const all = this.deployments.get(file) ?? [];
    const placeOf = ({ host, server }: Deployment) => host ?? server?.name;
    const twin = all.findIndex((one) => placeOf(one) === placeOf(deployment) && one.project === deployment.project);
    if (twin < 0) all.push(deployment);
    else if (all[twin]?.isOff) all[twin] = deployment;
    this.deployments.set(file, all);
  }

  /** The files whose text has been asked for. */
  filesRead = (): string[] => [...this.#texts.keys()];

  /** Gives what `read` makes of a file. A fault in the file is a warning, and gives nothing. */
  attempt<T>(file: string, read: () => T): T | undefined {
    try {
      return this.repo.quota.spent ? undefined : read();
    } catch (error) {
      this.fault(file, error);
      return undefined;
    }
  }

  fault(file: string, error: unknown): undefined {
    if (file) this.unread.add(file);
    this.#warnings.push(brokenFile(this.source(file).file, error));
  }

  async text(file: string): Promise<string | undefined> {
    const { path, quota } = this.repo;
    await yieldToEventLoop();
    if (!this.#texts.has(file) && this.has(file) && !quota.spent) {
      const read = async () => {
        const text = await readSettled(join(path, file), this.source(file).file, this.#warnings);
        quota.take("characters of text", text.length);
        return text;
      };
      this.#texts.set(file, await read().catch((error) => this.fault(file, error)));
    }
    return quota.spent ? undefined : this.#texts.get(file);
  }

  /** Each deployed file whose path and text match, with that text. */
  async *matching(path: Pick<RegExp, "test">, ...content: RegExp[]): AsyncGenerator<[string, string]> {
    for (const file of this.files.filter((name) => path.test(name))) {
      const text = await this.text(file);
      if (text !== undefined && content.every((pattern) => pattern.test(text))) yield [file, text];
    }
  }

  yaml(file: string, text: string | undefined): YamlDocument[] {
    return this.attempt(file, () => parseYaml(text ?? "", { quota: this.repo.quota })) ?? [];
  }

  /** The operator's values over those of the given `.env` files. Never the watchdog's own environment. */
  async variables(...files: string[]): Promise<Record<string, string>> {
    const values: Record<string, string> = {};
    for (const file of files) {
      const text = await this.text(file);
      if (text && !this.#environments.has(file)) {
        const own = this.attempt(file, () => this.#environment(text)) ?? {};
        this.#environments.set(file, own);
        this.noteSettings(own);
      }
      Object.assign(values, this.#environments.get(file));
    }
    return { ...values, ...this.corrections.variables };
  }

  #environment(text: string): Record<string, string> {
    const values = parseDotenv(text, this.corrections.variables);
    if (Object.keys(values).length > MAX_VARIABLES) throw overLimit(MAX_VARIABLES, "variables");
    for (const value of Object.values(values)) this.repo.quota.take("characters of text", value.length);
    return values;
  }

  noteSettings(values: Fields): void {
    for (const [name, value] of Object.entries(values))
      if (typeof value === "string") this.settings.set(`${name}=${value}`, [name, value]);
  }

  noteSecret(text = ""): void {
    const value = text.trim();
    if (value && value.length <= LONGEST_SECRET) this.secretValues.add(value);
  }

  /** Notes variables for want of which something cannot be watched. */
  unset(names: string[], source: Source): void {
    for (const name of unique(names)) {
      if (!this.#unset.get(name)?.push(source)) this.#unset.set(name, [source]);
    }
  }

  add(key: string, group: string, source: Source, fields: Partial<Found> = {}): Found {
    this.repo.quota.take("services", 1, source);
    const blank = blankService(fields.container ?? key, this.repo.name, source);
    const found = { ...blank, key, group, labels: {}, environment: {}, command: [], ...fields };
    this.repo.quota.take("routes and ports", found.ports.length, source);
    this.repo.quota.take("variables of all hosts and services", Object.keys(found.environment).length, source);
    this.services.push(found);
    for (const mark of [key, found.container, ...found.ports.map(({ published }) => `:${published}`)])
      if (mark) this.mark(found, mark);
    return found;
  }

  mark(service: Found, mark: string): void {
    this.#marked.set(mark, (this.#marked.get(mark) ?? new Set()).add(service));
  }

  /** The services with this key or container, this `:port`, or a route to this `//host`. */
  marked = (mark: string): Found[] => [...(this.#marked.get(mark) ?? [])];

  /** One warning for each missing variable, however many files want it. */
  warnings(): Warning[] {
    const unset = [...this.#unset].map(([name, sources]) => {
      const others = unique(sources.map(({ file }) => file)).length - 1;
      const also = others ? ` (and in ${count(others, "other file")})` : "";
      const message = `${name} has no readable value here${also}, so what is built from it is not watched. Give it one in a .env file beside this one, or for the whole repo under "variables" in a discovery block`;
      return { file: sources[0]?.file ?? this.repo.name, line: sources[0]?.line, message };
    });
    return [...this.#warnings, ...unset];
  }
}
