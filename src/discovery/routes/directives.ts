import { overLimit } from "../../repos/limits.ts";
import { FileError } from "../../repos/source.ts";

export interface Directive {
  words: string[];
  line: number;
  children?: Directive[];
}

const MAX_DEPTH = 50;
const MAX_TOKENS = 200_000;

// A Caddy directive ends with its line and a brace stands alone; nginx ends one with `;` and packs braces tight.
const TOKENS = {
  caddy: /#[^\n]*|"(?:\\.|[^"\\])*"|`[^`]*`|\n|\S+/g,
  nginx: /#[^\n]*|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[\n;{}]|(?:\$\{\w+\}|[^\s;{}])+/g,
};

/** The tree of a Caddyfile or an nginx configuration. */
export function parseDirectives(text: string, syntax: keyof typeof TOKENS): Directive[] {
  const root: Directive[] = [];
  const open = [root];
  let current: Directive | undefined;
  let line = 1;
  let tokens = 0;
  const start = () => {
    const directive = { words: [], line };
    open.at(-1)?.push(directive);
    return directive;
  };
  for (const [token] of text.matchAll(TOKENS[syntax])) {
    if (++tokens > MAX_TOKENS) throw overLimit(MAX_TOKENS, "tokens", line);
    if (token === "{") {
      current ??= start();
      current.children = [];
      if (open.push(current.children) > MAX_DEPTH) throw new FileError(`nests deeper than ${MAX_DEPTH} levels`, line);
      current = undefined;
    } else if (token === "}") {
      if (open.pop() === root) throw new FileError('has a "}" that closes nothing', line);
      current = undefined;
    } else if (token === (syntax === "caddy" ? "\n" : ";")) {
      if (!current?.words.at(-1)?.endsWith(",")) current = undefined;
    } else if (token !== "\n" && !token.startsWith("#")) {
      current ??= start();
      current.words.push(token.replace(/^(["'`])(.*)\1$/s, "$2"));
    }
    line += token.split("\n").length - 1;
  }
  if (open.length > 1) throw new FileError('has a "{" that is never closed', open.at(-2)?.at(-1)?.line);
  return root;
}

export const descendants = (directives: Directive[] = []): Directive[] =>
  directives.flatMap((directive) => [directive, ...descendants(directive.children)]);
