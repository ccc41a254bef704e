import { type Document, isMap, isNode, isScalar, LineCounter, parseAllDocuments } from "yaml";
import { messageOf } from "../text/words.ts";
import { FileError } from "./source.ts";

const MAX_DEPTH = 100;
const MAX_VALUES = 500_000;

export interface YamlDocument {
  value: unknown;
  /** The line of the key at `path`, or of its nearest parent. */
  lineOf(path: readonly PropertyKey[]): number;
  /** The custom tag on the value at `path`, such as `!reset`. */
  tagOf(path: readonly PropertyKey[]): string | undefined;
}

/** Every document in `text`, as YAML 1.2 (`222:22` is text) with merge keys. `offset` is the lines above `text`. */
export function parseYaml(text: string, { offset = 0, strict = false } = {}): YamlDocument[] {
  const lineCounter = new LineCounter();
  const lineAt = (position: number) => lineCounter.linePos(position).line + offset;
  // Nobody indents with tabs on purpose, and where nothing else indents there is only one way to read them.
  const indented = /^ +\S/m.test(text) ? text : text.replace(/^\t+/gm, (tabs) => "  ".repeat(tabs.length));
  // Text that is pasted from a web page has no-break spaces, which would silently become part of a key.
  const source = indented.replace(/^[ \u00a0]+|(?<=[:-])\u00a0|\u00a0(?=:)/gm, (spaces) => " ".repeat(spaces.length));
  if (/(?:[[{]\s*){101}/.test(source)) throw new FileError(`nests deeper than ${MAX_DEPTH} levels`);
  const options = { lineCounter, merge: true, uniqueKeys: strict, prettyErrors: false, logLevel: "silent" as const };
  return parseAllDocuments(source, options).map((document) => {
    const [error] = document.errors;
    if (error) throw new FileError(`is not valid YAML: ${error.message}`, lineAt(error.pos[0]));
    return {
      value: bounded(document),
      lineOf: (path) => lineAt(positionOf(document, path)),
      tagOf(path) {
        const node = document.getIn(path, true);
        return isNode(node) ? node.tag : undefined;
      },
    };
  });
}

function positionOf(document: Document, path: readonly PropertyKey[]): number {
  if (!path.length) return document.contents?.range?.[0] ?? 0;
  const parent = document.getIn(path.slice(0, -1), true);
  const node = isMap(parent)
    ? parent.items.find(({ key }) => isScalar(key) && String(key.value) === String(path.at(-1)))?.key
    : document.getIn(path, true);
  return (isNode(node) ? node.range?.[0] : undefined) ?? positionOf(document, path.slice(0, -1));
}

// Aliases share their value, so a small file can stand for an endless or circular one.
function bounded(document: Document): unknown {
  let value: unknown;
  try {
    value = document.toJS({ maxAliasCount: 10_000 });
  } catch (error) {
    throw new FileError(`is not valid YAML: ${messageOf(error)}`);
  }
  let seen = 0;
  const visit = (item: unknown, depth: number) => {
    if (depth > MAX_DEPTH) throw new FileError(`nests deeper than ${MAX_DEPTH} levels`);
    if (++seen > MAX_VALUES) throw new FileError(`expands to over ${MAX_VALUES} values`);
    if (typeof item === "object" && item) for (const child of Object.values(item)) visit(child, depth + 1);
  };
  visit(value, 0);
  return value;
}
