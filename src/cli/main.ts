#!/usr/bin/env node
import { setFlagsFromString } from "node:v8";

// Loading our libraries makes V8 grow its young generation by 30 MB, which a mostly idle daemon never needs again.
// So this comes before they are loaded.
setFlagsFromString("--semi-space-growth-factor=1");
// A young generation this small is quicker to sweep than other threads are to wake.
setFlagsFromString("--no-parallel-scavenge");
// Left to itself, V8 lets the heap grow to four times what is in use before it collects.
setFlagsFromString("--heap-growing-percent=50");

const { CommanderError } = await import("commander");
const { UsageError } = await import("../config/config.ts");
const { messageOf } = await import("../text/words.ts");
const { createProgram } = await import("./program.ts");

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
