import { describe } from "vitest";
import { nextStep } from "../../src/agent/escalation.ts";
import { call, faultIn, report } from "../lab/claude.js";
import { test, until } from "../lab/lab.js";

/** Asks a daemon a question, with a model that answers turn by turn from `script`. */
async function ask(lab, script, env = {}) {
  let asked = 0;
  const claude = await lab.claude((request) =>
    typeof script === "function" ? script(request) : (script[asked++] ?? report("healthy", "Done.")),
  );
  const daemon = await lab.daemon(env);
  const again = async () => {
    const { id } = await (await daemon.request("POST", "sessions/trigger", { prompt: "How are things?" })).json();
    await daemon.idle();
    return daemon.get(`sessions/${id}`);
  };
  return { claude, daemon, again, session: await again() };
}

const look = call("list_files");

describe.concurrent("a session", () => {
  test.for([
    ["ends a turn without a report, and is reminded", [{ text: "All fine." }], "completed", "Done.", 2],
    ["never reports", [{ text: "All fine." }, { text: "As I said." }], "completed", "As I said.", 2],
    ["answers with nothing", [{}], "completed", "Done.", 2],
    ["is cut off in a call", [{ calls: [look], stop: "max_tokens" }], "completed", "Done.", 2],
    [
      "leaves a blank between two thoughts, and then only thinks",
      [
        { calls: [look], before: ["thinking", "blank", "thinking"] },
        { before: ["thinking"], stop: "max_tokens" },
      ],
      "completed",
      "Done.",
      3,
    ],
    ["pauses", [{ text: "(paused)", stop: "pause_turn" }], "completed", "Done.", 2],
    ["hits a stop sequence", [{ text: "x", stop: "stop_sequence" }], "completed", "Done.", 2],
    ["refuses", [{ stop: "refusal" }], "failed", "declined", 1],
    ["outgrows its context", [{ text: "x", stop: "model_context_window_exceeded" }], "failed", "outgrew", 1],
    [
      "gets a stream that stops half-way, and a 529",
      [{ calls: [look], cut: true }, { status: 529 }],
      "completed",
      "Done.",
      3,
    ],
    [
      "is told to come back in an hour",
      [{ status: 429, headers: { "retry-after": "3600" } }],
      "failed",
      "limiting our rate",
      1,
    ],
    [
      "gives bad input, and names a tool that is not there",
      [[call("report", { outcome: "great" }), call("Bash")]],
      "completed",
      "Done.",
      2,
    ],
    ["makes the same call for ever", () => look, "failed", "kept making the same call", 6],
    ["uses all its turns", ({ turn }) => call("list_files", { path: `x${turn}` }), "failed", "all its 12 turns", 12],
    ["spends too much", [{ calls: [look], tokens: 2e6 }], "failed", "limit of $0.50", 1],
  ])("that %s", async ([, script, status, response, requests], { lab, expect }) => {
    const { session, claude } = await ask(lab, script, { CLAUDEOPS_TIER1_MODEL: "claude-haiku-4-5-20251001" });
    expect([session.status, session.response, claude.requests.length]).toEqual([
      status,
      expect.stringContaining(response),
      requests,
    ]);
  });

  test("waits out an overload inside a stream but not a refusal, and pays for both", async ({ lab, expect }) => {
    const failing = (errorInStream) => ({ calls: [look], errorInStream, tokens: 100_000 });
    const { session, claude } = await ask(lab, [failing("overloaded_error"), failing("invalid_request_error")], {
      CLAUDEOPS_TIER1_MODEL: "claude-haiku-4-5-20251001",
      CLAUDEOPS_TIER1_EFFORT: "max",
    });
    expect([session.response, claude.requests.length]).toEqual([expect.stringContaining("refused the request"), 2]);
    expect(session.cost_usd).toBeCloseTo(0.2, 2);
    expect(claude.requests[0].body.max_tokens).toBe(64_000);
  });

  test("times out, can be stopped, and does not outlive kill -9 as running", async ({ lab, expect }) => {
    const { session, daemon, claude } = await ask(lab, () => new Promise(() => {}), { CLAUDEOPS_SESSION_TIMEOUT: "1" });
    expect(session.status).toBe("timed_out");
    await daemon.stop();
    const start = async (one) => {
      const before = claude.requests.length;
      await one.request("POST", "sessions/trigger", { prompt: "Wait." });
      await until(() => claude.requests.length > before);
      return (await one.list("sessions"))[0].id;
    };
    const second = await lab.daemon();
    const stopped = await start(second);
    expect((await second.request("POST", "sessions/trigger", { prompt: "Me too." })).status).toBe(409);
    await second.request("POST", `sessions/${stopped}/stop`);
    await second.idle();
    const killed = await start(second);
    await second.stop("SIGKILL");
    const third = await lab.daemon();
    expect(await Promise.all([stopped, killed].map(async (id) => (await third.get(`sessions/${id}`)).status))).toEqual([
      "stopped",
      "failed",
    ]);
    await start(third);
    expect(await third.stop()).toBe(0);
  });

  test("is priced, and past the day's budget no model is called, with one notice", async ({ lab, expect }) => {
    const { session, again, claude, daemon } = await ask(lab, [{ calls: [report("healthy")], tokens: 100_000 }], {
      CLAUDEOPS_TIER1_MODEL: "claude-haiku-4-5-20251001",
      CLAUDEOPS_DAILY_BUDGET_USD: "0.05",
    });
    expect(session.cost_usd).toBeCloseTo(0.1 + 50 * 5e-6, 6);
    expect([(await again()).response, (await again()).status, claude.requests.length]).toEqual([
      expect.stringContaining("budget of $0.0500 is spent"),
      "failed",
      1,
    ]);
    expect(daemon.output.match(/has spent today's budget/g)).toHaveLength(1);
  });

  test("gets the newest active model of its line, and one with no price counts against the budget", async ({
    lab,
    expect,
  }) => {
    const claude = await lab.claude(() => ({ calls: [report("healthy")], tokens: 2e7 }));
    const model = (id, lifecycle, year) => ({ id, line: "haiku", lifecycle, created_at: `${year}-01-01T00:00:00Z` });
    claude.models = [
      ...claude.models,
      model("unpriced-new", "active", 2027),
      model("unpriced-gone", "deprecated", 2028),
    ];
    lab.repo({ "README.md": "" });
    for (const _ of [1, 2]) await lab.cli("run", "--once", "--tier1-always");
    expect(claude.requests.map(({ body }) => body.model)).toEqual(["unpriced-new"]);
  });

  test("with an unknown model fails with that reason", async ({ lab, expect }) => {
    expect((await ask(lab, [], { CLAUDEOPS_TIER1_MODEL: "claude-nope" })).session.response).toContain(
      "does not know the model (model: claude-nope)",
    );
  });
});

describe("climbing", () => {
  const failing = { tier: 2, maxTier: 3, failing: true, reachable: true };
  const said = (outcome) => ({ status: "completed", outcome });
  test.for([
    ["a false fix", said("fixed"), {}, true],
    ["a failed tier", { status: "failed" }, {}, true],
    ["needs_human", said("needs_human"), {}, false],
    ["a waiting approval", said("fixed"), { approvalWaits: true }, false],
    ["a dry run", said("fixed"), { dryRun: true }, false],
    ["a dry run, when the model asks", said("escalate"), { dryRun: true }, true],
    ["no way to the service", said("fixed"), { reachable: false }, false],
    ["the highest tier", said("escalate"), { maxTier: 2 }, false],
    ["no cooldown left", said("escalate"), { outOfEverything: true }, false],
    ["probes that pass", said("escalate"), { failing: false }, false],
    ["an API that is down", { status: "failed", unavailable: true }, {}, false],
  ])("after %s", ([, finding, situation, climb], { expect }) =>
    expect(nextStep(finding, { ...failing, ...situation }).climb).toBe(climb),
  );
});

test("the stand-in API refuses what the real one refuses", ({ expect }) => {
  const user = { role: "user", content: "hi" };
  const said = (...content) => [user, { role: "assistant", content }, user];
  const bad = [
    { temperature: 1 },
    { messages: [user, { role: "assistant", content: [{ type: "text", text: "Sure" }] }] },
    { tool_choice: { type: "any" } },
    { thinking: { type: "enabled", budget_tokens: 1024 } },
    { tools: [{ name: "a.b", input_schema: { type: "object" } }] },
    { messages: said({ type: "tool_use", id: "1", name: "a", input: {} }) },
    { messages: said({ type: "thinking", thinking: "x", signature: "other" }) },
    { messages: said() },
  ];
  const good = { model: "m", max_tokens: 1, messages: [user] };
  expect([faultIn(good), bad.filter((change) => !faultIn({ ...good, ...change }))]).toEqual([undefined, []]);
});
