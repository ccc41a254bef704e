import { createHash } from "node:crypto";

export const count = (n: number, noun: string, plural = `${noun}s`): string => `${n} ${n === 1 ? noun : plural}`;

/** "a, b and c", or "a, b and 7 more" past `limit`. */
export function listOf(items: readonly string[], limit = 8): string {
  if (items.length > limit) return `${items.slice(0, limit).join(", ")} and ${items.length - limit} more`;
  return items.length < 2 ? items.join("") : `${items.slice(0, -1).join(", ")} and ${items.at(-1)}`;
}

export function clip(text: string, limit: number): string {
  // Half of a surrogate pair makes JSON that the Claude API refuses.
  return text.length <= limit ? text : `${text.slice(0, limit - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}

export const oneLine = (text: string, limit = 300): string => clip(text.replace(/\s+/g, " ").trim(), limit);

/** Drops terminal escapes, control characters and direction overrides, which could repaint or disguise a line. */
export const printable = (text: string): string =>
  text.replace(
    /\p{Cc}(?<![\n\t\r])(?:\[[0-9;:?]*[a-zA-Z]|\(B|\][^\p{Cc}]{0,500}(?:\p{Cc}\\?))|[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]|\p{Cs}/gu,
    (found) => (/^[\n\t]/.test(found) ? found : ""),
  );

export const unique = <T>(items: Iterable<T>): T[] => [...new Set(items)];

export const shortHash = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 16);

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

export const codeOf = (error: unknown): string =>
  typeof error === "object" && error !== null && "code" in error ? String(error.code) : "";

/** How many letters must be added, dropped, changed, or swapped with the next one. */
function distance(a: string, b: string): number {
  let [before, row]: [number[], number[]] = [[], Array.from({ length: b.length + 1 }, (_, i) => i)];
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const changed = (row[j] ?? 0) + (a[i] === b[j] ? 0 : 1);
      const swapped = a[i] === b[j - 1] && a[i - 1] === b[j] ? (before[j - 1] ?? 0) + 1 : Infinity;
      next.push(Math.min((next[j] ?? 0) + 1, (row[j + 1] ?? 0) + 1, changed, swapped));
    }
    [before, row] = [row, next];
  }
  return row[b.length] ?? 0;
}

export function nearest(word: string, known: Iterable<string>, within = Math.ceil(word.length / 3)) {
  // A hint is not worth a search through thousands of names.
  const alike: string[] = [];
  for (const name of known) if (Math.abs(name.length - word.length) <= within && alike.push(name) >= 200) break;
  const scored = alike.map((name) => ({
    name,
    d: distance(word.slice(0, 80).toLowerCase(), name.slice(0, 80).toLowerCase()),
  }));
  return scored.filter(({ d }) => d <= within).sort((a, b) => a.d - b.d)[0]?.name;
}

export function didYouMean(word: string, known: Iterable<string>): string {
  const match = nearest(word, known);
  return match ? `; did you mean "${match}"?` : "";
}

/** Whether `text` matches `pattern`, in which `*` stands for anything. */
export function wildcard(pattern: string, text: string): boolean {
  const [first = "", ...rest] = pattern.split("*");
  const last = rest.pop();
  if (last === undefined) return pattern === text;
  if (!text.startsWith(first)) return false;
  let at = first.length;
  for (const part of rest) {
    const found = text.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return text.length - last.length >= at && text.endsWith(last);
}

/** An argument list as a POSIX shell reads it back, word for word. */
export const shellWords = (argv: readonly string[]): string =>
  argv
    .map((word, i) =>
      // Unquoted, `A=b` in first place would be an assignment, and zsh expands a leading `=`.
      /^[\w@+:,./-][\w@%+=:,./-]*$/.test(word) && !(i === 0 && word.includes("="))
        ? word
        : `'${word.replaceAll("'", "'\\''")}'`,
    )
    .join(" ");

export const capitalised = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);
