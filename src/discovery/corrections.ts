import { z } from "zod";
import { type Block, readBlock } from "../repos/blocks.ts";
import type { Warning } from "../repos/source.ts";
import { word, words } from "../text/shapes.ts";
import { wildcard } from "../text/words.ts";

const schema = z.strictObject({
  ignore: words.default([]),
  include: words.default([]),
  ignore_services: words.default([]),
  variables: z.record(z.string(), word).default({}),
  host: word.optional(),
});

/** What a repo's `discovery` blocks say, taken together. */
export type Corrections = z.infer<typeof schema>;

export function readCorrections(blocks: Block[], warnings: Warning[]): Corrections {
  const all = schema.parse({});
  for (const block of blocks.filter(({ type }) => type === "discovery")) {
    const one = readBlock(block, schema, "a discovery block", warnings);
    if (!one) continue;
    for (const key of ["ignore", "include", "ignore_services"] as const) all[key].push(...one[key]);
    Object.assign(all.variables, one.variables);
    all.host = one.host ?? all.host;
  }
  return all;
}

export const coversPath = (patterns: string[], path: string): boolean =>
  patterns
    .map((pattern) => pattern.replace(/^\.?\/|\/+$/g, ""))
    .some((pattern) => wildcard(pattern, path) || wildcard(`${pattern}/*`, path));

const IDLE_FOLDER =
  /^[._]?(archived?s?|old|retired|deprecated|disabled|unused|legacy|graveyard|attic|examples?|samples?|tests?|e2e|dev|devcontainer|github|molecule|fixtures?|docs?)$/i;
const IDLE_FILE = /(^|[._-])(example|sample|test|dev|ci|old|bak|disabled|retired)([._-]|$)/i;

/** The folder or file in `path` whose name says that it is not deployed. */
export function idlePart(path: string): string | undefined {
  const parts = path.split("/");
  const at = parts.findIndex((part, i) => (i < parts.length - 1 ? IDLE_FOLDER : IDLE_FILE).test(part));
  return at < 0 ? undefined : parts.slice(0, at + 1).join("/");
}
