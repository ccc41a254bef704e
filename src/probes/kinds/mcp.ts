import { z } from "zod";
import { word } from "../../text/shapes.ts";
import { messageOf, oneLine } from "../../text/words.ts";
import { EXPECTATIONS, unmet } from "../expectations.ts";
import { defineKind, fail, pass } from "../probe.ts";

const shape = {
  mcp: word.refine((target) => /^[^/]+\/.+$/.test(target), "must be server/tool"),
  arguments: z.record(z.string(), z.unknown()).optional(),
  ...EXPECTATIONS,
};

export const mcp = defineKind("mcp", shape, async (spec, { callMcp, signal }) => {
  const [server = "", ...tool] = spec.mcp.split("/");
  try {
    const text = await callMcp(server, tool.join("/"), spec.arguments ?? {}, signal);
    const problem = unmet(spec, text);
    return problem ? fail(problem) : pass(oneLine(text, 80) || "answered");
  } catch (error) {
    return fail(signal.aborted ? "timed out" : oneLine(messageOf(error)));
  }
});
