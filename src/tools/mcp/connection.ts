import { resolve } from "node:path";
import {
  Client,
  SSEClientTransport,
  StreamableHTTPClientTransport,
  type Tool,
  type Transport,
} from "@modelcontextprotocol/client";
import { VERSION } from "../../config/config.ts";
import { outboundFetch } from "../../http/proxy.ts";
import type { McpServer } from "../../repos/mcp-config.ts";
import { type Fields, fieldsOf, itemsOf } from "../../text/shapes.ts";
import { formatDuration, SECOND } from "../../text/units.ts";
import { expandAll, type Variables } from "../../text/variables.ts";
import { clip, listOf, messageOf } from "../../text/words.ts";
import { usableSchema } from "./schema.ts";
import { GroupTransport } from "./stdio.ts";

export type McpTool = Tool;

const MAX_PAGES = 20;
const MAX_RESULT = 1_000_000;

export interface Connection {
  tools: McpTool[];
  /** The names of tools whose arguments cannot be put to a model. */
  unusable: string[];
  call(tool: string, input: Fields, signal: AbortSignal): Promise<string>;
  close(): Promise<void>;
}

export interface Limits {
  start: number;
  call: number;
}

export const LIMITS: Limits = { start: 20 * SECOND, call: 60 * SECOND };

function transportsFor(server: McpServer, variables: Variables, childEnv: Record<string, string>): (() => Transport)[] {
  const { value: entry, missing } = expandAll(server.entry, variables);
  if (missing.length || !entry) throw new Error(`${listOf(missing)} has no value`);
  const { command, args, url = "", headers, type } = entry;
  if (command)
    return [
      () =>
        new GroupTransport({
          command,
          args,
          env: { ...childEnv, ...entry.env },
          cwd: resolve(server.folder ?? ".", entry.cwd ?? "."),
        }),
    ];
  // These servers are the operator's own, and are reached with no proxy.
  const options = { requestInit: { headers }, fetch: outboundFetch({ proxyEnv: {} }) };
  const http = () => new StreamableHTTPClientTransport(new URL(url), options);
  const sse = () => new SSEClientTransport(new URL(url), options);
  if (type === "sse") return [sse];
  return type ? [http] : [http, sse];
}

/** The older protocol comes first, since some of its servers exit when they are asked about the newer one. */
function attemptsWith(transports: (() => Transport)[]) {
  return [
    ...transports.map((make) => ({ make, mode: "legacy" as const })),
    ...transports.slice(0, 1).map((make) => ({ make, mode: { pin: "2026-07-28" } })),
  ];
}

/** Starts or reaches a repo's server, and lists its tools. */
export async function connect(
  server: McpServer,
  variables: Variables,
  childEnv: Record<string, string>,
  stop: AbortSignal,
  limits = LIMITS,
): Promise<Connection> {
  const late = AbortSignal.timeout(limits.start);
  let failure: unknown;
  for (const { make, mode } of attemptsWith(transportsFor(server, variables, childEnv))) {
    const transport = make();
    const client = new Client({ name: "claude-ops", version: VERSION }, { versionNegotiation: { mode } });
    const why = (error: unknown) => {
      const cause = Object(error).cause ? `: ${messageOf(Object(error).cause)}` : "";
      return new Error((transport instanceof GroupTransport && transport.failure) || messageOf(error) + cause);
    };
    const close = async () => {
      if (transport instanceof StreamableHTTPClientTransport) {
        await Promise.race([
          transport.terminateSession().catch(() => {}),
          new Promise((done) => setTimeout(done, SECOND).unref()),
        ]);
      }
      await transport.close().catch(() => {});
    };
    const starting = new AbortController();
    try {
      const tools = await new Promise<McpTool[]>((done, reject) => {
        late.addEventListener(
          "abort",
          () => reject(new Error(`it did not start within ${formatDuration(limits.start)}`)),
          starting,
        );
        stop.addEventListener("abort", () => reject(new Error("stopped")), starting);
        if (late.aborted || stop.aborted) throw new Error("stopped");
        client
          .connect(transport)
          .then(() => listTools(client))
          .then(done, reject);
      });
      const call: Connection["call"] = async (name, input, signal) => {
        // The SDK never takes its listener off a signal, and so would be kept alive by any that outlasts the call.
        const own = new AbortController();
        const abort = () => own.abort();
        signal.throwIfAborted();
        signal.addEventListener("abort", abort);
        // Held to its output schema, a call that ran could look as if it had failed.
        const listed = tools.find((tool) => tool.name === name);
        const toolDefinition = listed && { ...listed, outputSchema: undefined };
        const result = await client
          .callTool({ name, arguments: input }, { signal: own.signal, timeout: limits.call, toolDefinition })
          .catch((error) => Promise.reject(why(error)))
          .finally(() => signal.removeEventListener("abort", abort));
        const parts = itemsOf(result.content)
          .map(fieldsOf)
          .map((part) => part.text ?? fieldsOf(part.resource).text ?? part.uri ?? `(${part.type} content)`);
        const text = clip(parts.join("\n") || JSON.stringify(result.structuredContent ?? "(no output)"), MAX_RESULT);
        if (result.isError) throw new Error(text);
        return text;
      };
      return { ...sortOut(tools), call, close };
    } catch (error) {
      failure ??= why(error);
      await close();
      if (transport instanceof GroupTransport && transport.failure) break;
    } finally {
      starting.abort();
    }
  }
  throw failure;
}

function sortOut(listed: McpTool[]): Pick<Connection, "tools" | "unusable"> {
  const converted = listed.map((tool) => ({ tool, schema: usableSchema(tool.inputSchema) }));
  return {
    tools: converted.flatMap(({ tool, schema }) =>
      schema ? { ...tool, inputSchema: { ...schema, type: "object" } } : [],
    ),
    unusable: converted.flatMap(({ tool, schema }) => (schema ? [] : tool.name)),
  };
}

async function listTools(client: Client): Promise<McpTool[]> {
  const tools: McpTool[] = [];
  let cursor: string | undefined;
  for (let page = 0; page < MAX_PAGES && client.getServerCapabilities()?.tools; page++) {
    const listed = await client.request({ method: "tools/list", params: cursor ? { cursor } : {} });
    tools.push(...listed.tools.filter(({ execution }) => execution?.taskSupport !== "required"));
    cursor = listed.nextCursor;
    if (!cursor) break;
  }
  return tools;
}
