#!/usr/bin/env node
import { setFlagsFromString } from "node:v8";

// Loading our libraries makes V8 grow its young generation by 30 MB, which a mostly idle daemon never needs again.
// So this comes before they are loaded.
setFlagsFromString("--semi-space-growth-factor=1");
// A young generation this small is quicker to sweep than other threads are to wake.
setFlagsFromString("--no-parallel-scavenge");
// Left to itself, V8 lets the heap grow to four times what is in use before it collects.
setFlagsFromString("--heap-growing-percent=50");
// Optimising the WebAssembly parser behind `fetch` takes 8 MB, and probes do not use it.
setFlagsFromString("--no-wasm-tier-up");
setFlagsFromString("--no-wasm-dynamic-tiering");

const { CommanderError } = await import("commander");
const { UsageError } = await import("../config/config.ts");
const { messageOf } = await import("../text/words.ts");
const { createProgram } = await import("./program.ts");

function exitCodeFor(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode ? 2 : 0;
  return error instanceof UsageError ? 2 : 1;
}

// `claudeops discover | head` closes the pipe early.
for (const output of [process.stdout, process.stderr]) output.on("error", () => {});

try {
  await createProgram().parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) process.stderr.write(`claudeops: ${messageOf(error)}\n`);
  process.exitCode = exitCodeFor(error);
}
// Whatever a hung peer still holds open must not keep a finished command alive.
process.stdout.write("", () => process.stderr.write("", () => process.exit()));
