// Reaches containers at their own addresses, which the watchdog's container cannot. One idle helper on the host's network
// does it for a whole engine, so that a probe costs a fork and no `docker exec`.

import type { Duplex } from "node:stream";
import { PassThrough } from "node:stream";
import type { Exchange, Reply } from "../../hosts/exchange.ts";
import { linesOf } from "../../system/streams.ts";
import { MINUTE, SECOND } from "../../text/units.ts";
import { scriptCommand } from "./scripts.ts";
import type { DockerHost } from "./service.ts";

const CONNECTED = "connected\n";
const MAX_REPLY = 1_000_000;

const asOctal = (bytes: Buffer) => [...bytes].map((byte) => `\\${byte.toString(8).padStart(3, "0")}`).join("");

function replyIn(encoded: string): Reply {
  const [, said = "", status] = /^(.*) (\d+)\n$/s.exec(Buffer.from(encoded, "base64").toString("latin1")) ?? [];
  const timedOut = Number(status) > 128;
  if (said.startsWith(CONNECTED))
    return { connected: true, timedOut, answer: Buffer.from(said.slice(CONNECTED.length), "latin1") };
  const problem = said.trim().replace(/^.*: /, "").toLowerCase();
  return { connected: false, timedOut: timedOut || problem === "timed out", answer: Buffer.alloc(0), problem };
}

export class Prober {
  readonly #host: DockerHost;
  readonly #waiting = new Map<string, (reply: Reply | Error) => void>();
  #stream: Promise<Duplex> | undefined;
  #lastId = 0;

  constructor(host: DockerHost) {
    this.#host = host;
  }

  async #start(): Promise<Duplex> {
    const stream = await this.#host.helpers.attached(scriptCommand("exchange"));
    const output = new PassThrough();
    (await this.#host.engine.api()).modem.demuxStream(stream, output, new PassThrough().resume());
    this.#readReplies(output).catch((error) => stream.destroy(error));
    const ended = () => {
      stream.destroy();
      output.end();
      this.#stream = undefined;
      for (const settle of this.#waiting.values()) settle(new Error("the helper container has ended"));
    };
    return stream.once("end", ended).on("error", ended);
  }

  async #readReplies(output: PassThrough): Promise<void> {
    const pieces = new Map<string, string>();
    for await (const line of linesOf(output, { bytes: MAX_REPLY })) {
      const [id = "", piece = ""] = line.split(" ");
      const soFar = pieces.get(id) ?? "";
      pieces.delete(id);
      if (piece === ".") this.#waiting.get(id)?.(replyIn(soFar));
      else if (this.#waiting.has(id)) pieces.set(id, soFar.length < MAX_REPLY ? soFar + piece : soFar);
    }
  }

  #open(): Promise<Duplex> {
    this.#stream ??= this.#start().catch((error) => {
      // An engine that refuses the helper is not asked again by every probe.
      setTimeout(() => (this.#stream = undefined), MINUTE).unref();
      throw error;
    });
    return this.#stream;
  }

  /** Throws if the helper cannot be asked, which says nothing of the service. */
  async exchange({ address, port, request, reads, timeout }: Exchange): Promise<Reply> {
    const stream = await this.#open();
    const id = String(++this.#lastId);
    const limit = Math.max(1, Math.floor(timeout / SECOND));
    const reply = await new Promise<Reply | Error>((resolve) => {
      const timer = setTimeout(() => stream.destroy(new Error("silent")), (limit + 10) * SECOND);
      this.#waiting.set(id, (value) => {
        clearTimeout(timer);
        resolve(value);
      });
      stream.write(`${[id, address, port, limit, reads, asOctal(request)].join(" ")}\n`);
    });
    this.#waiting.delete(id);
    if (reply instanceof Error) throw reply;
    return reply;
  }

  /** The helper ends with its input, and removes itself. */
  async close(): Promise<void> {
    (await this.#stream?.catch(() => undefined))?.end();
  }
}
