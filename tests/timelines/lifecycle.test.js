// What an incident does when the operator, the queue or the model gets in its way, and what it then says.

import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { INCIDENT_STATES, nextState, TRANSITIONS } from "../../src/incidents/transitions.ts";
import { HOUR, MINUTE, SECOND } from "../../src/text/units.ts";
import { call, report } from "../lab/claude.js";
import { fails, takes, World } from "../lab/world.js";

const STOPPED = fails("was stopped on purpose", "stopped");
const KILLED = fails("was killed", "exited");
const container = (key, more) => ({ probes: ["container"], compose: { project: "shop", key }, ...more });
const restart = (service) => call("run_action", { name: `restart-${service}` });
const lastText = (world) => world.messages.at(-1).lines.join("\n");
const memories = async (world) =>
  (await world.parts.memories.list({ limit: 50, offset: 0 })).map(({ observation }) => observation);

/** A model that thinks for this long before each answer. */
const slowly =
  (time, lines) =>
  async ({ line, turn, signal }) => {
    await takes(time, signal);
    return lines[line]?.[turn] ?? report("needs_human");
  };

describe("the states", () => {
  test("a move that the table lacks is refused", () => {
    expect(() => nextState("closed", "start")).toThrow('an incident that is closed cannot take "start"');
  });

  test("the diagram in the manual has every move of the table, and no other", () => {
    const drawn = [
      ...readFileSync("docs/architecture.md", "utf8")
        .split("## A change")[0]
        .matchAll(/^ +(\w+ --> \w+: \w+)$/gm),
    ];
    const moves = INCIDENT_STATES.flatMap((from) =>
      Object.entries(TRANSITIONS[from]).map(([event, to]) => `${from} --> ${to}: ${event}`),
    );
    expect(drawn.map(([, move]) => move).sort()).toEqual(moves.sort());
  });

  test("one incident goes through all of them", async () => {
    const world = await World.start({ first: {}, web: {} });
    world.script = slowly(MINUTE, {
      haiku: [report("escalate")],
      sonnet: [call("run_command", { argv: ["touch", "/x"], service: "web" })],
    });
    const seen = [];
    const follow = async (time) => {
      for (const end = world.now + time; world.now < end; await world.pass(SECOND)) {
        const state = world.parts.incidents.get(2)?.state;
        if (state && state !== seen.at(-1)) seen.push(state);
      }
    };
    world.parts.requests.start("How are things?", 1, "manual");
    world.set("first", STOPPED);
    await follow(35 * SECOND);
    world.set("web", fails());
    await follow(10 * MINUTE);
    await world.parts.approvedCalls.deny(world.parts.approvals.pendingFor(2)[0].change);
    world.script = slowly(MINUTE, {});
    await follow(HOUR);
    world.set("web", undefined);
    await follow(MINUTE);
    expect(seen).toEqual([
      "queued",
      "remediating",
      "awaiting_approval",
      "open",
      "remediating",
      "needs_human",
      "closed",
    ]);
  });
});

