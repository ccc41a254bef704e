import type Anthropic from "@anthropic-ai/sdk";
import type { Tool } from "../tools/tool.ts";

const MAX_TOKENS = 16_000;
/** Thinking counts too, and at these efforts it alone can take more than the usual limit. */
const MAX_TOKENS_BY_EFFORT: Partial<Record<Effort, number>> = { xhigh: 64_000, max: 64_000 };
const CACHE = { cache_control: { type: "ephemeral" as const } };

export type Effort = NonNullable<Anthropic.OutputConfig["effort"]>;

export interface Message {
  role: "user" | "assistant";
  content: Anthropic.ContentBlockParam[];
}

interface SessionParts {
  model: string;
  effort?: Effort;
  system: string;
  tools: Pick<Tool, "name" | "description" | "schema">[];
  messages: Message[];
}

const isThinking = ({ type }: { type: string }) => type === "thinking" || type === "redacted_thinking";
const isBlank = (block: Anthropic.ContentBlock) => block.type === "text" && !block.text.trim();

/**
 * A reply as the API takes it back. It refuses an empty text block, thinking at a message's end, and the SDK's own
 * additions. A thinking block must also keep its place, so a blank one before it becomes a space.
 */
export function sendable(reply: Anthropic.ContentBlock[]): Anthropic.ContentBlock[] {
  const blocks = reply.slice(0, reply.findLastIndex((block) => !isThinking(block) && !isBlank(block)) + 1);
  const lastThinking = blocks.findLastIndex(isThinking);
  return blocks
    .filter((block, i) => i < lastThinking || !isBlank(block))
    .map(({ ...block }) => {
      Reflect.deleteProperty(block, "parsed_output");
      return block.type === "text" && !block.text ? { ...block, text: " " } : block;
    });
}

/** The last block is marked for the cache, since some gateways refuse a mark on the request as a whole. */
function withCacheMark(messages: Message[]): Message[] {
  const last = messages.at(-1);
  const block = last?.content.at(-1);
  if (!last || !block || block.type === "thinking" || block.type === "redacted_thinking") return messages;
  return [...messages.slice(0, -1), { ...last, content: [...last.content.slice(0, -1), { ...block, ...CACHE }] }];
}

/** One request of a session. `doctor` sends the same. */
export function sessionRequest({
  model,
  effort,
  system,
  tools,
  messages,
}: SessionParts): Anthropic.MessageStreamParams {
  return {
    model,
    max_tokens: (effort && MAX_TOKENS_BY_EFFORT[effort]) ?? MAX_TOKENS,
    system: [{ type: "text", text: system, ...CACHE }],
    tools: tools.map(({ name, description, schema }) => ({
      name,
      description,
      input_schema: { ...schema, type: "object" },
    })),
    messages: withCacheMark(messages),
    ...(effort && { output_config: { effort } }),
  };
}
