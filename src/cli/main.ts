#!/usr/bin/env node
import { CommanderError } from "commander";
import { UsageError } from "../config/config.ts";
import { messageOf } from "../text/words.ts";
import { createProgram } from "./program.ts";

// `claudeops discover | head` closes the pipe early.
process.stdout.on("error", () => {});

try {
  await createProgram().parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) process.stderr.write(`claudeops: ${messageOf(error)}\n`);
  process.exitCode = error instanceof CommanderError ? (error.exitCode ? 2 : 0) : error instanceof UsageError ? 2 : 1;
}
// Whatever a hung peer still holds open must not keep a finished command alive.
process.stdout.write("", () => process.stderr.write("", () => process.exit()));
