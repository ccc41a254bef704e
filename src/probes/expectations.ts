import { z } from "zod";
import { textOf, word } from "../text/shapes.ts";
import { oneLine } from "../text/words.ts";

// YAML keeps curly quotes as part of the text, which no answer then holds.
const phrase = word.refine(
  (text) => !/^[“”„‘].*[“”’]$/s.test(text),
  "is in curly quotes; write straight ones, or none",
);

/** What a body, a command's output or a tool's result must say. */
export const EXPECTATIONS = {
  contains: phrase.optional(),
  not_contains: phrase.optional(),
  /** A path such as `queue.length`, and a value or a comparison such as `< 100`. */
  json: z.record(z.string(), phrase).optional(),
  /** The same comparison, for output that is a single value. */
  value: phrase.optional(),
};

type Expectations = z.infer<z.ZodObject<typeof EXPECTATIONS>>;

export const expectsText = (spec: Expectations): boolean =>
  (spec.contains ?? spec.not_contains ?? spec.json ?? spec.value) !== undefined;

function compare(actual: string, expected: string): boolean {
  const [, operator = "==", wanted = ""] = /^(<=|>=|==|!=|<|>)?\s*(.*)$/s.exec(expected) ?? [];
  const [a, b] = [Number(actual || Number.NaN), Number(wanted || Number.NaN)];
  if (operator.endsWith("=") && !/[<>]/.test(operator)) return (actual === wanted || a === b) === (operator === "==");
  return (operator.startsWith("<") ? a < b : a > b) || (operator.endsWith("=") && a === b);
}

function pick(value: unknown, path: string): unknown {
  const steps = path
    .replace(/^\$/, "")
    .split(/[.[\]]+/)
    .filter(Boolean);
  return steps.reduce(
    (at, step) => (at != null && Object.hasOwn(at, step) ? Reflect.get(Object(at), step) : undefined),
    value,
  );
}

/** The first expectation that `text` does not meet. */
export function unmet(spec: Expectations, text: string): string | undefined {
  if (spec.contains && !text.includes(spec.contains)) return `"${spec.contains}" is missing from the answer`;
  if (spec.not_contains && text.includes(spec.not_contains)) return `the answer holds "${spec.not_contains}"`;
  if (spec.value && !compare(text.trim(), spec.value))
    return `the value is "${oneLine(text, 80)}", expected ${spec.value}`;
  if (!spec.json) return undefined;
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    return "the answer is not JSON";
  }
  for (const [path, expected] of Object.entries(spec.json)) {
    const found = pick(parsed, path);
    if (found === undefined) return `the answer has no "${path}"`;
    const actual = textOf(found) ?? JSON.stringify(found);
    if (!compare(actual, expected)) return `${path} is ${oneLine(actual, 80)}, expected ${expected}`;
  }
  return undefined;
}
