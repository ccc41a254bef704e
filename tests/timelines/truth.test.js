// What the watchdog says of itself and of time stays true through restarts, a clock that is set, and work that hangs.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { heartbeat } from "../../src/probes/kinds/heartbeat.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../src/text/units.ts";
import { report } from "../lab/claude.js";
import { fails, takes, World } from "../lab/world.js";

const never = () => new Promise(() => {});

describe.for([-DAY, -5 * MINUTE, 5 * MINUTE, DAY])("a clock that is set by %i ms", (shift) => {
  test("changes no outage's length, ends no silence, and is no blindness", async () => {
    const world = await World.start({ web: {}, quiet: {} });
    await world.parts.silences.add("quiet", 20 * MINUTE);
    world.set(["web", "quiet"], fails());
    await world.pass(2 * MINUTE);
    world.jumpTo(world.now + shift);
    await world.pass(8 * MINUTE);
    world.set("web", undefined);
    await world.pass(2 * MINUTE);
    expect(world.sent.map(({ title }) => title).filter((title) => !title.includes("digest"))).toEqual([
      "web is down",
      "web recovered by itself",
    ]);
    expect(world.messages[1].lines.join()).toMatch(/[dD]own for 10 min/);
    await world.pass(10 * MINUTE);
    expect(world.titles.at(-1)).toBe("quiet is down");
  });

  test("makes a job neither late nor punctual", async () => {
    const world = await World.start({ job: { probes: ["heartbeat"] } });
    const [{ pings }, [probe]] = [world.parts, world.probes];
    await pings.record(probe, { type: "success" });
    world.set("job", () => heartbeat.run({ every: 10 * MINUTE }, { probe, pings }));
    world.jumpTo(world.now + shift);
    await world.pass(9 * MINUTE);
    expect(world.titles).toEqual([]);
    await world.pass(3 * MINUTE);
    expect(world.titles).toEqual(["job is down"]);
  });
});

test("a machine that slept was blind, and says so", async () => {
  const world = await World.start({ web: {} });
  await world.skip(3 * HOUR);
  await world.pass(2 * SECOND);
  expect(world.message(/blind/).title).toBe("Claude Ops was blind for 3 h");
});

test("a hung service is never counted as up, however often the watchdog restarts", async () => {
  const world = await World.start({ web: { probes: ["http", "container"] } });
  const ups = async () => (await world.parts.history.lastDay(["web"])).get("web")[0].up;
  world.set("web", () => takes(10 * SECOND).then(() => fails("timed out")));
  await world.pass(2 * MINUTE);
  const before = await ups();
  for (const time of [5, 35, 50, 65]) {
    await world.restart();
    for (let second = 0; second < time; second++) {
      await world.pass(SECOND);
      expect(world.parts.formatter.status("web")).not.toBe("healthy");
    }
  }
  expect(await ups()).toBe(before);
});

describe("work that hangs", () => {
  test("in an action is given up, and the operator is told", async () => {
    const world = await World.start({ web: {} }, (given) => given.action("web", { auto: true, does: never }));
    world.set("web", fails());
    await world.pass(45 * MINUTE);
    expect([world.titles.at(-1), world.stateOf("web")]).toEqual([
      expect.stringMatching(/needs a human/),
      "needs_human",
    ]);
    expect(world.messages.at(-1).lines.join()).toContain("made no progress");
  });

  test("in a session does not keep the next outage from its own", async () => {
    const world = await World.start({ web: {}, wiki: {} });
    world.script = never;
    world.set("web", fails());
    await world.pass(5 * MINUTE);
    world.script = () => report("needs_human", "The wiki's disk is gone.");
    world.set("wiki", fails());
    await world.pass(40 * MINUTE);
    expect([world.stateOf("web"), world.stateOf("wiki")]).toEqual(["needs_human", "needs_human"]);
    expect(world.parts.incidents.covering("wiki").diagnosis).toBe("The wiki's disk is gone.");
    expect(world.parts.sessions.current).toBeUndefined();
  });
});

describe("the next start", () => {
  const aboutItself = (world) => world.sent.filter(({ title }) => /^Claude Ops (ended|has lost)/.test(title));
  const editNote = (folder, changes) => {
    const path = join(folder, "last-run.json");
    writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path, "utf8")), ...changes }));
  };

  test.for([
    ["it was killed", () => {}],
    ["stopped responding", (folder) => writeFileSync(join(folder, "last-run.hung"), "")],
    ["machine has restarted", (folder) => editNote(folder, { bootId: "another" })],
    ["ran out of memory", (folder) => editNote(folder, { memory: { used: 9e7, limit: 1e8 } })],
    ["an error: the port is taken", (folder) => editNote(folder, { fault: "the port is taken" })],
  ])("says why it ended, with one message for its own fault or for repeated deaths: %s", async ([cause, change]) => {
    const world = await World.start({ web: {} });
    const copy = world.backUp();
    change(copy);
    await world.restore(copy);
    await world.pass(MINUTE);
    const events = await world.parts.eventLog.list({ limit: 10, offset: 0 });
    expect(events.map(({ message }) => message)).toEqual([expect.stringContaining(cause)]);
    expect(aboutItself(world).length).toBe(/it was killed|machine/.test(cause) ? 0 : 1);
    for (let deaths = 0; deaths < 2; deaths++) {
      await world.crash();
      await world.pass(MINUTE);
    }
    expect(aboutItself(world).length).toBe(1);
  });

  test.for([
    ["a clean stop", "claude-ops.db-wal", []],
    ["a clean stop", "claude-ops.db", ["The database is empty"]],
    ["a crash", "claude-ops.db-wal", ["The database ends at"]],
  ])("after %s, and with %s emptied, says %j", async ([ending, file, said]) => {
    const world = await World.start({ web: {} });
    await world.restart();
    await world.pass(MINUTE);
    if (ending === "a clean stop") await world.finish(world.watchdog.close());
    const copy = world.backUp();
    rmSync(join(copy, "claude-ops.db-shm"), { force: true });
    writeFileSync(join(copy, file), "");
    await world.restore(copy);
    await world.pass(MINUTE);
    const losses = aboutItself(world).filter(({ title }) => ending === "a clean stop" || title.includes("lost"));
    expect(losses.map(({ lines }) => lines[0])).toEqual(said.map((start) => expect.stringContaining(start)));
  });
});
