import { createServer } from "node:http";
import { PassThrough, Readable } from "node:stream";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import Docker from "dockerode";
import { expect, onTestFinished, test } from "vitest";
import { readLog } from "../../src/hosts/container-log.ts";
import { applyRequestRules } from "../../src/hosts/request-rules.ts";
import { outboundFetch } from "../../src/http/proxy.ts";
import { linesOf } from "../../src/system/streams.ts";
import { timeLimit } from "../../src/system/time-limit.ts";
import { seeded } from "../lab/random.js";
import { WRONG_ANSWERS } from "../lab/wrong-answers.js";

async function all(items) {
  const list = [];
  for await (const item of items) list.push(item);
  return list;
}

async function serve(handle) {
  const server = createServer(handle);
  await new Promise((listening) => server.listen(0, "127.0.0.1", listening));
  onTestFinished(() => server.close().closeAllConnections());
  const api = new Docker({ host: "127.0.0.1", port: server.address().port, protocol: "http" });
  applyRequestRules(api, () => true);
  return { api, url: `http://127.0.0.1:${server.address().port}` };
}

function inPieces(bytes, random) {
  const pieces = [];
  for (let at = 0; at < bytes.length; at += pieces.at(-1).length)
    pieces.push(bytes.subarray(at, at + 1 + Math.floor(random() * 9)));
  return pieces;
}

test("a time limit fires though nothing else holds it", async () => {
  setFlagsFromString("--expose-gc");
  const collecting = setInterval(runInNewContext("gc"), 5);
  onTestFinished(() => clearInterval(collecting));
  const { url } = await serve(() => {});
  await expect(fetch(url, { signal: timeLimit(100, new AbortController().signal) })).rejects.toThrow(
    "no answer in time",
  );
});

test("lines are the same however they are split, and end at a limit or a silence", async () => {
  const bytes = Buffer.from("é one\n\n two\nthree");
  for (let seed = 1; seed < 50; seed++) {
    const stream = Readable.from(inPieces(bytes, seeded(seed * 7919)), { objectMode: false });
    expect(await all(linesOf(stream, { bytes: 10 }))).toEqual(["é one", " two", "three"]);
  }
  await expect(all(linesOf(Readable.from([bytes], { objectMode: false }), { bytes: 4 }))).rejects.toThrow(
    "longer than",
  );
  const silent = new PassThrough();
  silent.write("one\n");
  expect(await all(linesOf(silent, { bytes: 10, quiet: 10 }))).toEqual(["one"]);
});

test.each(Object.keys(WRONG_ANSWERS))(
  "a call to an engine or a service ends with an error when the answer is: %s",
  async (kind) => {
    for (const status of [200, 500]) {
      const { api, url } = await serve((_, response) => WRONG_ANSWERS[kind](response, status));
      // An endless answer must be ended by its size.
      const signal = () => timeLimit(kind === "endless" ? 1e6 : 200);
      await expect(api.listContainers({ abortSignal: signal() })).rejects.toThrow();
      const fetching = outboundFetch({ proxyEnv: {} }, { bytes: 1e6 })(url, { signal: signal() });
      await expect(fetching.then((response) => response.json())).rejects.toThrow();
    }
  },
);

test("a log's long line is cut, and the lines after it are kept", async () => {
  const frame = (text) => {
    const header = Buffer.from([1, 0, 0, 0, 0, 0, 0, 0]);
    header.writeUInt32BE(text.length, 4);
    return Buffer.concat([header, Buffer.from(text)]);
  };
  const start = inPieces(Buffer.concat(["one\n", "two\n"].map(frame)), seeded(1));
  const pieces = [...start, ...Array(3000).fill(frame("x".repeat(16_384))), frame("\nlast\n")];
  const { api } = await serve((_, response) => Readable.from(pieces).pipe(response));
  expect(await readLog(api, "a", { tail: 9 }, timeLimit(1e6))).toBe(`one\ntwo\n${"x".repeat(10_000)}\nlast\n`);
});

test("a new container's settings go in the request's body, and not in its address", async () => {
  const seen = [];
  const { api } = await serve(({ url }, response) => {
    seen.push(url);
    response.writeHead(201).end('{"Id":"a"}');
  });
  await api.createContainer({ name: "web", Env: ["PASSWORD=swordfish"] });
  expect(seen).toEqual(["/containers/create?name=web"]);
});
