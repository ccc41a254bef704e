import { describe } from "vitest";
import { call, report, restart } from "../lab/claude.js";
import { IMAGE } from "../lab/engine.js";
import { block, docker, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";

const FIXES = {
  haiku: [report("escalate", "It does not answer.", { next_step: "Restart it." })],
  sonnet: [
    [restart("web"), call("recheck", { service: "web" })],
    report("fixed", "Restarted it.", { root_cause: "The server had hung." }),
  ],
};

const armed = (daemon, name) =>
  until(async () => (await daemon.get(`services/${name}`)).probes.every(({ status }) => status === "healthy"));

describe.skipIf(lacks("docker", "apprise"))("repairing a Compose service", () => {
  test.for([
    ["is killed", "KILL"],
    ["hangs", "STOP"],
  ])("when it %s: haiku escalates, sonnet restarts, one message", async ([, signal], { lab, expect }) => {
    const project = await lab.compose({ web: {} });
    const [claude, inbox] = [await lab.claude(FIXES), await lab.inbox()];
    const daemon = await lab.daemon();
    await armed(daemon, "web");
    await project.kill("web", signal);
    await expect.poll(inbox.titles).toEqual(["web is fixed"]);
    await daemon.watchFor(12);

    expect(inbox.titles()).toEqual(["web is fixed"]);
    expect(inbox.messages()[0]).toMatchObject({
      type: "success",
      message: expect.stringMatching(
        /The server had hung[\s\S]*Done: restart the container[\s\S]*Proof: [\s\S]*Cost: \$/,
      ),
    });
    expect((await fetch(`http://127.0.0.1:${project.ports.web}/`)).status).toBe(200);
    expect(lab.cooldown().services.web.restarts).toEqual([
      { timestamp: expect.stringMatching(/^20.*Z$/), success: true },
    ]);
    const [haiku, sonnet] = claude.sessions();
    expect(claude.sessions().map(({ body }) => body.model)).toEqual(["claude-haiku-5-5", "claude-sonnet-5-5"]);
    expect(haiku.brief).toMatch(/web: down[\s\S]*It has 2 restarts[\s\S]*serving/);
    expect(haiku.tools).not.toContain("mcp__docker__restart_container");
    expect(haiku.body.messages.at(-1).content.at(-1).cache_control).toEqual({ type: "ephemeral" });
    expect(haiku.raw.length).toBeLessThan(16_000);
    expect(sonnet.brief).toMatch(/From Tier 1[\s\S]*Restart it\./);
    const story =
      /web is down[\s\S]*Tier 1[\s\S]*"escalate"[\s\S]*Tier 2[\s\S]*restart_container.*\n.*gate: allow[\s\S]*"fixed" \(2 turns, \d+ tokens in, 100 out, \$0\.\d+\)[\s\S]*Notice: web is fixed/;
    expect(lab.runLogs().at(-1)).toMatch(story);
    const [child, parent] = await daemon.list("sessions");
    expect(parent).toMatchObject({ trigger: "incident", status: "escalated", tier: 1 });
    expect(child).toMatchObject({ trigger: "escalation", status: "completed", parent_session_id: parent.id });
    expect(child.cost_usd).toBeGreaterThan(0);
    expect(await daemon.stop()).toBe(0);
  });

  test("a false report of a fix is escalated, and after opus the human hears what was tried", async ({
    lab,
    expect,
  }) => {
    const site = await lab.http();
    await lab.compose({ web: {} }, { "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| web | ${site.url} |` });
    const claude = await lab.claude({
      haiku: [report("fixed")],
      sonnet: [restart("web"), report("fixed")],
      opus: [call("mcp__docker__recreate_container", { service: "web" }), report("fixed", "Recreated it.")],
    });
    const inbox = await lab.inbox();
    site.status = 500;
    expect((await lab.cli("run", "--once")).code).toBe(1);
    expect(claude.sessions().map(({ line }) => line)).toEqual(["haiku", "sonnet", "opus"]);
    expect(claude.sessions()[0].brief).toContain('answered 500 Internal Server Error. It said: "ok"');
    expect(claude.sessions()[2].brief).toContain("but the probes still fail");
    expect(inbox.titles()).toEqual(["web is down and needs a human"]);
    expect(inbox.messages()[0].message).toMatch(
      /answered 500[\s\S]*Tried: restart the container .*\(Tier 2\); recreate the container .*\(Tier 3\)/,
    );
  });

  test("a third restart in four hours needs approval, across a restart of the daemon", async ({ lab, expect }) => {
    const project = await lab.compose({ web: {} });
    const [claude, inbox] = [await lab.claude(FIXES), await lab.inbox()];
    let daemon = await lab.daemon();
    for (const round of [1, 2]) {
      await armed(daemon, "web");
      await project.kill("web");
      await expect.poll(inbox.titles).toHaveLength(round);
    }
    await daemon.stop();
    daemon = await lab.daemon();
    await project.kill("web");
    await expect.poll(inbox.titles).toEqual(["web is fixed", "web is fixed", "web is down: approval wanted"]);
    expect(claude.results().join()).toContain("Held for approval: web has had 2 restarts in the last 4 h");
    expect(inbox.messages()[2].message).toMatch(/Pattern: 3 outages in .*; the fixes held for/);
    expect((await project.inspect("web")).State.Running).toBe(false);
    expect(lab.cooldown().services.web.restarts).toHaveLength(2);
    expect(claude.sessions().map(({ line }) => line)).not.toContain("opus");
    await lab.cli("approve", "1");
    expect((await project.inspect("web")).State.Running).toBe(true);
  });

  test.for([
    ["Tier 1", { CLAUDEOPS_MAX_TIER: "1" }, "needs Tier 2"],
    ["a dry run", { CLAUDEOPS_DRY_RUN: "true" }, "this is a dry run. It would have done: restart the container"],
  ])("%s changes nothing, whatever the model asks", async ([, env, refusal], { lab, expect }) => {
    const project = await lab.compose({ web: {} });
    const claude = await lab.claude({
      haiku: [restart("web"), report("escalate")],
      sonnet: [restart("web"), report("fixed")],
    });
    Object.assign(lab.env, env);
    await project.kill("web");
    await lab.cli("run", "--once");
    expect(claude.results().at(-1)).toContain(refusal);
    expect((await project.inspect("web")).State.Running).toBe(false);
    expect(lab.cooldown().services).toEqual({});
    expect(claude.sessions().map(({ line }) => line)).not.toContain("opus");
  });

  test("a container that no repo declares is never touched", async ({ lab, expect }) => {
    const project = await lab.compose({ web: {} });
    const stranger = `${lab.id}-stranger`;
    await docker("run", "-d", "--name", stranger, "--network", "none", IMAGE, "sleep", "1000");
    lab.onEnd(() => docker("rm", "-f", stranger));
    const before = await docker("inspect", "-f", "{{.State.StartedAt}}", stranger);
    const tries = [restart(stranger), call("run_command", { argv: ["docker", "restart", stranger], service: "web" })];
    const claude = await lab.claude({ haiku: [report("escalate")], sonnet: [tries, report("needs_human")] });
    await project.kill("web");
    await lab.cli("run", "--once");
    expect(claude.results()).toEqual([
      expect.stringContaining("no repo declares a service"),
      expect.stringContaining("no repo declares a container"),
    ]);
    expect(await docker("inspect", "-f", "{{.State.StartedAt}}", stranger)).toBe(before);
  });

  test.for([
    [
      "no key",
      (lab) => Object.assign(lab.env, { ANTHROPIC_API_KEY: undefined, ANTHROPIC_BASE_URL: undefined }),
      "ANTHROPIC_API_KEY is not set",
    ],
    ["a rejected key", (lab) => Object.assign(lab.env, { ANTHROPIC_API_KEY: "sk-ant-wrong" }), "rejected the key"],
    ["the API down", (_, claude) => claude.site.stop(), "cannot be reached"],
  ])("with %s, the outage is told with its evidence", async ([, spoil, reason], { lab, expect }) => {
    const project = await lab.compose({ web: {} });
    await spoil(lab, await lab.claude(FIXES));
    const inbox = await lab.inbox();
    await project.kill("web");
    expect((await lab.cli("run", "--once")).code).toBe(1);
    expect(inbox.titles()).toEqual(["web is down"]);
    expect(inbox.messages()[0].message).toMatch(
      new RegExp(`killed with code 137[^]*${reason}[^]*Log ends:\n.*serving`),
    );
  });

  test("an auto action fixes it with no model, on Docker's word and not the probe's turn", async ({ lab, expect }) => {
    const playbook = block("action", { name: "revive", service: "web", restart: true, auto: true });
    const project = await lab.compose({ web: {} }, { ".claude-ops/playbooks/revive.md": playbook });
    const [claude, inbox] = [await lab.claude(), await lab.inbox()];
    const daemon = await lab.daemon({ CLAUDEOPS_PROBE_INTERVAL: "20d" });
    await daemon.idle();
    await project.kill("web");
    await expect.poll(inbox.titles).toEqual(["web is fixed"]);
    expect(inbox.messages()[0].message).toContain("(auto action)");
    expect(claude.sessions()).toEqual([]);
  });
});
