// Go's templates, as far as Traefik's default rules use them.
import { dig, type Fields } from "../../text/shapes.ts";

const MAX_LENGTH = 2000;
const TOKEN = /"(?:\\.|[^"\\])*"|`[^`]*`|\)[.\w]*|[(|]|[^\s()|]+/g;

export const normalize = (name: string): string => name.match(/[\p{L}\p{N}]+/gu)?.join("-") ?? "";

const onTexts =
  (change: (...texts: string[]) => unknown) =>
  (...values: unknown[]) =>
    change(...values.map(String));
const firstSet = (...values: unknown[]) => values.find(Boolean) ?? "";

const FUNCTIONS: Record<string, (...values: unknown[]) => unknown> = {
  normalize: onTexts(normalize),
  lower: onTexts((text) => text.toLowerCase()),
  upper: onTexts((text) => text.toUpperCase()),
  trim: onTexts((text) => text.trim()),
  trimPrefix: onTexts((start, text) => (text.startsWith(start) ? text.slice(start.length) : text)),
  trimSuffix: onTexts((end, text) => (end && text.endsWith(end) ? text.slice(0, -end.length) : text)),
  replace: onTexts((old, replacement, text) => text.split(old).join(replacement)),
  contains: onTexts((part, text) => text.includes(part)),
  hasPrefix: onTexts((start, text) => text.startsWith(start)),
  hasSuffix: onTexts((end, text) => text.endsWith(end)),
  splitList: onTexts((separator, text) => text.split(separator)),
  split: onTexts((separator, text) => Object.fromEntries(text.split(separator).map((part, i) => [`_${i}`, part]))),
  print: onTexts((...texts) => texts.join("")),
  printf: onTexts((format, ...texts) => format.replace(/%[svd]/g, () => texts.shift() ?? "")),
  index: (from, key) => (Array.isArray(from) ? from[Number(key)] : (dig(from, String(key)) ?? "")),
  first: (list) => (Array.isArray(list) ? list[0] : undefined),
  last: (list) => (Array.isArray(list) ? list.at(-1) : undefined),
  default: (fallback, value) => value || fallback,
  coalesce: firstSet,
  or: firstSet,
  and: (...values) => values.every(Boolean) && values.at(-1),
  not: (value) => !value,
  eq: (value, ...others) => others.includes(value),
  ne: (a, b) => a !== b,
};

interface Scope {
  /** `.` and each `$name`. */
  values: Fields;
  environment: Record<string, string>;
}

function known(value: unknown): unknown {
  if (value === undefined || String(value).length > MAX_LENGTH) throw new Error("the template has no value here");
  return value;
}

const fieldOf = (value: unknown, path: string) => known(dig(value, ...path.split(".").filter(Boolean)));

function operand(tokens: string[], scope: Scope): unknown {
  const token = tokens.shift() ?? "";
  if (token === "(") return fieldOf(pipeline(tokens, scope), tokens.shift()?.slice(1) ?? "");
  if (token.startsWith('"')) return JSON.parse(token);
  if (token.startsWith("`")) return token.slice(1, -1);
  if (/^\d+$/.test(token)) return Number(token);
  const [, variable = ".", path = ""] = /^(\$\w*)?(.*)$/.exec(token) ?? [];
  return fieldOf(scope.values[variable], path);
}

function command(tokens: string[], scope: Scope, piped: unknown[]): unknown {
  const name = /^[a-z]/i.test(tokens[0] ?? "") ? tokens.shift() : undefined;
  const values: unknown[] = [];
  while (tokens[0] && !/^[|)]/.test(tokens[0])) values.push(operand(tokens, scope));
  values.push(...piped);
  if (!name) return known(values[0]);
  if (name === "env") return known(dig(scope.environment, String(values[0])));
  return known(Object.hasOwn(FUNCTIONS, name) ? FUNCTIONS[name]?.(...values) : undefined);
}

function pipeline(tokens: string[], scope: Scope): unknown {
  let value = command(tokens, scope, []);
  while (tokens[0] === "|" && tokens.shift()) value = command(tokens, scope, [value]);
  return value;
}

/** For each `if` that is open: whether its branch is being written, is yet to be chosen, or is past. */
type Choice = "taken" | "open" | "past";

const isWriting = (choices: Choice[]) => choices.every((choice) => choice === "taken");

function act(action: string, choices: Choice[], scope: Scope): string {
  const tokens = [...(action.match(TOKEN) ?? [])];
  const [first = "", second = ""] = tokens;
  const choose = (condition: string[]): Choice => (!condition.length || pipeline(condition, scope) ? "taken" : "open");
  if (first === "end") choices.pop();
  else if (first === "else") choices.push(choices.pop() === "open" ? choose(tokens.slice(2)) : "past");
  else if (first === "if") choices.push(isWriting(choices) ? choose(tokens.slice(1)) : "past");
  else if (!isWriting(choices)) return "";
  else if (/^:?=$/.test(second)) scope.values[first] = pipeline(tokens.slice(2), scope);
  else return String(pipeline(tokens, scope));
  return "";
}

/** Gives nothing for a template that uses more of Go than is known here. */
export function renderGo(template: string, data: Fields, environment: Record<string, string>): string | undefined {
  if (template.length > MAX_LENGTH) return undefined;
  const scope = { values: { ".": data, $: data }, environment };
  const choices: Choice[] = [];
  const pieces = template
    .replace(/\s*\{\{- /g, "{{")
    .replace(/ -\}\}\s*/g, "}}")
    .split(/\{\{(.*?)\}\}/s);
  const written = (text: string) => (isWriting(choices) ? text : "");
  try {
    return pieces.map((piece, i) => (i % 2 ? act(piece, choices, scope) : written(piece))).join("");
  } catch {
    return undefined;
  }
}
