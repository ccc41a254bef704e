import { z } from "zod";
import { word, words } from "../text/shapes.ts";
import { wildcard } from "../text/words.ts";
import { type Block, readBlock } from "./blocks.ts";
import type { Warning } from "./source.ts";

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