describe("a service leaves an incident that no longer explains it", () => {
  test.each([
    ["beside", {}],
    ["that depends on", { dependsOn: ["db"] }],
  ])("one that is started again %s a stopped one, and later killed, gets its own", async (_, link) => {
    const world = await World.start({ db: container("db"), app: container("app", link) }, (given) =>
      given.action("app", { auto: true }),
    );
    world.set("db", STOPPED);
    await world.pass(35 * SECOND);
    world.set("app", STOPPED);
    await world.pass(2 * MINUTE);
    expect(world.parts.incidents.open()).toMatchObject([{ service: "db", affected: ["app"] }]);
    world.set("app", undefined);
    await world.pass(MINUTE);
    world.set("app", KILLED);
    await world.pass(MINUTE);
    expect([world.titles.at(-1), world.ran]).toEqual(["app is fixed", ["restart-app"]]);
  });

  test("one that goes from stopped to crashed between two looks gets its own", async () => {
    const world = await World.start({ db: container("db"), app: container("app") });
    world.set("db", STOPPED);
    await world.pass(35 * SECOND);
    world.set("app", STOPPED);
    await world.pass(2 * MINUTE);
    world.set("app", KILLED);
    await world.pass(MINUTE);
    expect(world.titles.at(-1)).toBe("app is down");
  });

  test("one that has worked for hours without its dead database gets its own", async () => {
    const world = await World.start({ db: {}, app: { dependsOn: ["db"] } });
    world.set("db", fails());
    await world.pass(HOUR);
    world.set("app", KILLED);
    await world.pass(MINUTE);
    expect(world.titles).toEqual(["db is down", "app is down"]);
  });

  test("the dependents of a removed database are said to fail because of it, also when they fail later", async () => {
    const needy = { dependsOn: ["db"] };
    const world = await World.start({ db: container("db"), cache: container("cache"), notes: needy, proxy: needy });
    world.set(["db", "cache"], STOPPED);
    world.set("notes", fails());
    await world.pass(2 * MINUTE);
    world.set("proxy", fails());
    await world.pass(2 * MINUTE);
    expect(world.titles.at(-1)).toBe("shop was stopped, and 2 services fail because of it");
    expect(lastText(world)).toMatch(
      /Not running: (db and cache|cache and db)\nFailing because of it: notes and proxy\n/,
    );
  });
});

describe("nothing is worked on without a job", () => {
  test("an incident that waits behind a long session, recovers and fails again is handled, with the one merged with it", async () => {
    const world = await World.start({ slow: {}, web: {}, api: {} }, (given) =>
      ["web", "api"].map((name) => given.action(name)),
    );
    const fix = slowly(SECOND, {
      haiku: [report("escalate")],
      sonnet: [[restart("web"), restart("api")], report("fixed")],
    });
    world.script = (request) => (request.brief.includes("slow is down") ? slowly(10 * MINUTE, {}) : fix)(request);
    world.set("slow", fails());
    await world.pass(MINUTE);
    world.set(["web", "api"], fails());
    await world.pass(2 * MINUTE);
    world.set("web", undefined);
    await world.pass(2 * MINUTE);
    world.set("web", fails());
    await world.pass(MINUTE);
    expect([world.stateOf("web"), world.stateOf("api")]).toEqual(["queued", "queued"]);
    await world.pass(10 * MINUTE);
    expect(world.titles.slice(-2).sort()).toEqual(["api is fixed", "web is fixed"]);
  });

  test('"working on it" is taken back when the API goes away', async () => {
    const world = await World.start({ web: {} });
    world.script = slowly(2 * MINUTE, { haiku: [{ status: 529 }] });
    world.set("web", fails());
    await world.pass(5 * MINUTE);
    expect(world.messages.map(({ lines }) => lines.find((line) => /working|look into/.test(line)))).toEqual([
      "The watchdog is working on it.",
      expect.stringContaining("Please look into it: the Claude API cannot be reached"),
    ]);
  });

  test("a session that a restart cut short is run again at once, and nobody is woken meanwhile", async () => {
    const world = await World.start({ web: {} }, (given) => given.action("web"));
    world.script = slowly(5 * SECOND, { haiku: [report("escalate")], sonnet: [restart("web"), report("fixed")] });
    world.set("web", fails());
    while (!world.requests.length) await world.pass(SECOND);
    await world.restart();
    await world.pass(2 * MINUTE);
    expect([world.sessions, world.titles]).toEqual([["haiku", "haiku", "sonnet"], ["web is fixed"]]);
  });
});

