// The Claude API, gateways in front of it, and local servers that speak it.
import { describe, expect, test as plainTest } from "vitest";
import { costOf } from "../../src/agent/prices.ts";
import { loadConfig } from "../../src/config/config.ts";
import { MINUTE } from "../../src/text/units.ts";
import { call, report, restart } from "../lab/claude.js";
import { block, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { obedient } from "../lab/session.js";
import { fails, World } from "../lab/world.js";

const TOKENS = { input: 100_000, output: 1000, cached: 90_000, written: 0 };

plainTest.each([
  ["claude-sonnet-5-5", "", 0.039, false],
  ["claude-sonnet-5-6", "", 0.039, true],
  ["claude-opus-9", "", 0.078, true],
  ["anthropic/claude-sonnet-5.5", "", 0.039, false],
  ["us.anthropic.claude-haiku-4-5-20251001-v1:0", "", 0.024, false],
  ["vertex_ai/claude-haiku-4-5@20251001", "", 0.024, false],
  ["openrouter/anthropic/claude-opus-5-6", "", 0.078, true],
  ["some-other-model", "", 0.078, true],
  ["claude-opus-5-6", "claude-opus-5-6=10/50/2", 0.33, false],
  ["qwen3:8b", "gpt*=1/2,qwen*=0", 0, false],
])("%s with the prices %j costs $%d", async (model, prices, cost, estimated) => {
  const config = loadConfig({}, { ANTHROPIC_API_KEY: "key", CLAUDEOPS_MODEL_PRICES: prices });
  expect(await costOf([model], TOKENS, config)).toEqual({ cost: expect.closeTo(cost, 6), estimated });
});

plainTest("an incident that no model saw is taken up again within minutes", async () => {
  const world = await World.start({ web: {} });
  world.script = { haiku: [{ status: 529 }] };
  world.set("web", fails());
  await world.pass(MINUTE);
  world.script = { haiku: [report("needs_human")] };
  await world.pass(3 * MINUTE);
  expect([world.sessions, world.stateOf("web")]).toEqual([["haiku", "haiku"], "needs_human"]);
});

async function outage(lab, script, env) {
  const site = await lab.http();
  site.status = 500;
  lab.repo({ "CLAUDE-OPS.md": block("probe", { service: "web", http: site.url }) });
  const claude = await lab.claude((request) => (request.review ? report("healthy") : script(request)));
  const inbox = await lab.inbox();
  const start = async () => {
    const daemon = await lab.daemon(env);
    await until(() => inbox.messages().length);
    return { daemon, message: inbox.messages()[0].message };
  };
  return { claude, start };
}

describe.skipIf(lacks("apprise", "docker"))("the model's API", () => {
  test("an estimated cost is marked wherever it shows, and a tier's effort is sent", async ({ lab, expect }) => {
    const env = { CLAUDEOPS_TIER1_MODEL: "claude-haiku-9", CLAUDEOPS_TIER1_EFFORT: "low" };
    const { claude, start } = await outage(lab, () => report("needs_human"), env);
    claude.models = [{ id: "claude-haiku-9" }];
    const { daemon, message } = await start();
    const pages = await Promise.all(
      ["/", "/sessions", "/incidents/1"].map(async (path) => (await daemon.request("GET", path)).text()),
    );
    for (const text of [message, lab.runLogs().join(), (await lab.cli("status")).stdout, ...pages])
      expect(text).toMatch(/\$0\.00\d\d \(estimated\)/);
    expect((await daemon.list("incidents"))[0].cost_estimated).toBe(true);
    expect(claude.requests.at(-1).body.output_config).toEqual({ effort: "low" });
  });

  test("a run of overloads is waited out within the session", async ({ lab, expect }) => {
    let left = 6;
    const busy = { status: 529, headers: { "retry-after": "0.05" } };
    const { claude, start } = await outage(lab, () => (left-- > 0 ? busy : report("needs_human", "The disk is dead.")));
    expect((await start()).message).toContain("The disk is dead.");
    expect(claude.sessions()).toHaveLength(7);
  });

  test.for([
    [{ status: 400, message: "You have reached your specified API usage limits." }, "usage limits"],
    [{ status: 400, message: "tools.3: something new" }, "tools.3: something new"],
    [{ status: 404, message: "model: gone" }, "model: gone"],
  ])(
    "when no turn ran, its reason is passed on, and no higher tier is tried: %j",
    async ([answer, reason], { lab, expect }) => {
      const { claude, start } = await outage(lab, () => answer);
      expect((await start()).message).toContain(reason);
      expect(claude.sessions().map(({ line }) => line)).toEqual(["haiku"]);
    },
  );

  test("a refusal keeps its reason, and a session that keeps reading is cut off", async ({ lab, expect }) => {
    lab.repo(Object.fromEntries(Array.from({ length: 10 }, (_, i) => [`${i}.txt`, "a line of text\n".repeat(600)])));
    const { act, claude, daemon } = await obedient(lab);
    const results = await act(
      1,
      ...Array.from({ length: 10 }, (_, i) => call("read_file", { path: `infra/${i}.txt` })),
    );
    expect(results.map((text) => text.includes("has read all that it may"))).toEqual([
      ...Array(6).fill(false),
      ...Array(4).fill(true),
    ]);
    expect(claude.requests.at(-1).body.messages.at(-1).content.at(-1).cache_control).toEqual({ type: "ephemeral" });
    claude.script = () => ({
      stop: "refusal",
      details: { type: "refusal", category: "cyber", explanation: "It scans ports." },
    });
    await act(1);
    expect((await daemon.get(`sessions/${(await daemon.list("sessions"))[0].id}`)).response).toContain(
      "(cyber: It scans ports.)",
    );
  });

  test("every tool that changes something takes a reason, which the operator gets", async ({ lab, expect }) => {
    await lab.compose({ web: {} });
    const { act, claude, daemon } = await obedient(lab, { CLAUDEOPS_APPROVAL: "all" });
    await act(1, call("list_files"));
    const reads = claude.requests.at(-1).tools;
    await act(3, call("mcp__docker__restart_container", { service: "web", why: "It hangs." }));
    const changers = claude.requests
      .at(-1)
      .body.tools.filter(({ name }) => !reads.includes(name) || /fetch|exec|run_c/.test(name));
    expect(changers.filter(({ input_schema }) => !input_schema.properties.why)).toEqual([]);
    expect(await daemon.list("approvals")).toMatchObject([{ purpose: "It hangs." }]);
    await lab.cli("approve", "1");
    await expect.poll(async () => (await daemon.list("approvals"))[0].status).toBe("done");
  });

  test("a tier's own deny list holds for that tier alone", async ({ lab, expect }) => {
    await lab.compose({ web: {} });
    const env = { CLAUDEOPS_TIER2_DISALLOWED_TOOLS: "mcp__docker__restart_container,Bash(uptime:*)" };
    const { act, daemon } = await obedient(lab, env);
    const calls = [restart("web"), call("run_command", { argv: ["uptime"] })];
    expect(await act(2, ...calls)).toEqual(Array(2).fill(expect.stringContaining("CLAUDEOPS_TIER2_DISALLOWED_TOOLS")));
    expect(await act(3, ...calls)).toEqual([expect.stringMatching(/^Done/), expect.stringContaining("load average")]);
    expect(daemon.output).not.toContain("is not a setting");
  });

  test("a local model needs no key, costs nothing, writes the briefs, and is checked for tool calls", async ({
    lab,
    expect,
  }) => {
    const env = {
      CLAUDEOPS_TIER1_MODEL: "qwen3:8b",
      CLAUDEOPS_MAX_TIER: "1",
      CLAUDEOPS_CHAT_API_KEY: "a-long-chat-key",
    };
    const { claude, start } = await outage(lab, ({ line }) =>
      line === "brief" ? { text: "An alert." } : report("needs_human"),
    );
    Object.assign(claude, { needsNoKey: true, models: [{ id: "qwen3:8b" }] });
    Object.assign(lab.env, env, { ANTHROPIC_API_KEY: "" });
    const { daemon, message } = await start();
    expect((await daemon.request("POST", "webhook", "the printer is on fire")).status).toBe(202);
    await daemon.idle();
    expect([message.includes("Cost"), (await daemon.get("stats")).stats.total_cost_usd]).toEqual([false, 0]);
    expect(claude.requests.find(({ line }) => line === "brief").body.model).toBe("qwen3:8b");
    expect((await lab.cli("doctor")).stdout).toMatch(/ok +Tier 1 model +qwen3:8b answers, and calls tools$/m);
    claude.script = () => ({ text: "Sure! All is healthy." });
    expect((await lab.cli("doctor")).stdout).toMatch(/FAULT +Tier 1 model +qwen3:8b answers, but calls no tool/);
  });
});
