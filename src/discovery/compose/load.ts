import { basename, dirname, join } from "node:path";
import type { Source } from "../../repos/source.ts";
import { dig, type Fields, fieldsOf, isFields, itemsOf, textOf, textsOf } from "../../text/shapes.ts";
import { expand, HOLE, type Variables } from "../../text/variables.ts";
import type { Deployment, Scan } from "../scan.ts";
import { renderCompose } from "../templates.ts";
import { pairs } from "./container.ts";
import { fromOtherEnvFiles } from "./other-env.ts";
import { noteSecrets } from "./secrets.ts";

export interface Definition {
  fields: Fields;
  source: Source;
  /** The folder that its relative paths start from. */
  folder: string;
  /** Keys marked `!reset` or `!override`, which replace instead of merging. */
  replaces: string[];
}

const MAX_NESTING = 16;
const WATCHED_KEYS = ["container_name", "ports", "labels", "deploy", "environment"];
const ROUTE_SETTING = /\.rule$|^caddy(_\d+)?$|^VIRTUAL_HOST$/i;

/** Reads the files of one Compose project as Compose does: variables, `include`, `extends` and overrides. */
export class ProjectLoader {
  readonly services = new Map<string, Definition>();
  /** Files that were read as parts of this project. */
  readonly parts = new Set<string>();
  readonly included = new Set<string>();
  readonly commentedOut = new Set<string>();
  /** For each service, the variables without which its name, a port or a route is unknown. */
  readonly unset = new Map<string, string[]>();
  name: string | undefined;
  readonly #scan: Scan;
  readonly #deployment: Deployment | undefined;

  constructor(scan: Scan, deployment: Deployment | undefined) {
    this.#scan = scan;
    this.#deployment = deployment;
  }

  /** Takes the labels of an overlay, and its ports if there are no others. Its other settings may not be in use. */
  addRoutesOf(key: string, { fields: { labels, ports } }: Definition): void {
    const own = this.services.get(key);
    if (!own) return;
    const fields = {
      ...own.fields,
      labels: { ...pairs(labels), ...pairs(own.fields.labels) },
      ports: own.fields.ports ?? ports,
    };
    this.services.set(key, { ...own, fields });
  }

