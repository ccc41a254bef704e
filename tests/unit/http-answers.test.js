import { once } from "node:events";
import { createServer } from "node:http";
import { Duplex } from "node:stream";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { startOfBody } from "../../src/http/body.ts";
import { overHttp1, sendRequest } from "../../src/http/client.ts";

const ODD_LINES = ["Bad Name: x", "no colon", "Trailing : x", "ünï: x", ": empty", "X-Good: a\r\n folded"];

test("an answer reads the same with any odd headers, in any pieces", async () => {
  const cuts = fc.array(fc.nat(250), { maxLength: 6 });
  const property = fc.asyncProperty(fc.subarray(ODD_LINES), cuts, fc.boolean(), async (lines, places, hasHints) => {
    const head = ["HTTP/1.1 503 Busy", ...lines, "Transfer-Encoding: chunked"].join("\r\n");
    const hints = hasHints ? "HTTP/1.1 103 Early Hints\r\nA B: c\r\n\r\n" : "";
    const answer = Buffer.from(`${hints}${head}\r\n\r\n3\r\nno \r\n8\r\nA b: c\n\n\r\n0\r\n\r\n`);
    const edges = [0, ...places.toSorted((a, b) => a - b), answer.length];
    const connection = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
    const asking = overHttp1({ url: new URL("http://app/") }, connection);
    for (const [i, end] of edges.slice(1).entries()) {
      await new Promise(setImmediate);
      connection.push(answer.subarray(edges[i], end));
    }
    const response = await asking;
    expect([response.status, await startOfBody(response, 100)]).toEqual([503, "no A b: c\n\n"]);
  });
  await fc.assert(property, { seed: 11 });
});

test("a server may finish a page that nobody reads", async () => {
  let finish;
  const server = createServer((_, response) => {
    response.write("x".repeat(500_000));
    finish = () => once(response.end("x".repeat(500_000)), "close").then(() => response.writableFinished);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  const url = new URL(`http://127.0.0.1:${server.address().port}`);
  const [socket] = await Promise.all([
    once(server, "connection").then(([first]) => first),
    sendRequest({ url, address: url.hostname, signal: new AbortController().signal }).then((answer) => answer.close()),
  ]);
  const errors = [];
  socket.on("error", (error) => errors.push(error));
  expect([await finish(), errors]).toEqual([true, []]);
});
