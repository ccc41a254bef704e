import { once } from "node:events";
import { Server } from "@modelcontextprotocol/server";
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import { type Config, VERSION } from "../config/config.ts";
import { decide, UNCONSTRAINED } from "../gate/decide.ts";
import { channelsOf } from "../notify/channels.ts";
import { pullMessage } from "../notify/pull-message.ts";
import { secretsOf } from "../plan/known-secrets.ts";
import { messageOf } from "../text/words.ts";
import { PULLS, type PullContext } from "../tools/pulls.ts";

/** The pull request tools over stdio. Standard output carries the protocol and nothing else. */
export async function mcpServer(config: Config): Promise<boolean> {
  const { mask } = secretsOf(config);
  const tier = Math.min(
    Number(/^\s*([123])\s*$/.exec(config.variables.CLAUDEOPS_TIER ?? "")?.[1] ?? 1),
    config.maxTier,
  );
  const tools = new Map(PULLS.map((tool) => [tool.name.replace("mcp__claudeops__", ""), tool]));
  const context: PullContext = {
    config,
    mask,
    anyRepo: true,
    async pullOpened(title, opened) {
      await Promise.all(channelsOf(config).map((channel) => channel.deliver(pullMessage(title, opened.url))));
    },
  };
  const call = async (name: string, input: unknown) => {
    const prepared = await tools.get(name)?.prepare(input, context);
    if (!prepared) throw new Error(`there is no tool "${name}"`);
    const { decision, reason, rule } = decide(prepared.intent, { ...UNCONSTRAINED, tier, dryRun: config.dryRun });
    if (rule === "dry run") return JSON.stringify({ dry_run: true, message: reason });
    if (decision !== "allow") throw new Error(rule === "tier" ? `${reason}, and CLAUDEOPS_TIER is ${tier}` : reason);
    return (await prepared.run?.()) ?? "";
  };
  const listTools = () => ({
    tools: [...tools].map(([name, tool]) => ({
      name,
      description: tool.description,
      inputSchema: { ...tool.schema, type: "object" as const },
      annotations: { readOnlyHint: tool.tier === 1 },
    })),
  });
  const running = new Set<Promise<unknown>>();
  const callTool = (name: string, input: unknown) => {
    const answer = (isError: boolean, text: string) => ({
      isError,
      content: [{ type: "text" as const, text: mask(text) }],
    });
    const done = call(name, input).then(
      (text) => answer(false, text),
      (error) => answer(true, messageOf(error)),
    );
    running.add(done);
    return done.finally(() => running.delete(done));
  };
  serveStdio(() => {
    const server = new Server({ name: "claudeops", version: VERSION }, { capabilities: { tools: {} } });
    server.setRequestHandler("tools/list", listTools);
    server.setRequestHandler("tools/call", ({ params }) => callTool(params.name, params.arguments ?? {}));
    return server;
  });
  await once(process.stdin, "end");
  // What was asked just before the end of input is still answered.
  do await new Promise(setImmediate).then(() => Promise.all(running));
  while (running.size);
  await new Promise(setImmediate);
  return true;
}
