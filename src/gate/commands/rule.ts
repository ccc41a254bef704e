import type { Scope } from "../scope.ts";

export interface Parsed {
  operands: string[];
  /** By the flag as it was written, with its dashes. A flag with no value has "". */
  flags: [string, string][];
}

/** What a rule may ask about the call that it is judging. */
export interface Judge {
  scope: Scope;
  host: string;
  /** Declares that the command prints this file, so that it is checked, with its links resolved too. */
  reads(path: string): void;
  /** The command is not merely unlisted: nobody may approve it. */
  forbid(reason: string | undefined): void;
  /** Judges a command that this one runs elsewhere. */
  inner(argv: string[]): string | undefined;
}

export interface Rule {
  /** The program, then any subcommand. `|` separates alternatives. */
  command: string;
  /** As for getopt: `n:` takes a value. */
  short?: string;
  /** Separated by spaces: `lines=` takes a value, `color?` takes one only after `=`. Never abbreviated. */
  long?: string;
  /** Flags end at the first operand, and the rest is handed on. */
  stopsAtOperand?: boolean;
  /** It has a syntax of its own, so every argument is an operand. */
  raw?: boolean;
  /** Says why this is not a read. Without it, the command takes no operands. */
  check?(parsed: Parsed, judge: Judge): string | undefined;
  allows: string[];
  refuses: string[];
}

export const anyWords = (): undefined => undefined;

export const valuesOf = ({ flags }: Parsed, ...names: string[]): string[] =>
  flags.filter(([name]) => names.includes(name)).map(([, value]) => value);

export const has = (parsed: Parsed, ...names: string[]): boolean => valuesOf(parsed, ...names).length > 0;

export function files({ operands }: Pick<Parsed, "operands">, judge: Judge): string | undefined {
  for (const path of operands) judge.reads(path);
  const relative = operands.find((path) => !path.startsWith("/"));
  return relative === undefined ? undefined : `"${relative}" is not an absolute path`;
}

/** The arguments as the program would take them, or why they cannot be trusted to be a read. */
export function parseFlags(args: string[], { short = "", long = "", stopsAtOperand, raw }: Rule): Parsed | string {
  const parsed: Parsed = { operands: [], flags: [] };
  const longs = long.split(" ");
  const queue = [...args];
  for (let word = queue.shift(); word !== undefined; word = queue.shift()) {
    if (raw || word === "-" || !word.startsWith("-")) {
      parsed.operands.push(word, ...(stopsAtOperand ? queue.splice(0) : []));
    } else if (word === "--") parsed.operands.push(...queue.splice(0));
    else if (word.startsWith("--")) {
      const [, name = "", value] = /^--([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
      if (longs.includes(`${name}=`)) parsed.flags.push([`--${name}`, value ?? queue.shift() ?? ""]);
      else if (longs.includes(`${name}?`) || (/^[\w-]+$/.test(name) && longs.includes(name) && value === undefined)) {
        parsed.flags.push([`--${name}`, value ?? ""]);
      } else return `--${name} is not a flag that is known to only read`;
    } else {
      for (let i = 1; i < word.length; i++) {
        const letter = word.charAt(i);
        if (letter === ":" || !short.includes(letter)) return `-${letter} is not a flag that is known to only read`;
        const takesValue = short.includes(`${letter}:`);
        parsed.flags.push([`-${letter}`, takesValue ? word.slice(i + 1) || (queue.shift() ?? "") : ""]);
        if (takesValue) break;
      }
    }
  }
  return parsed;
}
