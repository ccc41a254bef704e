import type { z } from "zod";
import { duration, percent, word } from "../text/shapes.ts";
import { formatDuration } from "../text/units.ts";
import type { Endpoint } from "./network.ts";
import { pass, type Result, warn } from "./probe.ts";

export const DATABASE_KEYS = {
  user: word.optional(),
  password: word.optional(),
  database: word.optional(),
  max_connections: percent.optional(),
};
export const QUERY_KEYS = { max_query_time: duration.optional() };

export type DatabaseSpec = z.infer<z.ZodObject<typeof DATABASE_KEYS & typeof QUERY_KEYS>>;

/** The login, from the probe's own keys or else its URL. */
export function loginOf({ url }: Endpoint, spec: DatabaseSpec) {
  const part = (text: string) => {
    try {
      return decodeURIComponent(text) || undefined;
    } catch {
      return text;
    }
  };
  return {
    user: spec.user ?? part(url.username),
    password: spec.password ?? part(url.password),
    database: spec.database ?? part(url.pathname.slice(1)),
  };
}

export function judgeLoad(
  spec: DatabaseSpec,
  load: { used: number; most: number; longest?: number },
  more: string[] = [],
): Result {
  const connections = `${load.used} of ${load.most} connections are in use`;
  const problems = [
    ...((load.used / load.most) * 100 > (spec.max_connections ?? Infinity) ? [connections] : []),
    ...((load.longest ?? 0) > (spec.max_query_time ?? Infinity)
      ? [`a query has run for ${formatDuration(load.longest ?? 0)}`]
      : []),
    ...more,
  ];
  const { used, most } = load;
  return { ...(problems.length ? warn(problems.join("; ")) : pass(connections)), connections: { used, most } };
}
