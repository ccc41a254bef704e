// A scripted Messages API for the real SDK to talk to. It refuses what the real one refuses.
import { createHash } from "node:crypto";
import { Ajv2020 } from "ajv/dist/2020.js";

export const KEY = "sk-ant-test-0123456789abcdefghijklmnop";

const MODELS = [
  ["claude-haiku-4-5-20251001", "2025-10-01"],
  ["claude-haiku-5-5", "2026-10-01"],
  ["claude-sonnet-5-5", "2026-09-01"],
  ["claude-opus-5-5", "2026-08-01"],
].map(([id, day]) => ({
  id,
  type: "model",
  display_name: id,
  line: id.split("-")[1],
  lifecycle: "active",
  created_at: `${day}T00:00:00Z`,
}));

const schemas = new Ajv2020({ strict: false });
const EFFORTS = [undefined, "low", "medium", "high", "xhigh", "max"];

// The API itself takes `cache_control` here too, but a gateway in front of Bedrock does not.
const KEYS = [
  "model",
  "max_tokens",
  "messages",
  "system",
  "tools",
  "tool_choice",
  "thinking",
  "stream",
  "metadata",
  "stop_sequences",
  "output_config",
];
const BLOCK_KEYS = {
  text: ["text", "citations"],
  thinking: ["thinking", "signature"],
  tool_use: ["id", "name", "input", "caller"],
  tool_result: ["tool_use_id", "content", "is_error"],
};

const blocksOf = ({ content }) => (typeof content === "string" ? [{ type: "text", text: content }] : content);
const signature = ({ system, tools }, messages, place) =>
  createHash("sha256")
    .update(
      JSON.stringify([system, tools, messages, place], (key, value) => (key === "cache_control" ? undefined : value)),
    )
    .digest("base64");

export function faultIn(body) {
  const { messages = [], tools = [] } = body;
  const stray = Object.keys(body).find((key) => !KEYS.includes(key));
  if (stray) return `${stray}: Extra inputs are not permitted`;
  if (!(body.max_tokens > 0)) return "max_tokens: Field required";
  if (/\\ud[89a-f]/i.test(JSON.stringify(body))) return "The request body is not valid JSON: lone surrogate";
  if (body.thinking?.budget_tokens || body.thinking?.type === "disabled")
    return "thinking: not supported by this model";
  if (["any", "tool"].includes(body.tool_choice?.type)) return "tool_choice: a tool cannot be forced";
  if (!EFFORTS.includes(body.output_config?.effort)) return "output_config.effort: not a level";
  if (messages[0]?.role !== "user") return "messages: the first message must be the user's";
  if (messages.at(-1).role !== "user" && messages.at(-1).content.at(-1)?.text !== "(paused)")
    return "messages: this model does not support prefill";
  if (JSON.stringify(body).split('"cache_control"').length > 5) return "at most 4 blocks may have cache_control";
  if (new Set(tools.map(({ name }) => name)).size < tools.length) return "tools: names must be unique";
  for (const { name, input_schema: schema } of tools) {
    if (!/^[a-zA-Z0-9_-]{1,128}$/.test(name)) return `tools: invalid name ${name}`;
    if (Object.keys(schema?.properties ?? {}).some((key) => !/^[\w.-]{1,64}$/.test(key)))
      return `tools: invalid property key of ${name}`;
    if (schema?.type !== "object" || schema.oneOf || schema.anyOf || schema.allOf)
      return `tools: invalid input_schema of ${name}`;
    if (!schemas.validateSchema(schema)) return `tools: the schema of ${name} must match JSON Schema draft 2020-12`;
  }
  for (const [i, message] of messages.entries()) {
    const blocks = blocksOf(message);
    const lastThinking = blocks.findLastIndex(({ type }) => type === "thinking");
    const isEmpty = ({ type, text }, at) => type === "text" && !(at < lastThinking ? text : text.trim());
    if (!blocks.length || blocks.some(isEmpty)) return `messages.${i}: content must not be empty`;
    if (lastThinking === blocks.length - 1) return `messages.${i}: the final block cannot be thinking`;
    for (const [at, { type, cache_control: _, ...rest }] of blocks.entries()) {
      const extra = Object.keys(rest).find((key) => !BLOCK_KEYS[type]?.includes(key));
      if (extra) return `messages.${i}.${type}.${extra}: Extra inputs are not permitted`;
      if (type === "thinking" && rest.signature !== signature(body, messages.slice(0, i), at))
        return `messages.${i}: thinking blocks cannot be modified`;
    }
    const asked = i
      ? blocksOf(messages[i - 1])
          .filter(({ type }) => type === "tool_use")
          .map(({ id }) => id)
      : [];
    const results = blocks.filter(({ type }) => type === "tool_result").map(({ tool_use_id }) => tool_use_id);
    const first = blocks.slice(0, asked.length).every(({ type }) => type === "tool_result");
    if (asked.toSorted().join() !== results.toSorted().join() || !first)
      return `messages.${i}: each tool_use needs its tool_result, first in the next message`;
  }
  return undefined;
}

export const call = (name, input = {}) => ({ name, input });
export const report = (outcome, summary = `Reported ${outcome}.`, more = {}) =>
  call("report", { outcome, summary, ...more });
