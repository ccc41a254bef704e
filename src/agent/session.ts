import type Anthropic from "@anthropic-ai/sdk";
import type { Caller, Outcome } from "../gate/gate.ts";
import type { Session, SessionEvent } from "../store/sessions.ts";
import { formatCost, formatDuration } from "../text/units.ts";
import { mapStrings } from "../text/variables.ts";
import { messageOf } from "../text/words.ts";
import { type Report, reportSchema } from "../tools/core.ts";
import type { Toolbox } from "../tools/toolbox.ts";
import { UNPRICED_PER_MILLION } from "./budget.ts";
import { type Claude, Unavailable } from "./claude.ts";
import { pager } from "./pages.ts";

export interface Limits {
  turns: number;
  usd: number;
  time: number;
}

interface Conversation {
  model: string;
  system: string;
  brief: string;
  limits: Limits;
  caller: Caller;
  toolbox: Toolbox;
  claude: Claude;
  stop: AbortSignal;
  mask(text: string): string;
  emit(event: SessionEvent): void;
}

export interface Finding {
  status: Session["status"];
  report?: Report;
  /** The report's summary, else the last thing that the model said, else why it ended. */
  summary: string;
  /** Why it ended without a report. */
  problem?: string;
  unavailable?: boolean;
  calls: { tool: string; input: unknown; outcome: Outcome }[];
}

const MAX_TOKENS = 16_000;
const MAX_REPEATS = 4;
const MAX_CALLS_IN_A_TURN = 20;

/** One tier's conversation, from its brief to its report. It never throws. */
export async function converse(conversation: Conversation): Promise<Finding> {
  const { model, system, brief, limits, caller, toolbox, claude, stop, mask, emit } = conversation;
  const signal = AbortSignal.any([stop, AbortSignal.timeout(limits.time)]);
  const { tool: readMore, cap } = pager();
  toolbox.add(readMore);
  // History is append-only: the tools, the prompt and every earlier message stay as they were first sent.
  const tools = toolbox.offered(toolbox.context(caller, signal)).map(({ name, description, schema }) => ({
    name,
    description,
    input_schema: { ...schema, type: "object" as const },
  }));
  const messages: Anthropic.MessageParam[] = [{ role: "user", content: brief }];
  const calls: Finding["calls"] = [];
  const seen = new Map<string, number>();
  let said = "";
  let spent = 0;
  let reminded = false;
  const without = (status: Session["status"], problem: string): Finding => ({
    status,
    problem,
    calls,
    summary: said ? `${said}\n(${problem})` : problem,
  });
  try {
    for (let turn = 1; turn <= limits.turns; turn++) {
      const cache_control = { type: "ephemeral" as const };
      const request = {
        model,
        max_tokens: MAX_TOKENS,
        system: [{ type: "text" as const, text: system, cache_control }],
        tools,
        messages,
        cache_control,
      };
      const { message, usage, priced } = await claude.send(request, signal);
      spent += priced ? usage.cost : ((usage.input + usage.output) / 1e6) * UNPRICED_PER_MILLION;
      emit({ type: "usage", ...usage });
      const text = mask(
        message.content.flatMap((block) => (block.type === "text" ? block.text : [])).join("\n"),
      ).trim();
      if (text) emit({ type: "text", text });
      said = text || said;
      const reason = message.stop_reason;
      if (reason === "refusal") return without("failed", "the model declined to go on");
      if (reason === "model_context_window_exceeded")
        return without("failed", "the conversation outgrew the model's context");
      // The API refuses an empty message or text block, even one of its own making.
      const content = message.content
        .filter((block) => block.type !== "text" || block.text.trim())
        .map(({ ...block }) => {
          Reflect.deleteProperty(block, "parsed_output");
          return block;
        });
      if (content.length) messages.push({ role: "assistant", content });
      const uses = message.content.filter((block) => block.type === "tool_use");
      const replies: Anthropic.ContentBlockParam[] = [];
      let report: Report | undefined;
      let faults = 0;
      for (const [i, { id, name: tool, input }] of uses.entries()) {
        const answer = (result: string, ok: boolean) =>
          replies.push({
            type: "tool_result",
            tool_use_id: id,
            content: result || "(no output)",
            ...(!ok && { is_error: true }),
          });
        const key = `${tool} ${JSON.stringify(input)}`;
        seen.set(key, (seen.get(key) ?? 0) + 1);
        if ((seen.get(key) ?? 0) > MAX_REPEATS + 1)
          return without("failed", `the model kept making the same call to ${tool}`);
        if (reason === "max_tokens" && i === uses.length - 1)
          answer("Not run: your reply was cut off in the middle of this call.", false);
        else if (i >= MAX_CALLS_IN_A_TURN) answer(`Not run: at most ${MAX_CALLS_IN_A_TURN} calls at a time.`, false);
        else if ((seen.get(key) ?? 0) > MAX_REPEATS)
          answer("Not run: you have made this same call several times. Do something else, or report.", false);
        else if (tool === "report" && faults && Object(input).outcome === "fixed")
          answer("Not reported: a call before this one did not succeed. Read its result first.", false);
        else {
          signal.throwIfAborted();
          const shown = mapStrings(input, mask);
          const decided = ({ decision, reason: why }: Outcome["verdict"]) =>
            emit({ type: "call", tool, input: shown, decision, reason: why });
          const outcome = await toolbox.call({ tool, input, purpose: text, decided }, caller, signal);
          const result = cap(outcome.text);
          if (tool === "report" && outcome.ok) report = mapStrings(reportSchema.parse(input), mask);
          else emit({ type: "result", tool, ok: outcome.ok, text: result });
          if (tool !== "report") calls.push({ tool, input: shown, outcome });
          if (outcome.change?.charge !== undefined && outcome.ok) seen.clear();
          faults += Number(!outcome.ok);
          answer(result, outcome.ok);
        }
      }
      if (report) return { status: "completed", report, summary: report.summary, calls };
      if (spent >= limits.usd) return without("failed", `the session reached its limit of ${formatCost(limits.usd)}`);
      if (!uses.length && reason === "pause_turn") continue;
      if (!uses.length && reminded)
        return { ...without("completed", "the model ended without a report"), ...(said && { summary: said }) };
      reminded ||= !uses.length;
      const lastTurn = turn === limits.turns - 1;
      if (!uses.length || lastTurn)
        replies.push({
          type: "text",
          text: lastTurn
            ? "This is your last turn: call report now."
            : "Go on with a tool call, or end the session by calling report.",
        });
      messages.push({ role: "user", content: replies });
    }
    return without("failed", `the session used all its ${limits.turns} turns`);
  } catch (error) {
    if (stop.aborted) return without("stopped", "the session was stopped");
    if (signal.aborted) return without("timed_out", `the session took over ${formatDuration(limits.time)}`);
    return { ...without("failed", mask(messageOf(error))), unavailable: error instanceof Unavailable };
  }
}
