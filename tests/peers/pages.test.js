// Web pages as real servers send them.
import http2 from "node:http2";
import { createServer as createSecureServer } from "node:https";
import { createServer } from "node:net";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { describe } from "vitest";
import { certificate } from "../lab/certificates.js";
import { judge, listen } from "../lab/check.js";
import { call } from "../lab/claude.js";
import { block, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { obedient } from "../lab/session.js";

const EIGHT = ["a", "b", "c", "d", "e", "f", "g", "h"].map((letter) => `app-${letter}`);
const hello = (_, response) => response.end("hello");

/** Sends the visitor on until it has the cookie. */
function cookieCheck({ url, headers }, response) {
  if (headers.cookie?.includes("seen=yes")) return response.end(`welcome back to ${url}`);
  return response.writeHead(302, { location: url, "set-cookie": ["seen=yes; Path=/; HttpOnly", "other=1"] }).end();
}

describe.skipIf(lacks("openssl", "apprise"))("pages", () => {
  test("are read as curl reads them", async ({ lab, expect }) => {
    const raw = async (text) => {
      const server = createServer((socket) => socket.once("data", () => socket.end(Buffer.from(text, "latin1"))));
      return `http://127.0.0.1:${await listen(lab, server)}`;
    };
    const packed = {
      gzip: gzipSync("Fatal error"),
      br: brotliCompressSync("Fatal error"),
      deflate: deflateSync("Fatal error"),
      bomb: gzipSync(Buffer.alloc(300e6)),
      broken: "plain",
    };
    const { url, port } = await lab.http(({ url: path, headers }, response) => {
      const name = path.slice(1);
      if (!packed[name]) return response.end(atob(headers.authorization.slice(6)));
      const encoding = ["br", "deflate"].includes(name) ? name : "gzip";
      return response.writeHead(200, { "content-encoding": encoding }).end(packed[name]);
    });
    const own = await certificate(lab, "own", { host: "localhost" });
    const [h2, h2c] = [
      await listen(lab, http2.createSecureServer(own, hello)),
      await listen(lab, http2.createServer(hello)),
    ];
    const healthy = (http, contains = "hello", more = {}) => [{ http, contains, ...more }, "healthy", "^200"];
    await judge(lab, expect, [
      healthy(await raw("HTTP/1.1 200 OK\nContent-Length: 5\n\nhello")),
      healthy(await raw("HTTP/1.0 200\nServer: old\n\nhello")),
      healthy(await raw("HTTP/1.1 200 OK\r\nSet-Cookie: a=\x01b\r\n\r\nhello")),
      healthy(await raw(`HTTP/1.1 200 OK\r\nContent-Security-Policy: ${"x".repeat(20_000)}\r\n\r\nhello`)),
      healthy(await raw("HTTP/1.1 200 OK\r\nContent-Type: text/html; charset=ISO-8859-1\r\n\r\nGrüße"), "Grüße"),
      healthy(await raw("HTTP/1.1 200 OK\r\n\r\nun café noir"), "café"),
      healthy(await raw("HTTP/1.1 200 OK\r\n\r\ncafé"), "café"),
      healthy(await raw('HTTP/1.1 200 OK\r\n\r\n<meta charset="koi8-r">\xc4\xc1'), "да"),
      ...["gzip", "br", "deflate"].flatMap((name) => [
        healthy(`${url}/${name}`, "Fatal"),
        [{ http: `${url}/${name}`, not_contains: "Fatal" }, "down", 'holds "Fatal"'],
      ]),
      [{ http: `${url}/bomb`, contains: "z" }, "down", '"z" is missing'],
      [{ http: `${url}/broken`, not_contains: "z" }, "down", "not compressed in the way that it says"],
      healthy(`http://ops:100%sure@127.0.0.1:${port}/`, "ops:100%sure"),
      healthy(`http://ops:a%40b@127.0.0.1:${port}/`, "ops:a@b"),
      healthy(`https://localhost:${h2}/`, "hello", { ca: own.file }),
      healthy(`http://127.0.0.1:${h2c}/`),
    ]);
  });

  test("a redirect is as healthy as where it leads", async ({ lab, expect }) => {
    const { url } = await lab.http((request, response) => {
      if (request.url === "/cookie") return cookieCheck(request, response);
      const location = { "/to-502": "/502", "/to-login": "/login", "/self": "/self" }[request.url];
      return response.writeHead(location ? 302 : Number(request.url.slice(1)) || 200, location && { location }).end();
    });
    await judge(lab, expect, [
      [{ http: `${url}/cookie`, contains: "welcome" }, "healthy", "^200"],
      [{ http: `${url}/to-login` }, "healthy", "^200"],
      [{ http: `${url}/to-502` }, "down", "^redirects to .*/502: answered 502"],
      [{ http: `${url}/self` }, "down", "redirects, in a loop"],
      [{ http: `${url}/to-502`, status: 302 }, "healthy", "^302"],
      [{ http: `${url}/self`, status: "3xx" }, "healthy", "^302"],
      [{ http: `${url}/to-502`, redirects: 0 }, "healthy", "^302"],
    ]);
  });

  test("the fetch tool keeps cookies within a session, and no longer", async ({ lab, expect }) => {
    const site = await lab.http(cookieCheck);
    lab.repo({ "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| web | ${site.url} |` });
    const { act } = await obedient(lab);
    const get = (path) => call("mcp__fetch__fetch", { url: site.url + path });
    const results = [...(await act(1, get("/first"))), ...(await act(1, get("/second"), get("/third")))];
    expect(results).toEqual(Array(3).fill(expect.stringContaining("welcome back")));
    const hops = (path) => site.seen.filter(({ url }) => url === path).length;
    expect([hops("/first"), hops("/second")]).toEqual([2, 2]);
  });

  test("a login gate proves only the proxy, and still pages when that dies", async ({ lab, expect }) => {
    const app = await lab.http();
    const proxy = await lab.http(({ url, headers }, response) => {
      if (url === "/basic") return response.writeHead(401).end();
      const location =
        url === "/outpost" ? "/outpost.goauthentik.io/start" : `https://id.test/?rd=http://${headers.host}/`;
      return response.writeHead(302, { location }).end();
    });
    const rows = [
      `wiki | ${proxy.url}/wiki`,
      `notes | ${proxy.url}/outpost`,
      `photos | ${proxy.url}/photos, ${app.url}`,
    ];
    lab.repo({
      "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n${[...rows, `files | http://localhost:${proxy.port}/basic`].map((row) => `| ${row} |\n`).join("")}`,
      "compose.yml": { services: { files: { image: "files" } } },
      Caddyfile: `http://localhost:${proxy.port} {\n  basic_auth {\n    ops hash\n  }\n  reverse_proxy files:80\n}\n`,
    });
    const inbox = await lab.inbox();
    const daemon = await lab.daemon();
    const statuses = await Promise.all(["wiki", "notes", "files", "photos"].map(daemon.status));
    expect(statuses).toEqual(["unverified", "unverified", "unverified", "healthy"]);
    expect(daemon.output).toContain("Only a login gate answers for");
    await proxy.stop();
    await expect.poll(inbox.titles).toEqual([expect.stringMatching(/^The proxy at \S+ is down/)]);
  });

  test("a missing intermediate is named, and `insecure` still sees an expiry", async ({ lab, expect }) => {
    const root = await certificate(lab, "Root");
    const middle = await certificate(lab, "R11", { issuer: root });
    const extension = "authorityInfoAccess=caIssuers;URI:http://r11.test/";
    const leaf = await certificate(lab, "leaf", { issuer: middle, host: "localhost", extension });
    const serve = async (options) => `https://localhost:${await listen(lab, createSecureServer(options, hello))}`;
    const soon = await serve(await certificate(lab, "soon", { host: "localhost", days: 10 }));
    await judge(lab, expect, [
      [{ http: await serve(leaf), ca: root.file }, "down", "chain is incomplete: .* of R11. .*fullchain.pem$"],
      [{ http: await serve({ key: leaf.key, cert: `${leaf.cert}${middle.cert}` }), ca: root.file }, "healthy", "200"],
      [{ http: soon, insecure: true }, "degraded", "in 10 days"],
      [{ tls: soon, insecure: true }, "degraded", "in 10 days"],
      [{ http: soon, insecure: true, expires_within: "5d" }, "healthy", "200"],
    ]);
  });

  test("eight services behind one proxy that answers 502 are one message", async ({ lab, expect }) => {
    const proxy = await lab.http();
    lab.repo({
      "CLAUDE-OPS.md": block(
        "probe",
        EIGHT.map((service) => ({ service, http: `${proxy.url}/${service}` })),
      ),
    });
    const inbox = await lab.inbox();
    const daemon = await lab.daemon();
    proxy.status = 502;
    await until(() => inbox.titles().length);
    await daemon.watchFor(80);
    expect(inbox.titles()).toEqual([`The proxy at 127.0.0.1:${proxy.port} cannot reach its services`]);
    for (const name of EIGHT) expect(inbox.messages()[0].message).toContain(name);
  });

  test.for([
    [10, /^app-. is degraded$/],
    [-1, /has a bad certificate$/],
  ])("eight services with one certificate of %i days are one message", async ([days, title], { lab, expect }) => {
    const shared = await certificate(lab, "shared", { host: "localhost", days });
    const url = `https://localhost:${await listen(lab, createSecureServer(shared, hello))}`;
    lab.repo({
      "CLAUDE-OPS.md": block(
        "probe",
        EIGHT.map((service) => ({ service, http: `${url}/${service}`, ca: shared.file })),
      ),
    });
    const inbox = await lab.inbox();
    const daemon = await lab.daemon();
    await until(() => inbox.titles().length);
    await daemon.watchFor(80);
    expect(inbox.titles()).toEqual([expect.stringMatching(title)]);
    for (const name of EIGHT) expect(JSON.stringify(inbox.messages()[0])).toContain(name);
  });
});