describe("nothing closes as recovered without a passing probe", () => {
  const editPort = async (world, result) => {
    const edited = { ...world.probes[1], id: "new port", target: "http://web.test:81", inferred: true };
    world.probes = [world.probes[0], edited];
    world.set("new port", result);
    await world.parts.planner.replan();
    await world.pass(2 * MINUTE);
  };

  test("a probe fails again just before a change ends", async () => {
    const world = await World.start({ web: { probes: ["container", "http"] } });
    world.set(["web", "web http"], fails());
    await world.pass(2 * MINUTE);
    world.set("web http", undefined);
    await world.pass(MINUTE);
    world.set("web", undefined);
    await world.parts.monitor.refresh();
    world.set("web http", fails());
    await world.parts.monitor.refresh();
    world.parts.states.changed("web", world.now);
    await world.pass(SECOND);
    expect(await world.incidents()).toMatchObject([{ state: "open", failing: true }]);
  });

  test("the failing probe is edited to a dead port", async () => {
    const world = await World.start({ web: { probes: ["container", "http"] } });
    world.set("web http", fails());
    await world.pass(2 * MINUTE);
    await editPort(world, fails("connection refused"));
    expect(world.titles).toEqual(["web is down", "web is no longer watched by the check that failed"]);
    expect(lastText(world)).toMatch(
      /Now: http:\/\/web.test:81: connection refused.*\n.*nothing shows that the fault is gone/,
    );
  });

  test.each([
    ["a dead one", fails("connection refused"), "no_longer_watched"],
    ["one that answers", undefined, "recovered"],
  ])("the container comes back with its port edited to %s", async (_, result, reason) => {
    const world = await World.start({ web: { probes: ["container", "http"] } });
    world.set(["web", "web http"], fails());
    await world.pass(2 * MINUTE);
    world.set("web", undefined);
    await editPort(world, result);
    expect(await world.incidents()).toMatchObject([{ closed: { reason } }]);
  });

  test.each([
    ["an outage", fails()],
    ["a warning", { status: "warn", message: "/srv is 85% full" }],
  ])("the probe behind %s can no longer run", async (_, result) => {
    const world = await World.start({ web: {} });
    world.set("web", result);
    await world.pass(2 * MINUTE);
    world.set("web", { status: "skip", message: "TOKEN has no value" });
    await world.pass(2 * MINUTE);
    expect(await world.incidents()).toMatchObject([{ closed: { reason: "no_longer_watched" } }]);
  });
});

test("an auto action that is written during an outage runs at once", async () => {
  const world = await World.start({ web: {} });
  world.set("web", fails());
  await world.pass(2 * MINUTE);
  world.action("web", { auto: true });
  await world.parts.planner.replan();
  await world.pass(MINUTE);
  expect([world.ran, world.titles]).toEqual([["restart-web"], ["web is down", "web is fixed"]]);
});

