// HTTP to a container's own address: the probes' client, with the helper container for a connection.
import { Duplex } from "node:stream";
import { type HttpResponse, overHttp1 } from "../http/client.ts";

/** Sends a request's bytes, and gives those that came back. It throws if none did. */
export type Carry = (request: Buffer) => Promise<Buffer>;

/** The helper keeps only the start of a body, so a long one ends as if it had been cut. */
export function getThrough(carry: Carry, url: URL, headers?: Record<string, string>): Promise<HttpResponse> {
  let isSent = false;
  const deliver = (answer: Buffer) => {
    connection.push(answer);
    setImmediate(() => connection.push(null));
  };
  const connection: Duplex = new Duplex({
    read() {},
    // A request with no body is written in one piece.
    write(request, _encoding, done) {
      done();
      if (isSent) return;
      isSent = true;
      carry(request).then(deliver, (error) => connection.destroy(error));
    },
  });
  return overHttp1({ url, headers }, connection);
}
