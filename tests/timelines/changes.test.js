// A change from its proposal to its end: waits, approvals, undos, crashes and expiry.
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { CHANGE_TRANSITIONS } from "../../src/changes/transitions.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../src/text/units.ts";
import { call, report, restart } from "../lab/claude.js";
import { LOCK, LOG } from "../lab/recording-runtime.js";
import { startWithRuntimes } from "../lab/world.js";

const repair = (tool, service, input) => call(tool, { service, why: "That is the cause.", ...input });
const rollback = (service) => repair("rollback", service);
const clear = (...paths) => repair("clear_files", "web", { paths });
const opusDoes = (...calls) => ({
  haiku: [report("escalate")],
  sonnet: [report("escalate")],
  opus: [calls, report("needs_human")],
});
const AT_ONCE = { CLAUDEOPS_ROLLBACK_DELAY: "0" };
const MIGRATED = { type: "schema", database: "db", state: "changed" };

async function broken(script, env, facts = []) {
  const world = await startWithRuntimes(["web"], { script, env });
  const { web } = world.runtimes;
  web.facts = facts;
  web.deploy("bad");
  await world.pass(MINUTE);
  return { world, web };
}

const verbsOf = ({ calls }) => calls.map((one) => one.split(" ")[0]);
const undo = (world, id) =>
  world.finish(world.parts.changes.find(id).then((change) => world.parts.changeRunner.undo(change, "you", true)));
const approve = (world, standing = false) =>
  world.finish(world.parts.approvedCalls.approve(world.parts.approvals.pending()[0].change, standing));
const requests = (world) => world.parts.approvals.list({ limit: 50, offset: 0 });

