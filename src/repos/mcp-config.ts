import { type ParseError, parse, printParseErrorCode } from "jsonc-parser";
import { z } from "zod";
import { explain, fieldsOf, isFields, word } from "../text/shapes.ts";
import { overLimit } from "./limits.ts";
import { FileError, type Warning } from "./source.ts";

const MAX_PARTS = 1000;
const BASELINE = ["docker", "postgres", "fetch", "chrome-devtools", "claudeops"];

const entrySchema = z
  .object({
    type: z.enum(["stdio", "http", "streamable-http", "streamableHttp", "sse"]).optional(),
    command: z.string().optional(),
    args: z.array(word).default([]),
    env: z.record(z.string(), word).default({}),
    cwd: z.string().optional(),
    url: z.string().optional(),
    headers: z.record(z.string(), word).default({}),
    tiers: z.record(z.string(), z.literal([1, 2, 3])).default({}),
    disabled: z.boolean().default(false),
  })
  .refine((entry) => entry.command ?? entry.url, 'it needs a "command" or a "url"');

export interface McpServer {
  name: string;
  /** The repo's name, "built-in", or the setting that named the file. */
  source: string;
  file: string;
  /** Where a stdio server starts. */
  folder?: string;
  /** Absent for a built-in server. */
  entry?: z.infer<typeof entrySchema>;
}

export function readMcpConfig(text: string, origin: Omit<McpServer, "name">, warnings: Warning[]): McpServer[] {
  if (text.split(/[[{]/, MAX_PARTS + 2).length > MAX_PARTS + 1) throw overLimit(MAX_PARTS, "objects and lists");
  const errors: ParseError[] = [];
  const root: unknown = parse(text, errors, { allowTrailingComma: true });
  const lineAt = (offset: number) => text.slice(0, offset).split("\n").length;
  if (errors[0]) {
    throw new FileError(`is not valid JSON: ${printParseErrorCode(errors[0].error)}`, lineAt(errors[0].offset));
  }
  if (!isFields(root)) throw new FileError('must hold an object with "mcpServers"');
  return Object.entries(fieldsOf(root.mcpServers ?? root.servers ?? root)).flatMap(([name, value]) => {
    const warn = (message: string) => {
      warnings.push({ file: origin.file, line: lineAt(Math.max(0, text.indexOf(`"${name}"`))), message });
      return [];
    };
    if (name === "$schema" || name === "inputs") return [];
    if (name === "claudeops") return warn('the server "claudeops" is built in and cannot be replaced');
    const result = entrySchema.safeParse(value);
    if (!result.success) return warn(explain(result.error, `the server "${name}"`).message);
    const entry = result.data;
    const original = /@anthropic-ai\/mcp-([a-z-]+)/.exec([entry.command, ...entry.args].join(" "))?.[1];
    if (original && BASELINE.includes(original)) {
      warn(`@anthropic-ai/mcp-${original} is not on npm; the built-in "${original}" server takes its place`);
      return [{ name: original, source: "built-in", file: origin.file }];
    }
    return [{ ...origin, name, entry }];
  });
}

/** The baseline with each layer laid over it; a later one wins a clash of names. */
export function mergeMcpServers(layers: McpServer[][]): McpServer[] {
  const merged = new Map<string, McpServer>(BASELINE.map((name) => [name, { name, source: "built-in", file: "" }]));
  for (const server of layers.flat()) merged.set(server.name, server);
  return [...merged.values()].filter((server) => !server.entry?.disabled);
}
