import { readFileSync } from "node:fs";
import { describe } from "vitest";
import { impatientSidecar, sidecar } from "../lab/browser.js";
import { call, report } from "../lab/claude.js";
import { handleIn, keyApps, LOGIN } from "../lab/key-apps.js";
import { test } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { obedient } from "../lab/session.js";

const chrome = (name, input) => call(`mcp__chrome-devtools__${name}`, input);
const [go, click, fill] = [
  (url) => chrome("navigate", { url }),
  (control) => chrome("click", { control }),
  (control, text) => chrome("fill", { control, text }),
];
const signIn = ({ url }) => [
  go(url),
  fill(1, "{{BROWSER_CRED_ISSUER_USER}}"),
  fill(2, "BROWSER_CRED_ISSUER_PASS"),
  click(3),
];

const WAYS = {
  browser: ({ issuer, consumer }, key) => [
    [...signIn(issuer), click(1)],
    [go(`${consumer.url}/settings`), fill(1, key), click(2)],
  ],
  REST: ({ issuer, consumer }, key) => [
    call("mcp__fetch__fetch", {
      url: `${issuer.url}/api/keys`,
      method: "POST",
      headers: { authorization: "Bearer {{BROWSER_CRED_ISSUER_TOKEN}}" },
    }),
    call("mcp__fetch__fetch", { url: `${consumer.url}/settings`, method: "PUT", body: JSON.stringify({ key }) }),
  ],
};

describe.skipIf(lacks("chromium", "apprise"))("the browser", () => {
  test.for(Object.keys(WAYS))(
    "a stale key is rotated by %s, and nobody sees a password or the key",
    async (way, { lab, expect }) => {
      const apps = await keyApps(lab);
      if (way === "browser") await sidecar(lab);
      lab.env.CLAUDEOPS_BROWSER_ALLOWED_ORIGINS = `${apps.issuer.url},${apps.consumer.url}`;
      const claude = await lab.claude((request) =>
        request.line === "haiku"
          ? report(request.review ? "healthy" : "escalate")
          : (WAYS[way](apps, handleIn(request))[request.turn] ?? report("fixed")),
      );
      const inbox = await lab.inbox();
      const { code, stderr } = await lab.cli("run", "--once");
      expect([code, inbox.titles().at(-1), apps.keys.length], claude.results().join("\n")).toEqual([
        0,
        "consumer is fixed",
        1,
      ]);
      const everywhere = [
        stderr,
        ...lab.runLogs(),
        JSON.stringify(inbox.seen),
        ...claude.requests.map(({ raw }) => raw),
        readFileSync(lab.path("state/claude-ops.db"), "latin1"),
      ].join();
      expect([...Object.values(LOGIN), ...apps.keys].filter((secret) => everywhere.includes(secret))).toEqual([]);
    },
  );

  test("a rotation goes on when its connection is ended after each step", async ({ lab, expect }) => {
    const apps = await keyApps(lab);
    const endConnections = await impatientSidecar(lab);
    lab.env.CLAUDEOPS_BROWSER_ALLOWED_ORIGINS = `${apps.issuer.url},${apps.consumer.url}`;
    let [ended, key] = [0, undefined];
    const claude = await lab.claude(async (request) => {
      if (request.line === "haiku") return report(request.review ? "healthy" : "escalate");
      ended += Math.min(1, await endConnections());
      key ??= handleIn(request);
      return WAYS.browser(apps, key).flat()[request.turn] ?? report("fixed");
    });
    const inbox = await lab.inbox();
    await lab.cli("run", "--once");
    expect([inbox.titles().at(-1), apps.keys.length, ended], claude.results().join("\n")).toEqual([
      "consumer is fixed",
      1,
      8,
    ]);
  });

  test("it stays at its origins, each session starts afresh, and a secret goes only where it belongs", async ({
    lab,
    expect,
  }) => {
    const { issuer, consumer } = await keyApps(lab);
    lab.repo({ "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| issuer | ${issuer.url} |` });
    const outside = await lab.http(undefined, "127.0.0.66");
    const leaky = await lab.http(({ url }, response) => {
      if (url.startsWith("/hop"))
        return response.writeHead(302, { location: url === "/hop" ? "/hop2" : outside.url }).end();
      const script = `fetch("${outside.url}/f"); new WebSocket("${outside.url.replace("http", "ws")}"); new Worker(URL.createObjectURL(new Blob(['fetch("${outside.url}/w")'])))`;
      response
        .writeHead(200, { "content-type": "text/html" })
        .end(
          `hello<img src="${outside.url}/i"><img src="/hop"><iframe src="${outside.url}"></iframe><script>${script}</script>`,
        );
    });
    await sidecar(lab);
    const { act, claude } = await obedient(lab, {
      CLAUDEOPS_BROWSER_ALLOWED_ORIGINS: [issuer, consumer, leaky].map(({ url }) => url).join(),
    });
    expect(await act(1, go(issuer.url))).toEqual([expect.stringContaining("not for Tier 1")]);
    expect(await act(2, go(outside.url), go("file:///etc/passwd"), go(leaky.url), go(`${leaky.url}/hop`))).toEqual(
      [/^Denied/, /^Denied/, /hello[\s\S]*were blocked/, /^Failed: Requests to .* were blocked/].map((pattern) =>
        expect.stringMatching(pattern),
      ),
    );
    expect(outside.seen).toEqual([]);
    expect((await act(2, ...signIn(issuer), click(2), click(1))).slice(-2)).toEqual([
      expect.stringContaining("deletes something"),
      expect.stringMatching(/Your new key: \{\{key:/),
    ]);
    const key = handleIn(claude.requests.at(-1));
    const results = await act(
      2,
      go(issuer.url),
      go(consumer.url),
      fill(1, "{{BROWSER_CRED_ISSUER_PASS}}"),
      fill(1, key),
      call("mcp__fetch__fetch", { url: `${leaky.url}/?${key}` }),
    );
    expect(results).toEqual(
      ["Sign in", "Issuer key", "is not a credential of", "a key goes only back", "a key goes only back"].map((text) =>
        expect.stringContaining(text),
      ),
    );
  });

  test("with no sidecar, the model and doctor are told how to start it", async ({ lab, expect }) => {
    const { url } = await lab.http();
    Object.assign(lab.env, { CLAUDEOPS_BROWSER_ALLOWED_ORIGINS: url, CLAUDEOPS_BROWSER_URL: "ws://127.0.0.1:1" });
    const { act } = await obedient(lab);
    const advice = expect.stringContaining("docker compose --profile browser up -d");
    expect([await act(2, go(url)), (await lab.cli("doctor")).stdout]).toEqual([[advice], advice]);
  });
});