  async #load(file: string, variables: Variables, trail: string[] = []): Promise<void> {
    const read = await this.#read(file, variables);
    if (!read) return;
    await noteSecrets(this.#scan, read.value, read.folder, variables);
    if (!trail.length) this.name = textOf(read.value.name) ?? this.name;
    for (const [, path = ""] of read.text.matchAll(/^[ \t]*#[ \t#]*-[ \t]*(?:path:[ \t]*)?["']?([^\s"']+\.ya?ml)/gm)) {
      this.commentedOut.add(this.#locate(file, expand(path, variables, true).text));
    }
    for (const [i, entry] of itemsOf(read.value.include).entries()) {
      const source = this.#scan.source(file, read.lineOf(["include", i]));
      const paths = textsOf(isFields(entry) ? entry.path : entry).map((path) => this.#locate(file, path));
      const folder = textOf(dig(entry, "project_directory"));
      const envFiles = textsOf(dig(entry, "env_file")).map((path) => join(dirname(file), path));
      const defaultEnv = join(folder ? join(dirname(file), folder) : dirname(paths[0] ?? file), ".env");
      const own = await this.#scan.variables(...(envFiles.length ? envFiles : [defaultEnv]));
      for (const path of paths.filter((candidate) => !this.#scan.ignored(candidate))) {
        if (path.includes(HOLE)) this.#scan.unset(read.unsetIn(["include"]), source);
        else if (!this.#scan.has(path)) this.#scan.warn(source, `includes ${path}, which is not in the repo`);
        else if ([...trail, file].includes(path) || trail.length > MAX_NESTING) {
          this.#scan.warn(source, `includes ${path}, which leads back to this file`);
        } else if (!this.included.has(path)) {
          this.parts.add(path);
          this.included.add(path);
          await this.#load(path, { ...own, ...variables }, [...trail, file]);
        }
      }
    }
    for (const key of Object.keys(fieldsOf(read.value.services))) {
      const definition = await this.#define(file, key, variables, 0);
      const earlier = this.services.get(key);
      if (definition) this.services.set(key, earlier ? merge(earlier, definition) : definition);
      const unset = read.unsetFor(key);
      if (unset.length) this.unset.set(key, [...(this.unset.get(key) ?? []), ...unset]);
    }
  }

  /** Every project is kept until the last has been read, so none holds on to its parsed files. */
  async loadAll(files: string[], variables: Variables): Promise<void> {
    for (const file of files) await this.#load(file, variables);
    this.#cache.clear();
  }

  // `docker-compose-nas.yml` that includes `compose/$HOST/app.yml` can only mean `compose/nas/app.yml`.
  #locate(from: string, path: string): string {
    const joined = join(dirname(from), path);
    if (!joined.includes(HOLE)) return joined;
    const guesses = basename(from)
      .split(/[._-]/)
      .map((part) => joined.replaceAll(HOLE, part));
    // `${ROOT}/shared/base.yml` is that path below the repo's root, or below a folder above this file.
    const rest = path.startsWith(`${HOLE}/`) ? path.slice(2) : HOLE;
    const above = from.split("/").map((_, i, parts) => join(...parts.slice(0, i), rest));
    return [...guesses, ...above].find(this.#scan.has) ?? joined;
  }

  async #define(file: string, key: string, variables: Variables, depth: number): Promise<Definition | undefined> {
    const read = await this.#read(file, variables);
    const given = dig(read?.value, "services", key);
    if (!read || !isFields(given)) return undefined;
    const source = { file: read.file, line: read.lineOf(["services", key]) };
    const replaces = Object.keys(given).filter((name) => read.tagOf(["services", key, name])?.match(/reset|override/));
    // An alias elsewhere may share these fields, and is not reset with them.
    const fields = replaces.length ? { ...given } : given;
    for (const name of replaces) if (read.tagOf(["services", key, name]) === "!reset") fields[name] = undefined;
    const own = { fields, source, folder: read.folder, replaces };
    const parentKey = textOf(fields.extends) ?? textOf(dig(fields, "extends", "service"));
    if (!parentKey) return own;
    const parentPath = textOf(dig(fields, "extends", "file"));
    const parentFile = parentPath ? this.#locate(file, parentPath) : file;
    if (parentFile !== file) this.parts.add(parentFile);
    const parent = depth < MAX_NESTING ? await this.#define(parentFile, parentKey, variables, depth + 1) : undefined;
    if (parentFile.includes(HOLE)) this.#scan.unset(read.unsetIn(["services", key, "extends"]), source);
    else if (!parent) this.#scan.warn(source, `"${key}" extends "${parentKey}" of ${parentFile}, which cannot be read`);
    else this.unset.set(key, (await this.#read(parentFile, variables))?.unsetFor(parentKey) ?? []);
    return parent ? { ...merge(parent, own), source, folder: own.folder } : own;
  }

  readonly #cache = new Map<string, ReturnType<ProjectLoader["parse"]>>();

  #read(file: string, variables: Variables) {
    const read = this.#cache.get(file) ?? this.parse(file, variables);
    this.#cache.set(file, read);
    return read;
  }

  private async parse(file: string, given: Variables) {
    const text = await this.#scan.text(file);
    const rendered = text && this.#scan.attempt(file, () => renderCompose(this.#scan, file, text, this.#deployment));
    const [document] = rendered ? this.#scan.yaml(file, rendered) : [];
    if (!text || !document) return undefined;
    const variables = { ...(await fromOtherEnvFiles(this.#scan, file, text, given)), ...given };
    const raw = fieldsOf(document.value);
    const unsetOf = (value: unknown) => expand(JSON.stringify(value ?? ""), variables, true).missing;
    const routeSettings = (value: unknown) =>
      Object.entries(pairs(value))
        .filter(([name]) => ROUTE_SETTING.test(name))
        .map(([, setting]) => setting.replace(/\b(Headers?|Query|ClientIP)\w*\([^)]*\)/g, ""));
    return {
      ...document,
      text,
      file: this.#scan.source(file).file,
      folder: dirname(file),
      value: fieldsOf(expandShared(raw, variables, new Map())),
      unsetIn: (path: string[]) => unsetOf(dig(raw, ...path)),
      unsetFor(key: string) {
        const [name, ports, labels, deploy, environment] = WATCHED_KEYS.map((part) => dig(raw, "services", key, part));
        return unsetOf([name, ports, [labels, dig(deploy, "labels"), environment].map(routeSettings)]);
      },
    };
  }
}

/** Fills in variables. What aliases share stays shared, or a small file would stand for many copies. */
function expandShared(value: unknown, variables: Variables, done: Map<unknown, unknown>): unknown {
  if (typeof value === "string") return expand(value, variables, true).text;
  if (typeof value !== "object" || value === null) return value;
  if (!done.has(value)) {
    const inner = (item: unknown) => expandShared(item, variables, done);
    const copy = Array.isArray(value)
      ? value.map(inner)
      : Object.fromEntries(Object.entries(value).map(([key, item]) => [key, inner(item)]));
    done.set(value, copy);
  }
  return done.get(value);
}

function merge(base: Definition, over: Definition): Definition {
  const fields = { ...base.fields };
  for (const [key, value] of Object.entries(over.fields)) {
    const old = over.replaces.includes(key) ? undefined : fields[key];
    if (old === undefined) fields[key] = value;
    else if (key === "labels" || key === "environment") fields[key] = { ...pairs(old), ...pairs(value) };
    else if (["ports", "env_file", "profiles", "links"].includes(key))
      fields[key] = [...itemsOf(old), ...itemsOf(value)];
    else if (key === "deploy")
      fields[key] = {
        ...fieldsOf(old),
        ...fieldsOf(value),
        labels: { ...pairs(dig(old, "labels")), ...pairs(dig(value, "labels")) },
      };
    else if (key === "depends_on") fields[key] = { ...dependencies(old), ...dependencies(value) };
    else fields[key] = isFields(old) && isFields(value) ? { ...old, ...value } : value;
  }
  return { ...base, fields };
}

export const dependencies = (value: unknown): Fields =>
  isFields(value) ? value : Object.fromEntries(textsOf(value).map((name) => [name, {}]));
