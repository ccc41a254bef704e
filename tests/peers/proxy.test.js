// The outside world has names that only the proxy can resolve.
import { createServer, request } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { connect } from "node:net";
import { expect } from "vitest";
import { proxyFor } from "../../src/http/proxy.ts";
import { certificate } from "../lab/certificates.js";
import { judge, listen } from "../lab/check.js";
import { report } from "../lab/claude.js";
import { fakeForge } from "../lab/forges.js";
import { block, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";

const outside = (url) => url.replace("127.0.0.1", "outside.test");

/** Wants a login, and like Squid gives a tunnel only for TLS. */
async function forwardProxy(lab, tlsPorts) {
  const knows = ({ headers }) => headers["proxy-authorization"] === `Basic ${btoa("ops:proxy-planted-1")}`;
  const server = createServer((incoming, response) => {
    if (!knows(incoming)) return response.writeHead(407).end();
    const { port, pathname, search } = new URL(incoming.url);
    const { method, headers } = incoming;
    const forward = request({ port, host: "127.0.0.1", path: pathname + search, method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    return incoming.pipe(forward.on("error", () => response.destroy()));
  });
  server.on("connect", (incoming, socket) => {
    const port = Number(incoming.url.split(":")[1]);
    if (!knows(incoming) || !tlsPorts.includes(port)) return socket.end("HTTP/1.1 403 Forbidden\r\n\r\n");
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    return socket.pipe(connect(port, "127.0.0.1").on("error", () => socket.destroy())).pipe(socket);
  });
  const url = `http://ops:proxy-planted-1@127.0.0.1:${await listen(lab, server)}`;
  Object.assign(lab.env, { HTTP_PROXY: url, HTTPS_PROXY: url });
}

async function secureSite(lab) {
  const own = await certificate(lab, "outside", { host: "outside.test" });
  const seen = [];
  const port = await listen(
    lab,
    createSecureServer(own, ({ url }, response) => response.end(String(seen.push(url)))),
  );
  return { seen, port, url: `https://outside.test:${port}`, ca: own.file };
}

test.skipIf(lacks("apprise", "openssl"))(
  "notifications, the model, the heartbeat and the forge go through it",
  async ({ lab }) => {
    const [site, heartbeat] = [await lab.http(), await secureSite(lab)];
    site.status = 500;
    lab.repo({
      "CLAUDE-OPS.md": block("probe", { service: "web", http: site.url }),
      ".git/config": '[remote "origin"]\n  url = https://outside.test/me/infra.git\n',
    });
    await lab.claude({ haiku: [report("needs_human", "It is broken.")] });
    const inbox = await lab.inbox();
    await fakeForge(lab, "gitea");
    await forwardProxy(lab, [heartbeat.port]);
    for (const name of ["ANTHROPIC_BASE_URL", "CLAUDEOPS_APPRISE_URLS", "GITEA_URL"])
      lab.env[name] = outside(lab.env[name]);
    const daemon = await lab.daemon({
      CLAUDEOPS_HEARTBEAT_URL: `${heartbeat.url}/ping`,
      NODE_EXTRA_CA_CERTS: heartbeat.ca,
    });
    await until(() => inbox.messages().length && heartbeat.seen.length);
    expect(inbox.messages()[0].message).toContain("It is broken.");
    expect((await lab.cli("doctor")).stdout).toMatch(/ok +Pull requests for infra/);
    expect(site.seen[0].headers["proxy-authorization"]).toBeUndefined();
    expect(daemon.output).not.toContain("proxy-planted-1");
  },
);

test.skipIf(lacks("openssl"))("a probe goes through it only if it says so", async ({ lab }) => {
  const [plain, secure] = [await lab.http(), await secureSite(lab)];
  await forwardProxy(lab, [secure.port]);
  await judge(lab, expect, [
    [{ http: outside(plain.url) }, "down", "name|DNS"],
    [{ http: outside(plain.url), proxy: true }, "healthy", "200"],
    [{ http: secure.url, proxy: true, ca: secure.ca }, "healthy", "200"],
    [{ http: secure.url, proxy: true }, "down", "not trusted"],
    [{ http: "https://outside.test:9", proxy: true }, "down", "the proxy answered 403"],
  ]);
});

test.for([
  ["example.com", "https://api.example.com", true],
  [".example.com", "https://example.com", true],
  ["example.com", "https://badexample.com", false],
  ["a.test, nas:8080", "https://nas:8080", true],
  ["nas:8080", "https://nas", false],
  ["192.168.0.0/16", "https://192.168.4.2", true],
  ["192.168.0.0/16", "https://10.0.0.1", false],
  ["::1", "https://[::1]", true],
  ["*", "https://anything.test", true],
])("NO_PROXY=%s lets %s go direct: %s", ([no_proxy, url, direct]) => {
  expect(!proxyFor(new URL(url), { proxyEnv: { https_proxy: "http://proxy", no_proxy } })).toBe(direct);
});
