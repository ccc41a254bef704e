import { pipeline, type Readable, type Transform } from "node:stream";
import zlib from "node:zlib";
import { decode } from "../text/decode.ts";
import type { HttpResponse } from "./client.ts";

/** An empty or cut body is no fault of its compression. */
const LENIENT = { finishFlush: zlib.constants.Z_SYNC_FLUSH };

const LONG = 100_000;

const DECOMPRESSORS: Record<string, (() => Transform) | undefined> = {
  gzip: () => zlib.createUnzip(LENIENT),
  "x-gzip": () => zlib.createUnzip(LENIENT),
  deflate: () => zlib.createUnzip(LENIENT),
  br: () => zlib.createBrotliDecompress({ finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH }),
  // From Node 22.
  zstd: Reflect.get(zlib, "createZstdDecompress"),
};

function decompressed({ headers, body }: HttpResponse): Readable {
  const encodings = (headers["content-encoding"] ?? "").toLowerCase().split(/[\s,]+/);
  let stream = body;
  for (const name of encodings
    .filter((one) => Object.hasOwn(DECOMPRESSORS, one))
    .reverse()
    .slice(0, 3)) {
    const decompressor = DECOMPRESSORS[name]?.();
    if (!decompressor) throw new Error(`the answer is compressed with ${name}, which needs Node 22`);
    stream = pipeline(stream, decompressor, () => {});
  }
  return stream;
}

async function collect(response: HttpResponse, limit: number, chunks: Buffer[]): Promise<void> {
  let bytes = 0;
  const stream = decompressed(response);
  // What is left of the body is for `close` to deal with.
  for await (const chunk of stream.iterator({ destroyOnReturn: stream !== response.body })) {
    chunks.push(chunk);
    bytes += chunk.length;
    if (bytes >= limit) break;
  }
}

/** The body, or as much as has come once that is `limit` bytes. The limit counts them after decompression. */
export async function readBody(response: HttpResponse, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await collect(response, limit, chunks);
  return Buffer.concat(chunks);
}

/** In the character set that the answer names. With none it is UTF-8 if it can be, and else Latin-1. */
export function textOfBody(bytes: Buffer, { headers }: HttpResponse): string {
  const said = `${headers["content-type"]} ${bytes.toString("latin1", 0, 1024).match(/<meta[^>]*>/gi)}`;
  const charset = /charset\s*=\s*["']?([\w-]+)/i.exec(said)?.[1];
  try {
    // A long body may have been cut in the middle of a character, which `stream` holds back.
    const stream = Boolean(charset) || bytes.length > LONG;
    return new TextDecoder(charset ?? "utf-8", { fatal: !charset }).decode(bytes, { stream });
  } catch {
    return decode(bytes);
  }
}

/** The start of the body as text, even if the rest never comes. */
export async function startOfBody(response: HttpResponse, limit: number): Promise<string> {
  const chunks: Buffer[] = [];
  await collect(response, limit, chunks).catch(() => {});
  return textOfBody(Buffer.concat(chunks), response);
}