test("the manual draws the table of states", () => {
  const [, drawing] = /stateDiagram-v2\n {2}\[\*\] --> proposed\n([^`]*)/.exec(
    readFileSync("docs/architecture.md", "utf8"),
  );
  const moves = Object.entries(CHANGE_TRANSITIONS).flatMap(([from, events]) =>
    Object.entries(events).map(([event, to]) => `${from} --> ${to}: ${event}`),
  );
  expect(drawing.trim().split(/\n */)).toEqual(moves);
});

describe("one record", () => {
  test("a restart, an action and an approved command each have one, from start to end", async () => {
    const world = await startWithRuntimes(["web", "wiki", "shop"], { setUp: (one) => one.action("wiki") });
    await world.act(2, restart("web"));
    await world.act(2, call("run_action", { name: "restart-wiki" }));
    await world.act(2, call("run_command", { argv: ["touch", "/x"], service: "shop" }));
    const [{ change }] = world.parts.approvals.pending();
    expect(await world.changes()).toHaveLength(2);
    await approve(world);
    expect(await world.changes()).toMatchObject([
      { service: "web", state: "permanent", plan: { kind: "mcp__docker__restart_container" } },
      { service: "wiki", state: "permanent", call: { tool: "run_action" } },
      { id: change.id, state: "permanent", by: "approved by you", request: { id: 1 } },
    ]);
    await expect(undo(world, 1)).rejects.toThrow("cannot be taken back");
  });

  test("the Undo button on a message is for that service's change, though one session made both", async () => {
    const world = await startWithRuntimes(["notes", "shop"], {
      script: opusDoes(rollback("notes"), rollback("shop")),
      env: AT_ONCE,
    });
    await world.whileBusy(async () => {
      for (const runtime of Object.values(world.runtimes)) runtime.deploy("bad");
      await world.pass(40 * SECOND);
    });
    await world.pass(2 * MINUTE);
    expect(world.sessions.filter((line) => line === "opus")).toHaveLength(1);
    expect(world.message(/notes is fixed/).lines.join()).not.toMatch(/shop|undo 2/);
    await world.tap(/notes is fixed/, "undo");
    expect([world.runtimes.notes.mode, world.runtimes.shop.mode]).toEqual(["bad", "good"]);
  });

  test("the watchdog's own stop of a container is not the operator's, however long it takes", async () => {
    const world = await startWithRuntimes(["web"], { script: opusDoes(rollback("web")), env: AT_ONCE });
    world.runtimes.web.duration = 3 * MINUTE;
    world.runtimes.web.deploy("bad");
    await world.pass(10 * MINUTE);
    expect(await world.incidents()).toMatchObject([
      { kind: "outage", cause: "exited with code 1", closed: { reason: "fixed" } },
    ]);
    expect(await requests(world)).toEqual([]);
  });

  test("another watchdog's lock is told, and costs no cooldown", async () => {
    const world = await startWithRuntimes(["web"]);
    world.runtimes.web.isLockedByAnother = true;
    expect(await world.act(2, restart("web"))).toEqual([
      expect.stringMatching(/^Not run: another watchdog is changing web/),
    ]);
    expect([world.runtimes.web.calls, world.parts.gate.allowance("web", "restart").used]).toEqual([[], 0]);
    world.runtimes.web.isLockedByAnother = false;
    expect(await world.act(2, restart("web"))).toEqual(["Done: restart web."]);
  });
});

describe("a rollback that waits", () => {
  const WAITS = { CLAUDEOPS_ROLLBACK_DELAY: "1h" };

  test("says when it will run, and `ack` stops it", async () => {
    const { world, web } = await broken(opusDoes(rollback("web")), WAITS);
    expect(world.message(/web/).lines.join("\n")).toMatch(/roll back[\s\S]*claudeops ack/);
    const [waiting] = await world.changes();
    expect(waiting.state).toBe("scheduled");
    expect(waiting.schedule.at - waiting.createdAt).toBeGreaterThan(50 * MINUTE);
    await world.acknowledge("web");
    await world.pass(2 * HOUR);
    expect(await world.changes()).toMatchObject([{ state: "cancelled", note: "you acknowledged the incident" }]);
    expect([web.calls, web.works, world.parts.gate.allowance("web", "redeployment").used]).toEqual([[], false, 0]);
  });

  test("runs by itself with no further session, also after a restart of the watchdog", async () => {
    const { world, web } = await broken(opusDoes(rollback("web")), WAITS);
    const { sessions } = world;
    await world.restart();
    await world.pass(55 * MINUTE);
    expect(web.calls).toEqual([]);
    await world.pass(10 * MINUTE);
    expect([web.works, world.titles.at(-1), world.sessions]).toEqual([true, "web is fixed", sessions]);
    expect(await world.changes()).toMatchObject([{ id: 1, state: "applied" }]);
  });

  test("is put off by each further edit, and the first message's Stop still stops it", async () => {
    const { world, web } = await broken(opusDoes(rollback("web")));
    await world.pass(2 * MINUTE);
    web.deploy("still bad");
    await world.pass(4 * MINUTE);
    expect(world.titles.at(-1)).toMatch(/rollback put off/);
    await world.tap(/rollback at/, "stop");
    await world.pass(20 * MINUTE);
    expect([web.calls, await world.changes()]).toMatchObject([[], [{ state: "cancelled", note: "stopped by you" }]]);
  });

  test.for([-2000, -1, 0, 1, 999, 1000, 1001, 5000, 11_000, 60_000])(
    "a Stop %i ms after its time either stops it or is too late",
    async (offset) => {
      const { world, web } = await broken(opusDoes(rollback("web")));
      web.duration = 10 * SECOND;
      await world.pass((await world.changes())[0].schedule.at + offset - world.now);
      const hasBegun = web.calls.length > 0;
      const receipt = await world.tap(/rollback at/, "stop");
      await world.pass(5 * MINUTE);
      expect([receipt, verbsOf(web)]).toEqual(
        hasBegun ? [expect.stringContaining("too late"), ["apply"]] : ["Stopped.", []],
      );
      if (offset < 0 || offset > 2000) expect(hasBegun).toBe(offset > 0);
    },
  );

  test("an undo that comes while it runs is refused, and not queued", async () => {
    const { world, web } = await broken(opusDoes(rollback("web")));
    web.duration = MINUTE;
    await world.pass(4.8 * MINUTE);
    await expect(undo(world, 1)).rejects.toThrow("change 1 is running");
    await world.pass(5 * MINUTE);
    expect(verbsOf(web)).toEqual(["apply"]);
  });
});

describe("an approval", () => {
  test("is for the reasons that were shown: with a new one, it asks again", async () => {
    const { world, web } = await broken(opusDoes(rollback("web")), AT_ONCE, [MIGRATED]);
    web.facts = [MIGRATED, { type: "old_secret", subject: "DB_PASSWORD" }];
    await approve(world, true);
    expect([web.calls, await requests(world)]).toMatchObject([
      [],
      [
        { id: 2, status: "pending", reason: expect.stringMatching(/schema of db.*DB_PASSWORD/) },
        { id: 1, status: "refused", standing: false, result: expect.stringContaining("Request 2 asks again") },
      ],
    ]);
    await approve(world);
    await world.pass(MINUTE);
    expect([web.works, (await requests(world))[0]]).toMatchObject([true, { status: "done", outcome: "recovered" }]);
  });

  test("is for the effect that was shown, even if the new one would need no approval", async () => {
    const { world, web } = await broken(opusDoes(rollback("web")), AT_ONCE, [MIGRATED]);
    web.facts = [];
    web.deploy("worse");
    await approve(world);
    expect([web.calls, world.parts.approvals.pending()]).toMatchObject([[], [{ effect: "MODE: worse → good" }]]);
  });

  test("expires after 12 hours, also across a restart, and then runs nothing", async () => {
    const world = await startWithRuntimes(["web"]);
    await world.act(2, call("run_command", { argv: ["touch", "/x"], service: "web" }));
    await world.pass(11.9 * HOUR);
    await world.restart();
    expect(await requests(world)).toMatchObject([{ status: "pending" }]);
    await world.pass(0.2 * HOUR);
    expect(await world.tap(/approval wanted/, "approve")).toMatch(/^Request 1 has expired/);
    expect([await requests(world), world.ran]).toMatchObject([[{ status: "expired" }], []]);
  });

  test("keeps its number from being given again, when retention has removed the rest", async () => {
    const world = await startWithRuntimes(["web"], { env: { CLAUDEOPS_RETENTION_DAYS: "1" } });
    const touch = call("run_command", { argv: ["touch", "/x"], service: "web" });
    await world.act(2, touch);
    await approve(world);
    await world.act(2, restart("web"));
    await world.skip(3 * DAY);
    await world.restart();
    expect(await world.act(2, touch)).toEqual([expect.stringContaining("(request 2)")]);
  });
});

test('"Always" on a request to clear a folder makes what it holds disposable, until that is revoked', async () => {
  const world = await startWithRuntimes(["web"]);
  const { web } = world.runtimes;
  const clearing = async (path) => {
    web.contents.set(path, "some words");
    world.parts.cooldowns.clear();
    return (await world.act(2, clear(path)))[0];
  };
  web.isBroken = true;
  await world.pass(MINUTE);
  expect(await clearing("/data/cache")).toMatch(/^Held for approval: nothing proves/);
  const [request] = world.parts.changes.inState("asked");
  await world.finish(world.parts.approvedCalls.approve(request, true));
  expect([await clearing("/data/cache/a"), await clearing("/data/cached")]).toEqual(
    [/^Done/, /^Held/].map((pattern) => expect.stringMatching(pattern)),
  );
  await world.parts.approvedCalls.revoke(request);
  expect(await clearing("/data/cache/b")).toMatch(/^Held/);
});

describe("an undo", () => {
  const wrongOwner = (web) => Object.assign(web, { owner: "0:0" });
  const staleLock = (web) => web.contents.set(LOCK, "7\n");
  const own = repair("fix_ownership", "web", { path: "/data" });

  test.for([
    ["rollback", (web) => web.deploy("bad"), rollback("web"), rollback("web")],
    ["clear_files", staleLock, clear(LOCK), clear(LOCK)],
    ["clear_files, with a further path", staleLock, clear(LOCK), clear(LOG, LOCK)],
    ["fix_ownership", wrongOwner, own, own],
  ])("of %s makes the same repair ask, after any number of other changes", async ([, breakIt, first, second]) => {
    const world = await startWithRuntimes(["web"], { env: AT_ONCE });
    breakIt(world.runtimes.web);
    await world.pass(MINUTE);
    expect(await world.act(3, first)).toEqual([expect.stringMatching(/^Done, as change 1/)]);
    await undo(world, 1);
    for (let i = 0; i < 25; i++) {
      await world.skip(3 * HOUR);
      await world.act(2, restart("web"));
    }
    await world.skip(5 * HOUR);
    expect(await world.act(3, second)).toEqual([expect.stringMatching(/^Held for approval: you stopped or undid/)]);
  });

  test("that a crash cut short is told of, and can be tried again", async () => {
    const world = await startWithRuntimes(["web"]);
    const { web } = world.runtimes;
    staleLock(web);
    await world.pass(MINUTE);
    await world.act(2, clear(LOCK));
    web.duration = MINUTE;
    world.parts.changeRunner.undo(world.parts.changes.inEffect()[0], "you").catch(() => {});
    await world.pass(SECOND);
    await world.crash();
    await world.pass(MINUTE);
    expect(world.titles).toContain("web: change 1 is not undone");
    await undo(world, 1);
    expect(web.contents.has(LOCK)).toBe(true);
  });

  test("is blocked only by a later change to the same thing", async () => {
    const world = await startWithRuntimes(["web"]);
    const { web } = world.runtimes;
    Object.assign(wrongOwner(web), { isBroken: true });
    await world.pass(MINUTE);
    await world.act(2, own, clear(LOG));
    web.contents.set(LOG, "12:00:01 INFO again\n");
    await world.act(2, clear(LOG));
    await undo(world, 1);
    expect(web.owner).toBe("0:0");
    await expect(undo(world, 2)).rejects.toThrow("change 3 was made on top of it");
    await undo(world, 3);
    await undo(world, 2);
    expect(web.contents.get(LOG)).toContain("started");
  });

  test("that fails can be tried again", async () => {
    const { world, web } = await broken(opusDoes(rollback("web")), AT_ONCE);
    web.onWrite = () => expect.fail("there is no room");
    await expect(undo(world, 1)).rejects.toThrow("no room");
    expect(await world.changes()).toMatchObject([{ state: "applied" }]);
    web.onWrite = () => {};
    await undo(world, 1);
    expect(web.mode).toBe("bad");
  });

  test("takes back a rollback that did not help, so the operator finds the original fault", async () => {
    const world = await startWithRuntimes(["web"], { script: opusDoes(rollback("web")), env: AT_ONCE });
    world.runtimes.web.isBroken = true;
    world.runtimes.web.deploy("good, and blue");
    await world.pass(10 * MINUTE);
    expect(world.titles.at(-1)).toMatch(/needs a human/);
    expect([await world.changes(), world.runtimes.web.mode]).toMatchObject([[{ state: "undone" }], "good, and blue"]);
  });
});

describe("after a crash", () => {
  test("a host that is away holds up no other, and its container is not called stopped on purpose", async () => {
    const world = await startWithRuntimes(["far", "near"], { env: AT_ONCE });
    const { far, near } = world.runtimes;
    for (const runtime of [far, near]) {
      runtime.deploy("bad");
      runtime.duration = HOUR;
      await world.begin([runtime.name]);
    }
    await world.pass(SECOND);
    far.isAway = true;
    await world.crash();
    await world.pass(5 * MINUTE);
    expect(await world.changes()).toMatchObject([{ state: "running" }, { state: "failed" }]);
    expect((await world.incidents()).map(({ kind }) => kind)).toEqual(["outage", "outage"]);
    far.isAway = false;
    await world.pass(2 * MINUTE);
    expect(await world.changes()).toMatchObject([{ state: "failed" }, { state: "failed" }]);
  });

  test("a restored state folder finds what was changed since, and gives out no name again", async () => {
    const world = await startWithRuntimes(["notes", "shop"], { env: AT_ONCE });
    const { notes, shop } = world.runtimes;
    const yesterday = world.backUp();
    for (const runtime of [notes, shop]) runtime.deploy("bad");
    await world.pass(MINUTE);
    await world.act(3, rollback("notes"));
    await world.restore(yesterday);
    await world.pass(MINUTE);
    expect(world.message(/found 1 change that its database had forgotten/).lines).toContain(
      "Change 1: roll back MODE of notes",
    );
    await world.act(3, rollback("shop"));
    expect(notes.inEffect).not.toEqual(shop.inEffect);
    await world.restart();
    await world.pass(MINUTE);
    expect(await world.changes()).toHaveLength(2);
    await undo(world, 1);
    expect([notes.mode, shop.mode]).toEqual(["bad", "good"]);
  });
});

describe("what is kept for an undo", () => {
  test("expires after 14 days and a line in the digest, unless it is a temporary change that is in effect", async () => {
    const { world, web } = await broken(opusDoes(rollback("web")), AT_ONCE);
    world.script = undefined;
    web.contents.set(LOCK, "7\n");
    await world.pass(MINUTE);
    await world.act(2, clear(LOCK));
    await world.skip(15 * DAY);
    await world.pass(MINUTE);
    expect([world.host.records.size, world.host.isProtected]).toEqual([2, true]);
    expect(world.sent.at(-1).lines.join()).toMatch(/In two days, what was kept for change 2 .* undo 2/);
    await world.skip(2 * DAY);
    expect([world.host.records.size, await world.changes()]).toMatchObject([
      1,
      [{ state: "applied" }, { state: "permanent" }],
    ]);
  });

  test("expires for a service that has left the repo, but not while a container mounts it", async () => {
    const { world, web } = await broken(opusDoes(rollback("web")), AT_ONCE);
    world.host.mounted = new Set(web.inEffect);
    world.undeclare("web");
    await world.skip(15 * DAY);
    await world.pass(MINUTE);
    await world.skip(2 * DAY);
    expect(world.host.records.size).toBe(1);
    world.host.mounted.clear();
    await world.skip(HOUR);
    expect(world.host.isProtected).toBe(false);
    expect([world.host.records.size, await world.changes()]).toMatchObject([0, [{ state: "permanent" }]]);
  });
});

test("a healthy state that could not be recorded is tried again at the next probe", async () => {
  const setUp = ({ runtimes }) => {
    const record = runtimes.web.record;
    runtimes.web.record = () => {
      runtimes.web.record = record;
      return Promise.reject(new Error("the engine is busy"));
    };
  };
  const world = await startWithRuntimes(["web"], { setUp });
  expect(world.parts.histories.of("web").healthy).toBeDefined();
});