export const restart = (service) => call("mcp__docker__restart_container", { service });

/**
 * A script from a list of turns for each model line. A turn is a call, a list of calls, or an answer as `respond`
 * takes it. Scheduled reviews, and turns past the end, report that all is well.
 */
export const turns = (lines) => (request) =>
  (request.review ? lines.review : lines[request.line])?.[request.turn] ??
  (request.body.tools ? report("healthy") : { text: "A brief of the alert." });

function* stream(message) {
  yield { type: "message_start", message: { ...message, content: [], stop_reason: null } };
  for (const [index, block] of message.content.entries()) {
    const [empty, ...deltas] = {
      text: [{ text: "" }, { type: "text_delta", text: block.text }],
      thinking: [
        { thinking: "", signature: "" },
        { type: "thinking_delta", thinking: block.thinking },
        { type: "signature_delta", signature: block.signature },
      ],
      tool_use: [{ input: {} }, { type: "input_json_delta", partial_json: JSON.stringify(block.input) }],
    }[block.type];
    yield { type: "content_block_start", index, content_block: { ...block, ...empty } };
    for (const delta of deltas) yield { type: "content_block_delta", index, delta };
    yield { type: "content_block_stop", index };
  }
  yield {
    type: "message_delta",
    delta: { stop_reason: message.stop_reason, stop_details: message.stop_details, stop_sequence: null },
    usage: message.usage,
  };
  yield { type: "message_stop" };
}

/**
 * `script` answers a request with calls, or with `{ text, calls, stop, details, status, message, headers, cut, tokens }`.
 * `before` lists the "thinking" and "blank" blocks that come first, and `errorInStream` is an error's type.
 */
export function fakeClaude(script) {
  const claude = { script, requests: [], refused: [], models: MODELS };
  claude.handle = async (incoming, response, raw) => {
    const send = (status, body, headers) =>
      response.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(body));
    const refuse = (status, type, message, headers) =>
      send(status, { type: "error", error: { type, message } }, headers);
    if (!claude.needsNoKey && ![incoming.headers["x-api-key"], incoming.headers.authorization?.slice(7)].includes(KEY))
      return refuse(401, "authentication_error", "invalid x-api-key");
    if (!incoming.headers["anthropic-version"])
      return refuse(400, "invalid_request_error", "anthropic-version: header is required");
    if (incoming.url.startsWith("/v1/models"))
      return send(200, { data: claude.models, has_more: false, first_id: null, last_id: null });
    const body = JSON.parse(raw);
    if (!claude.models.some(({ id }) => id === body.model))
      return refuse(404, "not_found_error", `model: ${body.model}`);
    const fault = faultIn(body);
    if (fault) {
      claude.refused.push(fault);
      return refuse(400, "invalid_request_error", fault);
    }
    const brief = blocksOf(body.messages[0])[0].text;
    const request = {
      body,
      raw,
      brief,
      line: body.tools ? body.model.split("-")[1] : "brief",
      review: brief.includes("scheduled review"),
      turn: body.messages.filter(({ role }) => role === "assistant").length,
      tools: body.tools?.map(({ name }) => name),
      results: blocksOf(body.messages.at(-1)).flatMap((block) => (block.type === "tool_result" ? block.content : [])),
    };
    const number = claude.requests.push(request);
    const given = await claude.script(request);
    const answer = Array.isArray(given) || given.name ? { calls: [given].flat() } : given;
    if (answer.status) return refuse(answer.status, "api_error", answer.message ?? "scripted failure", answer.headers);
    const content = [
      ...(answer.before ?? (answer.calls ? ["thinking"] : [])).map((type, place) =>
        type === "thinking"
          ? { type, thinking: "Let me see.", signature: signature(body, body.messages, place) }
          : { type: "text", text: "" },
      ),
      ...(answer.text ? [{ type: "text", text: answer.text }] : []),
      ...(answer.calls ?? []).map((use, i) => ({ type: "tool_use", id: `toolu_${number}_${i}`, ...use })),
    ];
    const usage = {
      input_tokens: answer.tokens ?? Math.ceil(raw.length / 4),
      output_tokens: 50,
      cache_creation_input_tokens: 0,
      cache_read_input_tokens: 0,
    };
    const message = {
      id: `msg_${number}`,
      type: "message",
      role: "assistant",
      model: body.model,
      content,
      usage,
      stop_details: answer.details ?? null,
      stop_reason: answer.stop ?? (answer.calls ? "tool_use" : "end_turn"),
    };
    if (!body.stream) return send(200, message);
    response.writeHead(200, { "content-type": "text/event-stream" });
    const events = [...stream(message)].slice(0, answer.cut || answer.errorInStream ? 3 : undefined);
    if (answer.errorInStream)
      events.push({ type: "error", error: { type: answer.errorInStream, message: "scripted" } });
    response.end(events.map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`).join(""));
  };
  claude.sessions = () => claude.requests.filter(({ review, turn, line }) => !review && turn === 0 && line !== "brief");
  claude.results = () => claude.requests.flatMap(({ results }) => results);
  return claude;
}
