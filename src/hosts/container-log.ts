// Reads a container's log as it arrives, so that no line is ever held whole, however long it is.
import type { Readable } from "node:stream";
import type Docker from "dockerode";

const MAX_LINE = 10_000;
const MAX_LOG = 4_000_000;
const HEADER = 8;
const NEWLINE = 10;

/** Without a terminal, each piece comes behind an eight-byte header that ends in its length. This takes those out. */
async function* piecesOf(stream: Readable): AsyncGenerator<Buffer> {
  let [pending, left] = [Buffer.alloc(0), 0];
  let hasHeaders: boolean | undefined;
  for await (const chunk of stream) {
    pending = Buffer.concat([pending, chunk]);
    hasHeaders ??= (pending[0] ?? 0) <= 2;
    if (!hasHeaders) left = pending.length;
    const pieces: Buffer[] = [];
    while (left ? pending.length : pending.length >= HEADER) {
      const piece = pending.subarray(0, left || HEADER);
      pending = pending.subarray(piece.length);
      if (left) pieces.push(piece);
      left = left ? left - piece.length : piece.readUInt32BE(4);
    }
    yield Buffer.concat(pieces);
  }
}

async function shortened(pieces: AsyncIterable<Buffer>): Promise<string> {
  const kept: Buffer[] = [];
  let [inLine, bytes] = [0, 0];
  for await (const piece of pieces) {
    for (let start = 0; start < piece.length; ) {
      const found = piece.indexOf(NEWLINE, start);
      const end = found < 0 ? piece.length : found;
      const part = piece.subarray(start, Math.min(end, start + Math.max(0, MAX_LINE - inLine)));
      if (part.length) kept.push(Buffer.from(part));
      if (found >= 0) kept.push(Buffer.of(NEWLINE));
      inLine = found < 0 ? inLine + end - start : 0;
      bytes += part.length + Number(found >= 0);
      start = end + 1;
    }
    if (bytes > MAX_LOG) break;
  }
  return Buffer.concat(kept).toString();
}

export async function readLog(
  api: Docker,
  id: string,
  range: { tail: number; since?: number },
  abortSignal: AbortSignal,
) {
  const request = {
    path: `/containers/${id}/logs?`,
    method: "GET",
    options: { stdout: true, stderr: true, timestamps: true, ...range },
    statusCodes: { 200: true, 404: "no such container", 500: "server error" },
    isStream: true,
    abortSignal,
  };
  const stream = await new Promise<Readable>((resolve, reject) =>
    api.modem.dial(request, (error, answer) => (error ? reject(error) : resolve(answer as Readable))),
  );
  return shortened(piecesOf(stream));
}