test("a later message says when the list of changes was made", async () => {
  const world = await World.start({ web: {} });
  world.set("web", fails());
  await world.pass(2 * MINUTE);
  const noted = { changed: "image 1 → 2, 6 s ago", comparedAt: Date.parse("2026-03-27T12:01:30Z") };
  await world.parts.incidents.annotate(world.parts.incidents.covering("web"), noted);
  world.set("web", undefined);
  await world.pass(2 * MINUTE);
  expect(lastText(world)).toMatch(/^Changed: image 1 → 2, 6 s ago \(as of \d\d:\d1/);
});

describe("ack", () => {
  const fixBoth = { haiku: [report("escalate")], sonnet: [[restart("web"), restart("api")], report("needs_human")] };

  test("while Tier 1 runs stops the chain", async () => {
    const world = await World.start({ web: {} }, (given) => given.action("web"));
    world.script = slowly(MINUTE, fixBoth);
    world.set("web", fails());
    while (!world.requests.length) await world.pass(SECOND);
    await world.acknowledge("web");
    await world.pass(HOUR);
    expect([world.sessions, world.ran, world.stateOf("web")]).toEqual([["haiku"], [], "open"]);
    expect(lastText(world)).toContain("You have acknowledged it");
  });

  test("of one incident in a shared session leaves that service alone, and the other is still fixed", async () => {
    const world = await World.start({ web: {}, api: {} }, (given) => ["web", "api"].map((name) => given.action(name)));
    world.script = slowly(MINUTE, fixBoth);
    world.parts.requests.start("How are things?", 3, "manual");
    world.set(["web", "api"], fails());
    while (!world.sessions.includes("sonnet")) await world.pass(SECOND);
    await world.acknowledge("web");
    await world.pass(HOUR);
    expect([world.sessions, world.ran]).toEqual([["opus", "haiku", "sonnet"], ["restart-api"]]);
    expect(world.requests.at(-1).results[0]).toContain("the operator has taken over, so web is left alone");
  });

  test("lets an auto action that is running finish, and nothing follows it", async () => {
    let finished = false;
    const does = (signal) =>
      takes(30 * SECOND, signal).then(() => {
        finished = true;
      });
    const world = await World.start({ web: {} }, (given) => given.action("web", { auto: true, does }));
    world.script = fixBoth;
    world.set("web", fails());
    while (!world.ran.length) await world.pass(SECOND);
    await world.acknowledge("web");
    await world.pass(HOUR);
    expect([finished, world.sessions]).toEqual([true, []]);
  });

  test("does not bind the operator's own request", async () => {
    const world = await World.start({ web: {} }, (given) => given.action("web"));
    world.set("web", fails());
    await world.pass(MINUTE);
    await world.acknowledge("web");
    world.script = { sonnet: [restart("web"), report("fixed")] };
    world.parts.requests.start("Restart web.", 2, "manual");
    await world.pass(MINUTE);
    expect(world.ran).toEqual(["restart-web"]);
  });
});

describe("what the model claims", () => {
  const CLAIM = "I restarted it and it answers again.";
  const remember = (category, observation) => call("remember", { service: "web", category, observation });

  async function afterRefusedRestart(...calls) {
    const world = await World.start({ web: {} }, (given) => {
      given.env = { CLAUDEOPS_DRY_RUN: "true" };
      given.action("web");
    });
    world.script = { haiku: [report("escalate", "It hangs.")], sonnet: [restart("web"), calls] };
    world.set("web", fails());
    await world.pass(5 * MINUTE);
    expect(world.titles).toEqual(["web is down and needs a human"]);
    return world;
  }

  test.each([
    ["fixed", "All is well after a quick bounce.", /bounce/],
    ["healthy", "Nothing is wrong any more.", /Nothing is wrong/],
    ["needs_human", CLAIM, /restarted|answers again/],
  ])('under the outcome "%s" is not passed on when the restart was refused', async (outcome, text, claim) => {
    const world = await afterRefusedRestart(
      remember("remediation", text),
      remember("behavior", text),
      report(outcome, text, { root_cause: text, next_step: text }),
    );
    expect([JSON.stringify(world.sent), await memories(world)]).toEqual([expect.not.stringMatching(claim), []]);
  });

  test("is passed on, and remembered, where it is true", async () => {
    const honest = "The worker is deadlocked. The restart was refused, so it is still down.";
    const world = await afterRefusedRestart(
      remember("behavior", "It deadlocks under load."),
      report("needs_human", honest),
    );
    expect([lastText(world), await memories(world)]).toEqual([
      expect.stringContaining(honest),
      ["It deadlocks under load."],
    ]);
    const fixed = {
      haiku: [report("escalate")],
      sonnet: [restart("web"), [remember("remediation", CLAIM), report("fixed", CLAIM)]],
    };
    Object.assign(world, { script: fixed });
    world.parts.config.dryRun = false;
    await world.pass(9 * HOUR);
    expect([lastText(world), (await memories(world))[0]]).toEqual([expect.stringContaining(CLAIM), CLAIM]);
  });

  test("gets no credit for a service that recovered by itself", async () => {
    const world = await World.start({ web: {} });
    world.script = slowly(40 * SECOND, { haiku: [report("fixed", CLAIM)] });
    world.set("web", fails());
    while (!world.requests.length) await world.pass(SECOND);
    world.set("web", undefined);
    await world.pass(5 * MINUTE);
    expect([world.titles, lastText(world)]).toEqual([
      ["web recovered by itself"],
      expect.not.stringContaining("restarted"),
    ]);
  });
});

test("an approved command that fails gives its error to the operator and to the next session", async () => {
  const world = await World.start({ web: {} });
  world.programs.chown = () => ({ code: 1, stderr: "chown: invalid user: 'www'" });
  world.script = {
    haiku: [report("escalate")],
    sonnet: [call("run_command", { argv: ["chown", "www", "/srv/x"] }), report("needs_human")],
  };
  world.set("web", fails());
  await world.pass(2 * MINUTE);
  await world.parts.approvedCalls.approve(world.parts.approvals.pending()[0].change, false);
  await world.pass(MINUTE);
  expect(world.messages[1]).toMatchObject({
    title: "web: the approved call failed",
    lines: [expect.anything(), expect.stringContaining("invalid user")],
  });
  expect(world.requests.at(-1).brief).toMatch(
    /ago with the operator's approval: chown .* It failed:\n<log>\n.*invalid user: 'www'/,
  );
});

test("a dependent whose crash loop ends with its cause gets no incident while it proves steady", async () => {
  const world = await World.start({ db: {}, app: { dependsOn: ["db"] } });
  world.set(["db", "app"], fails());
  await world.pass(2 * MINUTE);
  world.set("db", undefined);
  await world.pass(40 * SECOND);
  world.set("app", { ...fails("is in a crash loop"), steadyAt: world.now + MINUTE });
  await world.pass(MINUTE);
  world.set("app", undefined);
  await world.pass(2 * MINUTE);
  expect(world.parts.incidents.get(2)).toBeUndefined();
  expect(world.health("app")).toBe("up");
});

describe("the closing message", () => {
  test("gives the cause, and no longer says that something waits", async () => {
    const world = await World.start({ web: {} });
    const found = report("needs_human", "Nothing has been changed yet.", { root_cause: "The licence has run out." });
    world.script = { haiku: [found] };
    world.set("web", fails());
    await world.pass(2 * MINUTE);
    expect(lastText(world)).toContain("Cause: The licence has run out. Nothing has been changed yet.");
    world.set("web", undefined);
    await world.pass(MINUTE);
    expect(lastText(world)).toContain("Cause: The licence has run out.\n");
  });

  const running = (at, automatic) => ({ status: "pass", message: "is running", lastStart: { at, automatic } });

  test.each([
    [false, "web is back after a manual restart", "You or another tool restarted it"],
    [true, "web is back after an automatic restart", "Its own restart policy restarted it"],
  ])("says who restarted it (by policy: %s)", async (automatic, title, line) => {
    const world = await World.start({ web: { probes: ["container"] } });
    world.set("web", KILLED);
    await world.pass(2 * MINUTE);
    world.set("web", running(world.now, automatic));
    await world.pass(MINUTE);
    expect([world.titles.at(-1), lastText(world)]).toEqual([title, expect.stringContaining(line)]);
  });

  test("takes no credit for the operator's restart after one of its own that did not help", async () => {
    const world = await World.start({ web: { probes: ["container"] } }, (given) =>
      given.action("web", { auto: true, does() {} }),
    );
    world.set("web", KILLED);
    await world.pass(2 * MINUTE);
    world.set("web", running(world.now, false));
    await world.pass(MINUTE);
    expect([world.titles.at(-1), lastText(world)]).toEqual([
      "web is back after a manual restart",
      expect.stringContaining("Tried: restart-web"),
    ]);
  });

  test("counts a hang from its first failure, and not from its confirmation", async () => {
    const world = await World.start({ web: {} });
    let hungAt;
    world.set("web", async () => {
      hungAt ??= world.now;
      if (world.now - hungAt >= 59 * SECOND) return undefined;
      await takes(10 * SECOND);
      return { ...fails("timed out"), latency: 10 * SECOND };
    });
    await world.pass(5 * MINUTE);
    const [{ closed, openedAt }] = await world.incidents();
    expect(openedAt - hungAt).toBeGreaterThan(30 * SECOND);
    expect(lastText(world)).toContain(`Down for ${Math.round((closed.at - hungAt) / SECOND)} s`);
  });
});
