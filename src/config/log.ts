import { type Logger, pino } from "pino";
import { localTime } from "../text/units.ts";
import { mapStrings } from "../text/variables.ts";
import { printable } from "../text/words.ts";
import type { Config } from "./config.ts";

export type Log = Pick<Logger, "debug" | "info" | "warn" | "error">;

/** Logs to standard error. Every line passes through `mask`. */
export function createLog(config: Pick<Config, "logLevel" | "logFormat">, mask: (text: string) => string): Log {
  const asText = (config.logFormat ?? (process.stderr.isTTY ? "text" : "json")) === "text";
  // A closed pipe must not take the watchdog down with it.
  process.stderr.on("error", () => {});
  const write = (line: string) => {
    const entry: { level: string; msg: string } = mapStrings(JSON.parse(line), mask);
    const level = entry.level === "info" ? "" : `${entry.level.toUpperCase()} `;
    const message = printable(entry.msg).replaceAll("\n", "\n         ");
    process.stderr.write(
      `${asText ? `${localTime(Date.now()).slice(11)} ${level}${message}` : JSON.stringify(entry)}\n`,
    );
  };
  return pino(
    {
      level: config.logLevel,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write },
  );
}
