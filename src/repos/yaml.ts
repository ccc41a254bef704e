import { Composer, type Document, isMap, isNode, isScalar, isSeq, Lexer, LineCounter, Parser } from "yaml";
import { messageOf } from "../text/words.ts";
import { overLimit, Quota } from "./limits.ts";
import { FileError } from "./source.ts";

const MAX_DEPTH = 100;
const MAX_TOKENS = 400_000;
const MAX_ALIASES = 5000;
const MAX_DOCUMENTS = 5000;
const MAX_VALUES = 500_000;
const MAX_CHARACTERS = 10_000_000;

export interface YamlDocument {
  value: unknown;
  /** The line of the key at `path`, or of its nearest parent. */
  lineOf(path: readonly PropertyKey[]): number;
  /** The custom tag on the value at `path`, such as `!reset`. */
  tagOf(path: readonly PropertyKey[]): string | undefined;
}

interface Options {
  /** The lines above the text. */
  offset?: number;
  /** A key that stands twice is a fault. */
  strict?: boolean;
  quota?: Quota;
}

/** Where a value stands. The library's own tree takes several times the memory, and is searched key by key. */
interface Place {
  line: number;
  tag?: string;
  inner?: Map<string, Place>;
}

type LineAt = (position: number) => number;

const tooDeep = (line?: number) => new FileError(`nests deeper than ${MAX_DEPTH} levels`, line);

/** Every document in `text`, as YAML 1.2 (`222:22` is text) with merge keys. */
export function parseYaml(
  text: string,
  { offset = 0, strict = false, quota = new Quota() }: Options = {},
): YamlDocument[] {
  // Nobody indents with tabs on purpose, and where nothing else indents there is only one way to read them.
  const indented = /^ +\S/m.test(text) ? text : text.replace(/^\t+/gm, (tabs) => "  ".repeat(tabs.length));
  // Text that is pasted from a web page has no-break spaces, which would silently become part of a key.
  const source = indented.replace(/^[ \u00a0]+|(?<=[:-])\u00a0|\u00a0(?=:)/gm, (spaces) => " ".repeat(spaces.length));
  const lines = new LineCounter();
  lines.addNewLine(0);
  const lineAt: LineAt = (position) => lines.linePos(position).line + offset;
  const composer = new Composer({ merge: true, uniqueKeys: false, logLevel: "silent" });
  const documents: YamlDocument[] = [];
  for (const document of composer.compose(syntaxOf(source, new Parser(lines.addNewLine), lineAt, quota))) {
    const [error] = document.errors;
    const hint = error && /alias/i.test(error.message) ? ". A value that starts with * needs quotes" : "";
    if (error) throw new FileError(`is not valid YAML: ${error.message}${hint}`, lineAt(error.pos[0]));
    const root = placeOf(document.contents, document.contents, lineAt, strict);
    if (documents.push(located(bounded(document, root.line), root)) > MAX_DOCUMENTS)
      throw overLimit(MAX_DOCUMENTS, "YAML documents", root.line);
  }
  return documents;
}

/** The limits are checked token by token, before a file that is past one has cost much. */
function* syntaxOf(source: string, parser: Parser, lineAt: LineAt, quota: Quota) {
  let [tokens, aliases] = [0, 0];
  for (const token of new Lexer().lex(source)) {
    if (++tokens > MAX_TOKENS) throw overLimit(MAX_TOKENS, "YAML tokens", lineAt(parser.offset));
    if (token.startsWith("*") && ++aliases > MAX_ALIASES)
      throw overLimit(MAX_ALIASES, "aliases", lineAt(parser.offset));
    // The stack also holds the document and the value that is being read.
    if (parser.stack.length > MAX_DEPTH + 2) throw tooDeep(lineAt(parser.offset));
    quota.take("tokens of YAML and Markdown");
    yield* parser.next(token);
  }
  yield* parser.end();
}

function placeOf(key: unknown, node: unknown, lineAt: LineAt, strict: boolean): Place {
  const place: Place = { line: lineAt((isNode(key) && key.range?.[0]) || 0), tag: isNode(node) ? node.tag : undefined };
  if (isSeq(node)) place.inner = new Map(node.items.map((item, i) => [String(i), placeOf(item, item, lineAt, strict)]));
  if (!isMap(node)) return place;
  place.inner = new Map();
  for (const pair of node.items) {
    if (!isScalar(pair.key)) continue;
    const [name, inner] = [pair.key.source ?? "", placeOf(pair.key, pair.value, lineAt, strict)];
    if (strict && place.inner.has(name)) throw new FileError(`is not valid YAML: "${name}" stands twice`, inner.line);
    place.inner.set(name, inner);
  }
  return place;
}

function located(value: unknown, root: Place): YamlDocument {
  const at = (path: readonly PropertyKey[]) =>
    path.reduce<Place | undefined>((place, key) => place?.inner?.get(String(key)), root);
  const lineOf = (path: readonly PropertyKey[]): number => at(path)?.line ?? lineOf(path.slice(0, -1));
  return { value, lineOf, tagOf: (path) => at(path)?.tag };
}

// Aliases share their value, so a small file can stand for an endless or circular one.
function bounded(document: Document, line: number): unknown {
  let value: unknown;
  try {
    value = document.toJS({ maxAliasCount: 2 * MAX_ALIASES });
  } catch (error) {
    throw new FileError(`is not valid YAML: ${messageOf(error)}`, line);
  }
  let [values, characters] = [0, 0];
  const visit = (item: unknown, depth: number) => {
    if (depth > MAX_DEPTH) throw tooDeep(line);
    if (++values > MAX_VALUES) throw overLimit(MAX_VALUES, "values once its aliases are filled in", line);
    if (typeof item === "string") characters += item.length;
    if (characters > MAX_CHARACTERS) throw overLimit(MAX_CHARACTERS, "characters once its aliases are filled in", line);
    if (typeof item === "object" && item) for (const child of Object.values(item)) visit(child, depth + 1);
  };
  visit(value, 0);
  return value;
}
