import { existsSync, readFileSync } from "node:fs";
import { describe } from "vitest";
import { parse } from "yaml";
import { loadConfig } from "../../src/config/config.ts";
import { parseDuration } from "../../src/text/units.ts";
import { call, report } from "../lab/claude.js";
import { block, ROOT, test, until } from "../lab/lab.js";

/** A daemon in the middle of a change: a script that runs until the test lets it end. */
async function duringChange(lab, { auto, onTerm = "exit 1", env }) {
  const site = await lab.http();
  const script = `trap '${onTerm}' TERM; cd ${lab.dir}; echo $$ > pid; until [ -e go ]; do sleep 0.1; done; touch finished`;
  lab.repo({
    ".claude-ops/checks/web.md":
      block("probe", { service: "web", http: site.url }) +
      block("action", { name: "migrate", service: "web", run: ["sh", lab.path("migrate.sh")], auto }),
  });
  lab.write({ "migrate.sh": script });
  if (!auto) await lab.claude({ haiku: [report("escalate")], sonnet: [call("run_action", { name: "migrate" })] });
  site.status = 500;
  const daemon = await lab.daemon(env);
  await until(() => existsSync(lab.path("pid")) && lab.read("pid"));
  return {
    daemon,
    exists: (name) => existsSync(lab.path(name)),
    attempt: () => lab.cooldown().services.web.restarts[0],
  };
}

describe.concurrent("a change that is running", () => {
  test.for([
    ["an auto action", true],
    ["a session", false],
  ])("for %s is left to finish at SIGTERM", async ([, auto], { lab, expect }) => {
    const { daemon, exists, attempt } = await duringChange(lab, { auto });
    const stopped = daemon.stop();
    await until(() => daemon.output.includes("Waiting up to 100 s for: migrate"));
    lab.write({ go: "" });
    expect([await stopped, exists("finished"), attempt().success]).toEqual([0, true, true]);
  });

  test("gets TERM when the wait is over, and KILL if it ignores that", async ({ lab, expect }) => {
    const env = { CLAUDEOPS_STOP_GRACE_PERIOD: "21s" };
    const { daemon, exists, attempt } = await duringChange(lab, { auto: true, onTerm: "touch got-term", env });
    expect([await daemon.stop(), exists("got-term"), exists("finished")]).toEqual([0, true, false]);
    expect(existsSync(`/proc/${lab.read("pid").trim()}`)).toBe(false);
    expect(attempt()).toMatchObject({ success: false, error: expect.stringContaining("was stopped") });
  });

  test("is left to finish when its session is acknowledged", async ({ lab, expect }) => {
    const { daemon, exists } = await duringChange(lab, { auto: false });
    await lab.cli("ack");
    lab.write({ go: "" });
    await daemon.idle();
    expect([exists("finished"), (await daemon.list("sessions"))[0]]).toMatchObject([
      true,
      { tier: 2, status: "stopped" },
    ]);
  });

  test("gets TERM when the operator stops its session", async ({ lab, expect }) => {
    const { daemon, exists } = await duringChange(lab, { auto: false, onTerm: "touch got-term; exit 1" });
    await daemon.request("POST", `sessions/${(await daemon.list("sessions"))[0].id}/stop`);
    await daemon.idle();
    expect([exists("got-term"), exists("finished")]).toEqual([true, false]);
  });
});

test("the Compose file gives the watchdog the grace period that it counts on", ({ expect }) => {
  const { stop_grace_period } = parse(readFileSync(`${ROOT}docker-compose.yaml`, "utf8")).services.watchdog;
  const [, fallback] = /^\$\{CLAUDEOPS_STOP_GRACE_PERIOD:-(\w+)\}$/.exec(stop_grace_period);
  expect(parseDuration(fallback)).toBe(loadConfig({}, {}).stopGracePeriod);
});
