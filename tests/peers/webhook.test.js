import { readFileSync } from "node:fs";
import { describe } from "vitest";
import { readBody } from "../../src/alerts/body.ts";
import { recognise } from "../../src/alerts/senders.ts";
import { report } from "../lab/claude.js";
import { accepts, freePort, ROOT, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";

const CHAT = "chat-key-0123456789";
const sample = (name) => {
  const text = readFileSync(`${ROOT}tests/fixtures/webhooks/${name}.json`, "utf8");
  return name.endsWith(".request") ? JSON.parse(text).body : text;
};

async function hook(lab, script, env) {
  const claude = await lab.claude(script);
  const start = async () => {
    const daemon = await lab.daemon({ CLAUDEOPS_CHAT_API_KEY: CHAT, ...env });
    daemon.post = async (body, token = CHAT) => {
      const response = await daemon.request("POST", "webhook", body, token);
      return { http: response.status, ...(await response.json()) };
    };
    return daemon;
  };
  return { claude, start, daemon: await start(), briefs: () => claude.requests.filter(({ line }) => line === "brief") };
}

const QUIET = { http: 202, session_id: null, status: "acknowledged", queued: false };

test.for([
  ["Uptime Kuma", { firing: ["kuma-down", "kuma-down-formdata.request"], resolved: ["kuma-up"], test: ["kuma-test"] }],
  ["Uptime Kuma", { firing: ["kuma-cert-expiry"] }],
  ["Alertmanager", { firing: ["alertmanager-firing"], resolved: ["alertmanager-resolved"] }],
  ["Grafana", { firing: ["grafana-firing"], test: ["grafana-test"] }],
  [
    "PagerDuty",
    {
      firing: ["pagerduty-triggered"],
      resolved: ["pagerduty-resolved"],
      other: ["pagerduty-acknowledged"],
      test: ["pagerduty-ping"],
    },
  ],
  [
    "Healthchecks.io",
    { firing: ["healthchecks-down", "healthchecks-down-json-placeholder"], resolved: ["healthchecks-up"] },
  ],
  ["Gatus", { firing: ["gatus-triggered"], resolved: ["gatus-resolved"] }],
])("%s is recognised", ([sender, states], { expect }) => {
  const read = (text) => recognise(readBody(Buffer.from(text)).fields);
  const { id } = read(sample(states.firing[0])).signals[0];
  for (const [state, names] of Object.entries(states)) {
    for (const name of names)
      expect(read(sample(name))).toMatchObject({ sender, signals: [{ state, ...(state !== "test" && { id }) }] });
  }
  if (sender === "Gatus")
    expect(read(sample("gatus-triggered").replaceAll('\\"', '"')).signals).toMatchObject([{ state: "firing", id }]);
});

describe.concurrent("the webhook", () => {
  test("starts a session from a brief, at the body's tier, for any body", async ({ lab, expect }) => {
    const { daemon, briefs } = await hook(
      lab,
      {},
      { CLAUDEOPS_MAX_TIER: "2", CLAUDEOPS_WEBHOOK_SYSTEM_PROMPT: "Be brief." },
    );
    const bodies = [
      ['{"tier": 9, "what": "disk"}', 2, '{"what":"disk"}'],
      ['{"tier": -1}', 1, "{}"],
      ["it=broke&tier=3", 1, '{"it":"broke","tier":"3"}'],
      ["plain words", 1, "plain words"],
      ['{"cut": ', 1, '{"cut":'],
    ];
    for (const [body, tier, shown] of bodies) {
      const answer = await daemon.post(body);
      expect(answer).toEqual({ http: 202, session_id: expect.any(Number), status: "triggered", tier });
      await daemon.idle();
      expect(await daemon.get(`sessions/${answer.session_id}`)).toMatchObject({
        trigger: "alert",
        tier,
        status: "completed",
        prompt_text: "A brief of the alert.",
      });
      expect(briefs().at(-1)).toMatchObject({
        brief: shown,
        body: { model: "claude-haiku-4-5-20251001", system: "Be brief." },
      });
    }
    expect([(await daemon.post(" \n")).http, (await daemon.post("x", "wrong")).http]).toEqual([400, 401]);
    await daemon.stop();
    expect((await (await lab.daemon()).request("POST", "webhook", "x", CHAT)).status).toBe(503);
  });

  test("repeats, resolved notices and tests call no model, and an alert is tied to its service's incident", async ({
    lab,
    expect,
  }) => {
    const site = await lab.http();
    site.status = 500;
    lab.repo({ "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| wiki | ${site.url} |` });
    const { daemon, claude, briefs } = await hook(lab, { haiku: [report("needs_human")] });
    await until(() => daemon.output.includes("needs a human"));
    const post = async (name) => daemon.idle().then(() => daemon.post(sample(name)));
    expect((await post("kuma-down")).status).toBe("triggered");
    for (const name of ["kuma-down-formdata.request", "kuma-test", "pagerduty-acknowledged", "kuma-up"])
      expect(await post(name)).toMatchObject(QUIET);
    expect([briefs().length, claude.sessions().at(-1).brief]).toEqual([1, expect.stringContaining("wiki: down")]);
    expect(
      (await daemon.list("events?service=wiki")).filter(({ message }) => message.startsWith("Alert from Uptime Kuma")),
    ).toMatchObject(Array(3).fill({ incident_id: 1 }));
    expect((await post("kuma-down")).status).toBe("triggered");
    site.status = 200;
    await until(() => daemon.output.includes("recovered by itself"));
    expect((await post("kuma-down")).status).toBe("triggered");
    await post("healthchecks-down-json-placeholder");
    expect(briefs().at(-1).brief).not.toContain("4000-8000");
  });

  test("a brief that fails at once is a 502, told once, and the retry is a new try with a model that exists", async ({
    lab,
    expect,
  }) => {
    let broken = true;
    const { daemon, claude, briefs } = await hook(lab, ({ line }) => {
      if (broken && line === "brief") return { status: 500 };
      return line === "brief" ? { text: "Brief." } : report("healthy");
    });
    // On a busy machine, loading the SDK could take longer than the webhook waits.
    await daemon.request("POST", "sessions/trigger", { prompt: "Warm up." });
    await daemon.idle();
    for (const _ of [1, 2])
      expect(await daemon.post(sample("gatus-triggered"))).toMatchObject({ http: 502, code: "brief_failed" });
    expect(daemon.output.match(/could not be looked into/g)).toHaveLength(1);
    broken = false;
    claude.models = claude.models.slice(1);
    expect((await daemon.post(sample("gatus-triggered"))).status).toBe("triggered");
    expect(briefs().at(-1).body.model).toBe("claude-haiku-5-5");
  });

  test("a slow model does not hold up the answer, and if it then fails the session goes on from the alert", async ({
    lab,
    expect,
  }) => {
    let fail;
    const { daemon, claude } = await hook(lab, ({ line }) =>
      line === "brief"
        ? new Promise((resolve) => {
            fail = () => resolve({ status: 500 });
          })
        : report("healthy"),
    );
    const { session_id } = await daemon.post("the roof is on fire");
    expect(await daemon.post("the roof is on fire")).toMatchObject(QUIET);
    await until(() => fail);
    fail();
    await daemon.idle();
    expect([(await daemon.get(`sessions/${session_id}`)).status, claude.sessions()[0].brief]).toEqual([
      "completed",
      expect.stringContaining("the roof is on fire"),
    ]);
  });

  test.for([
    ["wiki", "shop"],
    ["shop", "wiki"],
  ])("of a group about %s and %s, only the silenced alert is dropped", async (names, { lab, expect }) => {
    const site = await lab.http();
    lab.repo({ "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| wiki | ${site.url}/a |\n| shop | ${site.url}/b |` });
    const { daemon, claude, briefs } = await hook(lab);
    const alertOn = (service) => ({ status: "firing", labels: { alertname: "Slow", service }, fingerprint: service });
    const group = { status: "firing", alerts: names.map(alertOn) };
    await lab.cli("silence", "wiki");
    await daemon.idle();
    expect(await daemon.post(group)).not.toMatchObject(QUIET);
    await until(() => claude.sessions().length);
    expect(briefs()[0].brief).toContain("shop");
    expect(briefs()[0].brief).not.toContain("wiki");
    expect(claude.sessions()[0].brief).toContain("## shop");
    expect(await daemon.post(group)).toMatchObject(QUIET);
    await lab.cli("silence", "wiki", "--end");
    expect(await daemon.post(group)).not.toMatchObject(QUIET);
  });

  test("a storm of 1,000 survives kill -9, loses none, and costs a handful of model calls", async ({ lab, expect }) => {
    let stuck = true;
    const { daemon, claude, start } = await hook(lab, ({ line }) => {
      if (line === "brief") return { text: "Many." };
      return stuck ? new Promise(() => {}) : report("healthy");
    });
    const answers = [];
    for (let i = 0; i < 1000; i += 20)
      answers.push(...(await Promise.all(Array.from({ length: 20 }, (_, k) => daemon.post(`alert ${i + k}`)))));
    expect([
      answers.filter(({ status }) => status === "triggered").length,
      answers.filter(({ queued }) => queued).length,
    ]).toEqual([1, 999]);
    await daemon.stop("SIGKILL");
    stuck = false;
    const next = await start();
    await expect.poll(() => claude.requests.at(-2).brief).toMatch(/^1000 alerts:/);
    await next.idle();
    expect(claude.requests).toHaveLength(4);
  });

  test("an alert during which the daemon dies three times goes to the operator", async ({ lab, expect }) => {
    const world = await hook(lab, ({ line }) => (line === "brief" ? { text: "Brief." } : new Promise(() => {})));
    let { daemon } = world;
    await daemon.post("the roof is on fire");
    for (const round of [1, 2, 3]) {
      await until(() => world.claude.sessions().length === round);
      await daemon.stop("SIGKILL");
      daemon = await world.start();
    }
    expect(daemon.output).toMatch(/1 alert could not be looked into\n *the roof is on fire/);
  });

  test.skipIf(lacks("prometheus-alertmanager"))("a real Alertmanager fires and resolves", async ({ lab, expect }) => {
    const { daemon, briefs } = await hook(lab, {});
    const port = await freePort();
    const receiver = {
      name: "ops",
      webhook_configs: [{ url: `${daemon.url}/api/v1/webhook`, http_config: { authorization: { credentials: CHAT } } }],
    };
    lab.write({
      "am.yml": {
        route: { receiver: "ops", group_wait: "0s", group_interval: "1s", repeat_interval: "1s" },
        receivers: [receiver],
      },
    });
    lab.spawn("prometheus-alertmanager", [
      `--config.file=${lab.path("am.yml")}`,
      `--storage.path=${lab.path("am")}`,
      `--web.listen-address=127.0.0.1:${port}`,
      "--cluster.listen-address=",
    ]);
    await until(() => accepts(port));
    const send = (more) =>
      fetch(`http://127.0.0.1:${port}/api/v2/alerts`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify([{ labels: { alertname: "DiskFull" }, ...more }]),
      });
    const events = async () => (await daemon.list("events")).map(({ message }) => message);
    await send();
    await expect.poll(events).toContain("Alert from Alertmanager (repeat): DiskFull");
    await send({ endsAt: new Date() });
    await expect.poll(events).toContain("Alert from Alertmanager (resolved): DiskFull");
    expect(briefs()).toHaveLength(1);
  });
});
