// Files go to and from a container as tar archives. That needs no program inside it, and it need not be running.
import type { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import type Docker from "dockerode";
import { z } from "zod";
import { deadline } from "../../hosts/engine.ts";
import { MINUTE, SECOND } from "../../text/units.ts";
import { unlessMissing } from "./answers.ts";

export interface ArchiveEntry {
  /** Below the path that was asked for; empty for that path itself. */
  path: string;
  type: "file" | "directory" | "other";
  uid: number;
  gid: number;
  mode: number;
  /** In whole seconds. */
  mtime: number;
  content?: Buffer;
}

interface ReadLimits {
  entries: number;
  bytes: number;
}

const TYPES: Record<string, ArchiveEntry["type"]> = { file: "file", directory: "directory" };

/** The start of a file or folder. `complete` is false if a limit cut it short. */
export async function readArchive(container: Docker.Container, path: string, limits: ReadLimits) {
  const { extract } = await import("tar-stream");
  const input = (await container.getArchive({ path, ...deadline(30 * SECOND) })) as Readable;
  const archive = extract();
  const entries: ArchiveEntry[] = [];
  let bytes = 0;
  input.on("error", (error) => archive.destroy(error)).pipe(archive);
  try {
    for await (const item of archive) {
      const { name, type, uid = 0, gid = 0, mode = 0, mtime, size = 0 } = item.header;
      const entry: ArchiveEntry = {
        path: name.split("/").slice(1).filter(Boolean).join("/"),
        type: TYPES[type ?? ""] ?? "other",
        ...{ uid, gid, mode: mode & 0o7777, mtime: mtime?.getTime() ?? 0 },
      };
      entries.push(entry);
      bytes += size;
      if (bytes > limits.bytes || entries.length > limits.entries) return { entries, complete: false };
      entry.content = await buffer(item);
    }
    return { entries, complete: true };
  } finally {
    input.destroy();
  }
}

export type NewEntry = Pick<ArchiveEntry, "path" | "content"> & Partial<ArchiveEntry>;

export async function packArchive(entries: NewEntry[]): Promise<Buffer> {
  const archive = (await import("tar-stream")).pack();
  for (const { path: name, content, type, uid = 0, gid = 0, mode = 0o600 } of entries) {
    if (type === "directory") archive.entry({ name, type, uid, gid, mode });
    else archive.entry({ name, uid, gid, mode }, content ?? Buffer.alloc(0));
  }
  archive.finalize();
  return buffer(archive);
}

export async function writeArchive(container: Docker.Container, path: string, entries: NewEntry[]): Promise<void> {
  await container.putArchive(await packArchive(entries), { path, ...deadline(MINUTE) });
}

const statSchema = z.object({ mtime: z.string(), size: z.number(), linkTarget: z.string(), mode: z.number() });
/** The mode is Go's, whose highest bit marks a folder. */
const FOLDER_BIT = 2 ** 31;

/** Gives nothing if there is no such path. */
export async function statPath(container: Docker.Container, path: string) {
  const answer = await unlessMissing(container.infoArchive({ path, ...deadline() }));
  if (!answer) return undefined;
  answer.resume?.();
  const stat = statSchema.parse(
    JSON.parse(Buffer.from(answer.headers["x-docker-container-path-stat"], "base64").toString()),
  );
  const { size, linkTarget } = stat;
  return { mtime: Date.parse(stat.mtime), size, linkTarget, isFolder: stat.mode >= FOLDER_BIT };
}

/** See nested-mounts.ts for when it is not. */
export const isReadable = (container: Docker.Container): Promise<boolean> =>
  statPath(container, "/").then(
    () => true,
    (error) => (Object(error).statusCode === 500 ? false : Promise.reject(error)),
  );

/** Without a terminal, each piece of output comes behind an eight-byte header: its stream, and its length. */
export function splitStreams(raw: Buffer): { stdout: string; stderr: string } {
  const streams: Buffer[][] = [[], [], []];
  for (let at = 0; at + 8 <= raw.length; at += 8 + raw.readUInt32BE(at + 4))
    streams[raw[at] ?? 0]?.push(raw.subarray(at + 8, at + 8 + raw.readUInt32BE(at + 4)));
  const [, stdout = "", stderr = ""] = streams.map((pieces) => Buffer.concat(pieces).toString());
  return { stdout, stderr };
}
