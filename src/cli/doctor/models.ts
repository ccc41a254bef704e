// Each tier's model gets a request like a session's, since a gateway or a local server may take less than Claude does.

import { explainApiError } from "../../agent/api-errors.ts";
import { Claude } from "../../agent/claude.ts";
import { isClaude } from "../../agent/prices.ts";
import { sessionRequest } from "../../agent/request.ts";
import { tierOf } from "../../agent/tiers.ts";
import type { Config } from "../../config/config.ts";
import { denyListOf, isDisallowed } from "../../gate/deny-list.ts";
import { readText } from "../../repos/files.ts";
import type { McpServer } from "../../repos/mcp-config.ts";
import { MINUTE } from "../../text/units.ts";
import { count } from "../../text/words.ts";
import { connectServer, toolsOfServer } from "../../tools/mcp/repo-tools.ts";
import type { Tool } from "../../tools/tool.ts";
import { BUILT_IN_TOOLS } from "../../tools/toolbox.ts";
import { attempt, type Row, type Subject } from "./rows.ts";

const QUESTION = 'This is a test of the connection, and nothing is wrong. Call report, with the outcome "healthy".';
/** No tokenizer gets this many characters of our prompts into a token. */
const MOST_CHARACTERS_IN_A_TOKEN = 8;

async function serverRows({ config, plan, mask }: Subject): Promise<{ rows: Row[]; tools: Tool[] }> {
  const tools: Tool[] = [];
  const start = (server: McpServer) =>
    attempt(`MCP server ${server.name}`, `Check its entry in ${server.file}.`, async () => {
      const connection = await connectServer(server, plan, config, new AbortController().signal);
      await connection.close();
      const own = toolsOfServer(server, connection, mask);
      tools.push(...own.tools);
      return [count(own.tools.length, "tool"), ...own.problems].join("; it ");
    });
  return { tools, rows: await Promise.all(plan.mcpServers.filter(({ entry }) => entry).map(start)) };
}

async function tryTier(claude: Claude, config: Config, tier: number, all: Tool[]): Promise<string> {
  const { model: name, prompt, effort } = tierOf(config, tier);
  const model = await claude.models.resolve(name);
  const offered = all.filter((tool) => tool.tier <= tier && !isDisallowed(tool.name, denyListOf(config, tier)));
  const request = sessionRequest({
    ...{ model, effort, system: await readText(prompt) },
    tools: [...new Map(offered.map((tool) => [tool.name, tool])).values()],
    messages: [{ role: "user", content: [{ type: "text", text: QUESTION }] }],
  });
  const { message, usage } = await claude.send(request, AbortSignal.timeout(isClaude(model) ? MINUTE : 10 * MINUTE), {
    patience: 0,
  });
  if (!message.content.some(({ type }) => type === "tool_use"))
    throw new Error(`${model} answers, but calls no tool, so it could do nothing`);
  const wasCut = usage.input > 0 && usage.input * MOST_CHARACTERS_IN_A_TOKEN < JSON.stringify(request).length;
  const notes = [
    wasCut && `it counted only ${usage.input} tokens, so its context may be too small`,
    usage.estimated && "its price is not known, so costs are estimates unless CLAUDEOPS_MODEL_PRICES has it",
  ];
  return [`${model} answers, and calls tools`, ...notes].filter(Boolean).join("; ");
}

async function tierRows({ config }: Subject, serverTools: Tool[]): Promise<Row[]> {
  if (!config.hasModel())
    return [["note", "Claude", "ANTHROPIC_API_KEY is not set, so only auto actions fix anything."]];
  const claude = new Claude(config, { refusal: () => undefined, add() {} });
  // A gateway need not list its models, so only a rejected key counts against it here.
  const listing = await claude.models.fetch().then(() => undefined, explainApiError);
  if (listing?.code === "key_rejected") return [["FAULT", "Claude", `${listing.message}. Check ANTHROPIC_API_KEY.`]];
  const tools = [...BUILT_IN_TOOLS, ...serverTools];
  const examine = (tier: number) =>
    attempt(`Tier ${tier} model`, `Check CLAUDEOPS_TIER${tier}_MODEL and ANTHROPIC_BASE_URL.`, () =>
      tryTier(claude, config, tier, tools),
    );
  return Promise.all([1, 2, 3].filter((tier) => tier <= config.maxTier).map(examine));
}

export async function modelRows(subject: Subject): Promise<Row[]> {
  const servers = await serverRows(subject);
  return [...(await tierRows(subject, servers.tools)), ...servers.rows];
}
