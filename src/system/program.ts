import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Readable } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import type { Config } from "../config/config.ts";
import { formatDuration, SECOND } from "../text/units.ts";
import { codeOf, oneLine } from "../text/words.ts";

const MAX_OUTPUT = 1_000_000;

/** What a program that is changing something gets, between TERM and KILL, to leave things in order. */
export const TERM_TO_KILL = 10 * SECOND;

export interface RunOptions {
  /** It changes something, so it is asked to end before it is killed. */
  graceful?: boolean;
  timeout: number;
  signal?: AbortSignal;
  input?: string;
  cwd?: string;
  env?: Record<string, string>;
}

export interface Output {
  /** Absent when it was ended by a signal or could not start. */
  code: number | undefined;
  stdout: string;
  stderr: string;
  /** Why it did not run to its end. */
  failure?: string;
}

/** Says whether any process of the group was left to signal. */
export function killGroup(pid: number | undefined, signal: NodeJS.Signals | 0 = "SIGKILL"): boolean {
  try {
    return Boolean(pid && process.kill(-pid, signal));
  } catch {
    return false;
  }
}

async function endGroup(pid: number | undefined, deadline: number): Promise<void> {
  while (killGroup(pid, 0) && performance.now() < deadline) await delay(100);
  killGroup(pid);
}

/** Runs a program with no shell and only `env`. At its deadline, its whole process group is ended. */
export async function runProgram(argv: readonly string[], options: RunOptions): Promise<Output> {
  const { execa } = await import("execa");
  const [program = "", ...args] = argv;
  if (options.signal?.aborted) return { code: undefined, stdout: "", stderr: "", failure: "was stopped" };
  if (argv.some((word) => word.includes("\0"))) throw new Error("an argument holds a null byte");
  const { cwd, env, input = "" } = options;
  const child = execa(program, args, {
    cwd,
    env,
    input,
    extendEnv: false,
    detached: true,
    buffer: false,
    reject: false,
  });
  let failure: string | undefined;
  let endedAt = 0;
  const release = () => {
    child.stdout?.destroy();
    child.stderr?.destroy();
  };
  const timers: NodeJS.Timeout[] = [];
  const kill = () => {
    killGroup(child.pid);
    release();
  };
  const end = (reason: string) => {
    if (failure) return;
    failure = reason;
    endedAt = performance.now();
    if (!options.graceful) return kill();
    killGroup(child.pid, "SIGTERM");
    timers.push(setTimeout(kill, TERM_TO_KILL));
  };
  const collect = (stream: Readable | null) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    stream?.on("data", (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes <= MAX_OUTPUT) chunks.push(chunk);
      // A change must be allowed to finish, however much it says; only an endless talker is cut off.
      else if (bytes > 50 * MAX_OUTPUT) end("printed without end");
    });
    return () => Buffer.concat(chunks).toString() + (bytes > MAX_OUTPUT ? "\n[output cut at 1 MB]" : "");
  };
  const [stdout, stderr] = [collect(child.stdout), collect(child.stderr)];
  const stop = () => end("was stopped");
  timers.push(setTimeout(() => end(`timed out after ${formatDuration(options.timeout)}`), options.timeout));
  options.signal?.addEventListener("abort", stop);
  // A daemon that it started may keep the pipes open for ever.
  child.once("exit", () => timers.push(setTimeout(release, 500)));
  const result = await child;
  // The program has obeyed TERM, but what it started may still be cleaning up, or not listening.
  if (failure && options.graceful) await endGroup(child.pid, endedAt + TERM_TO_KILL);
  for (const timer of timers) clearTimeout(timer);
  options.signal?.removeEventListener("abort", stop);
  if (child.pid === undefined) {
    failure =
      codeOf(result) === "ENOENT" ? `${program} is not installed` : `${program} cannot be run (${codeOf(result)})`;
  }
  return { code: result.exitCode, stdout: stdout(), stderr: stderr(), failure };
}

/** Whether a program can be run on the watchdog's own machine. */
export function isInstalled(program: string, { childEnv }: Pick<Config, "childEnv">, cwd = "."): boolean {
  const folders = program.includes("/") ? [cwd] : (childEnv.PATH ?? "/usr/bin:/bin").split(":");
  return folders.some((folder) => existsSync(resolve(folder, program)));
}

export const succeeded = (output: Output): boolean => output.code === 0 && !output.failure;

/** One line on why a program failed. */
export const whyFailed = ({ failure, code, stderr, stdout }: Output): string =>
  failure ??
  `exit status ${code ?? "unknown"}${stderr.trim() || stdout.trim() ? `: ${oneLine((stderr.trim() || stdout).slice(-300))}` : ""}`;
