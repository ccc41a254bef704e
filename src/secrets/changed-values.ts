// What may be shown of a line of settings that has changed. The masker hides what it knows to be secret. A changed
// value is often a new password in a form that it does not know, so here only what is plainly harmless is shown.
import { nearest } from "../text/words.ts";
import { certaintyOf } from "./names.ts";
import { looksRandom } from "./values.ts";

export const HIDDEN = "[hidden]";

const WORD = /\$\{[\w]+\}|[^\s"'`=,;{}()[\]<>]+/g;
const COMMENT = /^\s*(#|;|\/\/)/;

const NAME = /^[A-Za-z_$][A-Za-z_./-]*(\d{1,3}[A-Za-z_./-]*){0,2}:?$/;
const SWITCH = /^(true|false|yes|no|on|off|null|none|enabled|disabled|auto|always|never|[-:#*~|/\\.+!^@&?]{1,3})$/i;
const VARIABLE = /^(\$[a-z_]+\/?)+$|^\$\{?[A-Z_][A-Z\d_]*\}?$/;
const PATH = /^(\.{0,2}|~)(\/[A-Z]?[a-z._*-]*(\d{1,4}[a-z._-]*)?)+$/;
const AMOUNT =
  /^(-?\d{1,3}|\d{1,6}(\.\d+)?(ms|s|m|h|d|[kmg]i?b?|%)|v?\d{1,4}(\.\d{1,4}){1,3}([:/]\d{1,5})?|:\d{2,5})$/i;
/** A host or a file. A passphrase can have dots too, so its ending must be a usual one. */
const DOTTED_NAME =
  /^(\*\.)?([a-z\d_-]+\.)+(com|org|net|io|dev|app|lan|local|home|internal|arpa|test|[a-z]{2}|html?|php|conf|json|ya?ml|toml|log|pem|crt|sock|css|mjs)(:\d{2,5})?$/;
const OPENS_SOMETHING = /login|unlock|phrase|(^|[^a-z])code/i;
const ORIGIN = /^(https?|tcp|udp|wss?|h2c):\/\/[a-z\d_.-]+(:\d{1,5})?\/?$/;
/** A login has the same form, so it does not count after a usual user's name or at the start of a line. */
const HOST_AND_PORT = /^(?!(admin|root|user|guest)\w*:)[a-z][a-z\d_-]*:\d{2,5}$/;
const FLAG = /^(-[A-Za-z]|--[a-z][a-z.-]*)$/;
const USUAL_WORD =
  /^(debug|info|notice|warn|warning|error|localhost|default|default_server|ssl|http2?|https|tcp|udp|export|sh|bash)$/i;

/** The last word of a name whose value is a place, a size or a way of working. */
const PLAIN_NAME =
  /(^|[^a-z])(host(name)?|server|addr(ess)?|port|listen|bind|upstream|proxy|pass|path|dir(ectory)?|folder|root|file|index|include|level|mode|env(ironment)?|format|type|driver|engine|scheme|protocol|timeout|interval|size|limit|max|min|count|connections|workers|processes|threads|memory|tz|timezone|lang(uage)?|locale|image|version|tag|[pu]?[ug]id|database|db|name|restart|currency|country|theme|colou?r|units?)$/;
const PLAIN_VALUE = /^[A-Za-z\d][\w./-]{0,60}(:\d{1,5})?$/;
const IMAGE = /^[a-z\d][\w./-]{0,100}:[\w.-]{1,40}$/;
const TOO_SHORT = /^[A-Za-z]{1,4}$/;
const LONGEST = 200;

const inSnakeCase = (name: string) =>
  name
    .replace(/([a-z])([A-Z])/g, "$1_$2")
    .replace(/:$/, "")
    .toLowerCase();

/** Where a word stands in its line. */
interface Position {
  /** The line's first word, if this comes after it. */
  lead?: string;
  /** The name or flag just before it. */
  name?: string;
  isLast: boolean;
  /** On a line that speaks of a secret, not even a number is plain. */
  nearSecret: boolean;
}

function isPlainAfter(name: string, word: string, isLast: boolean): boolean {
  const key = inSnakeCase(name);
  if (key.endsWith("image") && IMAGE.test(word)) return true;
  return (isLast && TOO_SHORT.test(word)) || (PLAIN_NAME.test(key) && PLAIN_VALUE.test(word));
}

function isHarmless(word: string, { lead, name, isLast, nearSecret }: Position): boolean {
  if (SWITCH.test(word) || VARIABLE.test(word)) return true;
  if (looksRandom(word.replace(/:\d{2,5}\/?$/, ""))) return false;
  if (PATH.test(word)) return !nearSecret || word.split("/").length > 2;
  if (nearSecret) return false;
  if ([AMOUNT, DOTTED_NAME, ORIGIN, FLAG, USUAL_WORD].some((pattern) => pattern.test(word))) return true;
  if (HOST_AND_PORT.test(word)) return lead !== undefined && !/^(user|auth)/i.test(lead);
  return name !== undefined && isPlainAfter(name, word, isLast);
}

const speaksOfSecret = (word: string) =>
  word.length < LONGEST &&
  (certaintyOf(word) !== undefined || (NAME.test(word) && !word.includes("/") && OPENS_SOMETHING.test(word)));

const firstWordOf = (line: string) => /^[\s-]*([^\s=:]+)/.exec(line)?.[1] ?? "";

/** A line's first word is a name if something is assigned to it, or if it is a directive. */
function isName(word: string, rest: string, otherLines: string[]): boolean {
  if (!NAME.test(word) || looksRandom(word.replace(/[A-Z]{2,}/g, (run) => run.toLowerCase()))) return false;
  if (word.endsWith(":") || /^["'\]]*\s*(=[^=]|=$|:)/.test(rest) || /[;{\]>]$/.test(rest.trimEnd())) return true;
  return /\S/.test(rest) && nearest(word, otherLines.map(firstWordOf), 2) !== undefined;
}

/** `otherLines` are those of the other version. A bare first word is a directive if they begin with one like it. */
function wordsOf(line: string, otherLines: string[]): { text: string; at: number; isShown: boolean }[] {
  const found = [...line.matchAll(WORD)];
  const nearSecret = found.some(([word]) => speaksOfSecret(word));
  const first = found.findIndex(([word]) => /\w/.test(word) && word !== "export");
  let name: string | undefined;
  return found.map(({ 0: text, index: at }, i) => {
    const position = {
      lead: i > first ? found[first]?.[0] : undefined,
      name,
      isLast: i === found.length - 1,
      nearSecret,
    };
    const isShort = text.length < LONGEST;
    const isKey = isShort && i === first && isName(text, line.slice(at + text.length), otherLines);
    if (/\w/.test(text)) name = isKey || FLAG.test(text) ? text : undefined;
    return { text, at, isShown: isKey || (isShort && isHarmless(text, position)) };
  });
}

/** The line with each of its other words hidden. */
export function shownLine(line: string, otherLines: string[] = []): string {
  let [shown, end] = ["", 0];
  for (const { text, at } of wordsOf(line, otherLines).filter(({ isShown }) => !isShown)) {
    const between = line.slice(end, at);
    shown += shown.endsWith(HIDDEN) && /^[\s=]*$/.test(between) ? "" : between + HIDDEN;
    end = at + text.length;
  }
  return shown + line.slice(end);
}

const asLine = (name: string, value: string) => `${name.replace(/\W/g, "_")}=${value}`;

export const isPlainSetting = (name: string, value: string): boolean =>
  wordsOf(asLine(name, value), [])
    .slice(1)
    .every(({ isShown }) => isShown);

/** Whether these lines hold a word that may be a secret, and that the text no longer has. */
export function dropsHiddenWord(lines: string[], text: string): boolean {
  const [present, otherLines] = [new Set(text.match(WORD)), text.split("\n", 200)];
  return lines
    .filter((line) => !COMMENT.test(line))
    .some((line) => wordsOf(line, otherLines).some((word) => !word.isShown && !present.has(word.text)));
}

export const dropsHiddenValue = (name: string, before: string, now: string | undefined): boolean =>
  dropsHiddenWord([asLine(name, before)], asLine(name, now ?? ""));
