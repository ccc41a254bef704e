// Reads what another program sends. It may send anything, without end, or stop in the middle.
import type { Readable } from "node:stream";
import { formatSize } from "../text/units.ts";

export const tooLong = (limit: number): Error => new Error(`its answer is longer than ${formatSize(limit)}`);

/** A stream that fails after its reader has left would end the process. */
export const silenced = <Stream extends Readable>(stream: Stream): Stream => stream.on("error", () => {});

/** Throws if it is cut short, or longer than `limit`. */
export async function readAll(stream: Readable, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of silenced(stream)) {
    bytes += chunk.length;
    if (bytes > limit) throw tooLong(limit);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

interface LineLimits {
  /** A longer line is an error. */
  bytes: number;
  /** After so long a silence the lines end, as if the other side had closed. A router may forget a connection. */
  quiet?: number;
}

/** The lines that are not blank. The stream is closed when its reader leaves. */
export async function* linesOf(stream: Readable, { bytes, quiet }: LineLimits): AsyncGenerator<string> {
  let isQuiet = false;
  const giveUp = () => {
    isQuiet = true;
    stream.destroy();
  };
  const timer = quiet ? setTimeout(giveUp, quiet) : undefined;
  let rest = "";
  try {
    for await (const chunk of silenced(stream).setEncoding("utf8")) {
      timer?.refresh();
      const [first = "", ...others]: string[] = chunk.split("\n");
      const lines = [rest + first, ...others];
      if (lines.some((line) => line.length > bytes)) throw tooLong(bytes);
      rest = lines.pop() ?? "";
      yield* lines.filter((line) => line.trim());
    }
    if (rest.trim()) yield rest;
  } catch (error) {
    if (!isQuiet) throw error;
  } finally {
    clearTimeout(timer);
  }
}

export function parseJsonLine(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
