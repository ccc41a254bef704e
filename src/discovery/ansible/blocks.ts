// Jinja's `{% if %}`, `{% for %}` and `{% set %}`, as far as Compose and proxy files use them.
import { FileError } from "../../repos/source.ts";
import { type Fields, isFields, itemsOf } from "../../text/shapes.ts";
import { holds, valueIn } from "./jinja.ts";

const TAG = /(\{%[-+]?\s*(?:set|if|elif|for)\s[^%]{0,2000}%\}|\{%.{0,500}?%\})/;
/** A line of nothing but a tag leaves nothing behind. Any other keeps its indent and its end. */
const TAG_LINE = /^[ \t]*(\{%(?:(?!%\}).){0,500}%\})[ \t]*\r?\n/gm;
/** Blocks whose body is written as it stands. */
const PLAIN = /^(block|with|filter|autoescape|trans)$/;
const MAX_STEPS = 20_000;

interface Branch {
  /** Such as `if x`, `else` or `for a in b`. */
  head: string;
  body: Node[];
  isInline?: boolean;
}
type Node = string | Branch[];

/** A block that cannot be filled in. */
export interface Gap {
  error: FileError;
  /** The variable or tag that is not known. */
  name: string;
  /** Other text stands before it on its line. */
  isInline: boolean;
}

const wordOf = (head = "") => /\w+/.exec(head)?.[0] ?? "";
const headOf = (piece: string) =>
  /^\{%[-+]?(.*?)[-+]?%\}$/s
    .exec(piece)?.[1]
    ?.trim()
    .replace(/\s*\n\s*/g, " ");

/** Whether the line on which a piece ends holds any text so far. */
function endsInText(piece: string, startsInText: boolean): boolean {
  const lineStart = piece.lastIndexOf("\n") + 1;
  return /\S/.test(piece.slice(lineStart)) || (!lineStart && startsInText);
}

function parse(text: string): Node[] {
  const root: Branch = { head: "", body: [] };
  const open: Branch[][] = [[root]];
  const add = (node: Node) => open.at(-1)?.at(-1)?.body.push(node);
  const pieces = text.replace(TAG_LINE, "$1").split(TAG);
  const words = new Set(pieces.map((piece) => wordOf(headOf(piece))));
  const opensBlock = (head: string) => words.has(`end${wordOf(head)}`) && !/^set [^|]*=/.test(head);
  let isInline = false;
  for (const piece of pieces) {
    const head = headOf(piece);
    if (head === undefined) isInline = endsInText(piece, isInline);
    if (head === undefined) add(piece);
    else if (/^(elif|else)\b/.test(head) && open.length > 1) open.at(-1)?.push({ head, body: [] });
    else if (head.startsWith("end") && open.length > 1) open.pop();
    else {
      const block = [{ head, body: [], isInline }];
      add(block);
      if (opensBlock(head) && open.push(block) > 30) throw new FileError("nests its {% %} blocks too deeply");
    }
  }
  return root.body;
}

/** A switch that is set nowhere is off. Any other open condition is about the host, and may well hold. */
export const mayHold = (condition: string, variables: Fields): boolean =>
  holds(condition, variables) ?? !/enable/i.test(condition);

const LOOP = /^for (\w+)(?:, *(\w+))? in (.+?)(?: if (.+))?$/;

/** The variables of each round of a loop, if its list is known. */
function rounds(head: string, variables: Fields): Fields[] | undefined {
  const [, first = "", second, list = "", condition] = LOOP.exec(head) ?? [];
  const value = valueIn(list.replace(/\.items\(\)| *\| *(dictsort|sort|list)$/g, ""), variables);
  if (value === undefined) return undefined;
  const items = isFields(value) ? Object.entries(value) : itemsOf(value).map((item) => [item]);
  return items
    .map(([a, b]) => ({ ...variables, [first]: a, ...(second && { [second]: b }) }))
    .filter((round) => !condition || mayHold(condition, round));
}

function gapAt({ head, isInline = false }: Branch): Gap {
  const list = LOOP.exec(head)?.[3];
  const name = wordOf(list ?? head);
  const message = list ? `loops over ${list}, which has no readable value` : `uses {% ${name} %}, which is not read`;
  return { error: new FileError(message), name, isInline };
}

function refuse({ error }: Gap): never {
  throw error;
}

/**
 * `fill` is given each piece of text that the template keeps, with the variables at that place. `bridge` gives what
 * stands for a block that cannot be filled in.
 */
export function renderBlocks(
  text: string,
  given: Fields,
  fill: (text: string, variables: Fields) => string,
  bridge: (gap: Gap) => string = refuse,
): string {
  let steps = 0;
  const visit = (nodes: Node[], variables: Fields): string => nodes.map((node) => write(node, variables)).join("");
  const write = (node: Node, variables: Fields): string => {
    if (++steps > MAX_STEPS) throw new FileError(`is a template of over ${MAX_STEPS} steps`);
    if (typeof node === "string") return fill(node, variables);
    const [block = { head: "", body: [] }] = node;
    const word = wordOf(block.head);
    if (PLAIN.test(word)) return visit(block.body, variables);
    if (word === "if") {
      const taken = node.find(({ head }) => head === "else" || mayHold(head.replace(/^\w+/, ""), variables));
      return visit(taken?.body ?? [], variables);
    }
    if (word === "set") {
      const [, name = "", expression = ""] = /^set (\w*) *=?(.*)/.exec(block.head) ?? [];
      variables[name] = valueIn(expression, variables);
      return "";
    }
    const all = word === "for" ? rounds(block.head, variables) : undefined;
    return all?.map((round) => visit(block.body, round)).join("") ?? bridge(gapAt(block));
  };
  const plain = text.replace(/\{#.{0,2000}?#\}/gs, "");
  return text.includes("{%") ? visit(parse(plain), { ...given }) : fill(plain, given);
}
