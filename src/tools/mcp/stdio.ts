import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import {
  deserializeMessage,
  type JSONRPCMessage,
  serializeMessage,
  type Transport,
} from "@modelcontextprotocol/client";
import { killGroup } from "../../system/program.ts";
import { codeOf, oneLine } from "../../text/words.ts";

const MAX_MESSAGE = 10 * 1024 * 1024;

/** The SDK's own transport signals only its direct child, so a server under `npx` outlives it. This ends the group. */
export class GroupTransport implements Transport {
  onclose?: () => void;
  onmessage?: (message: JSONRPCMessage) => void;
  /** Why it ended, if it was not asked to. */
  failure: string | undefined;
  readonly #launch: { command: string; args: string[]; env: Record<string, string>; cwd?: string };
  #child: ChildProcess | undefined;
  #closing: Promise<void> | undefined;

  constructor(launch: { command: string; args: string[]; env: Record<string, string>; cwd?: string }) {
    this.#launch = launch;
  }

  async start(): Promise<void> {
    const { command, args, env, cwd } = this.#launch;
    const child = spawn(command, args, { env, cwd, detached: true });
    this.#child = child;
    let said = "";
    let partial: Buffer[] = [];
    let size = 0;
    child.stderr.on("data", (chunk) => {
      said = (said + chunk).slice(-300);
    });
    child.stdout.on("data", (data: Buffer) => {
      let chunk = data;
      for (let end = chunk.indexOf(10); end >= 0; end = chunk.indexOf(10)) {
        this.#receive(Buffer.concat([...partial, chunk.subarray(0, end)]).toString());
        [partial, size, chunk] = [[], 0, chunk.subarray(end + 1)];
      }
      partial.push(chunk);
      size += chunk.length;
      if (size > MAX_MESSAGE) this.#fail("it sent a message of over 10 MB");
    });
    child.stdin.on("error", () => {});
    // What it wrote last may still be in the pipe when it exits.
    child.once("exit", (code) =>
      setTimeout(() => this.#fail(`it exited with status ${code}${said && `: ${oneLine(said)}`}`), 50),
    );
    await once(child, "spawn").catch((error) => {
      throw new Error(
        codeOf(error) === "ENOENT" ? `${command} is not installed` : `${command} cannot be run (${codeOf(error)})`,
      );
    });
  }

  #receive(line: string): void {
    let message: JSONRPCMessage;
    try {
      message = deserializeMessage(line);
    } catch {
      // Servers print banners and logs where they should not.
      return;
    }
    this.onmessage?.(message);
  }

  #fail(reason: string): void {
    if (!this.#closing) this.failure = reason;
    void this.close();
  }

  async send(message: JSONRPCMessage): Promise<void> {
    this.#child?.stdin?.write(serializeMessage(message));
  }

  close(): Promise<void> {
    this.#closing ??= (async () => {
      const child = this.#child;
      for (const pipe of child?.stdio ?? []) pipe?.destroy();
      killGroup(child?.pid, "SIGTERM");
      if (child?.pid && child.exitCode === null && child.signalCode === null) {
        await once(child, "exit", { signal: AbortSignal.timeout(1000) }).catch(() => {});
      }
      killGroup(child?.pid);
      this.onclose?.();
    })();
    return this.#closing;
  }
}
