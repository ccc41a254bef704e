// Timelines on a virtual clock. The whole watchdog is real; probe results, programs and the model are scripted.
import { describe, expect, test } from "vitest";
import { readWindow } from "../../src/plan/maintenance.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../src/text/units.ts";
import { call, report } from "../lab/claude.js";
import { fails, World } from "../lab/world.js";

const names = (prefix, n) => Array.from({ length: n }, (_, i) => `${prefix}${i}`);

test("after a change, a crash loop counts again only once Docker has tried again", async () => {
  const world = await World.start({ web: { probes: ["container"] } }, (given) =>
    given.action("web", { auto: true, does() {} }),
  );
  const crash = () => world.set("web", { ...fails("is in a crash loop"), diedAt: world.now - 1 });
  crash();
  while (!world.ran.length) await world.pass(SECOND);
  await world.pass(40 * SECOND);
  expect(world.health("web")).toBe("unsure");
  crash();
  await world.pass(5 * SECOND);
  expect(world.health("web")).toBe("down");
});

describe("one cause, one message", () => {
  test("a database dies and six apps with it", async () => {
    const apps = names("app", 6);
    const world = await World.start({
      db: {},
      ...Object.fromEntries(apps.map((name) => [name, { dependsOn: ["db"] }])),
    });
    world.set(["db", ...apps], fails());
    await world.pass(5 * MINUTE);
    expect(world.titles).toEqual(["db is down, and 6 services with it"]);
    expect(world.messages[0].lines.join()).toMatch(/Affected: (app\d(, | and )?){6}/);
    expect(world.responses.map(({ service }) => service)).toEqual(["db"]);
    world.results = {};
    await world.pass(5 * MINUTE);
    expect(world.titles.slice(1)).toEqual(["db recovered by itself"]);
  });

  test("services that depend on each other in a circle still get their incident", async () => {
    const world = await World.start({ a: { dependsOn: ["b"] }, b: { dependsOn: ["a"] } });
    world.set(["a", "b"], fails());
    await world.pass(2 * MINUTE);
    expect(world.titles).toEqual([expect.stringMatching(/^[ab] is down, and 1 service with it$/)]);
  });

  test("a service takes three minutes to start, after our own restart too", async () => {
    const world = await World.start({ slow: { probes: ["http", "container"], grace: 4 * MINUTE } }, (given) =>
      given.action("slow", { auto: true, does: () => boot() }),
    );
    const boot = () => {
      const at = world.now;
      world.set("slow container", { status: "pass", message: "is running", started: { at, grace: 4 * MINUTE } });
      world.set("slow", () => (world.now < at + 3 * MINUTE ? fails("connection refused") : undefined));
    };
    boot();
    await world.pass(10 * MINUTE);
    expect([world.titles, world.responses]).toEqual([[], []]);

    world.set("slow", fails());
    await world.pass(10 * MINUTE);
    expect(world.responses).toHaveLength(1);
    expect(world.titles).toEqual(["slow is down", "slow is fixed"]);
  });

  test("grace ends with the first pass", async () => {
    const world = await World.start({ web: { probes: ["http", "container"] } });
    world.set("web container", { status: "pass", message: "is running", started: { at: world.now, grace: HOUR } });
    await world.pass(MINUTE);
    world.set("web", fails());
    await world.pass(MINUTE);
    expect(world.titles).toEqual(["web is down"]);
  });

  test("compose down is one notice and no reminder, and compose up is none", async () => {
    const all = names("part", 4);
    const world = await World.start(
      Object.fromEntries(all.map((key) => [key, { probes: ["container", "http"], compose: { project: "shop", key } }])),
    );
    const waiting = { status: "wait", message: "was just stopped" };
    const routes = all.map((name) => `${name} http`);
    world.set(all, waiting);
    world.set(routes, fails("connection refused"));
    await world.pass(25 * SECOND);
    world.set(all, { status: "pass", message: "is running", started: { at: world.now, grace: 30 * SECOND } });
    await world.pass(15 * SECOND);
    world.results = {};
    await world.pass(5 * MINUTE);
    expect(world.titles).toEqual([]);
    world.set(all, waiting);
    world.set(routes, fails("connection refused"));
    for (const name of all) {
      await world.pass(15 * SECOND);
      world.set(name, fails("was stopped on purpose", "stopped"));
    }
    await world.pass(9 * HOUR);
    expect(world.titles).toEqual(["shop was stopped"]);
  });

  test.each([
    ["a host", "host:nas", { host: "nas" }, "Host nas"],
    ["the shared proxy", "proxy", { proxy: "proxy" }, "proxy"],
    ["a proxy that no repo declares", undefined, { peer: "10.0.0.9:443" }, "The proxy at 10.0.0.9:443"],
  ])("%s goes away with 40 services", async (_, root, link, name) => {
    const apps = names("app", 40);
    const world = await World.start({
      ...(root && { [root]: {} }),
      ...Object.fromEntries(apps.map((app) => [app, link])),
    });
    world.set([root, ...apps], fails("connection refused", "refused"));
    await world.pass(10 * MINUTE);
    expect(world.titles).toEqual([`${name} is down, and 40 services with it`]);
    world.results = { app7: fails() };
    await world.pass(5 * MINUTE);
    expect(world.titles.slice(1)).toEqual([
      expect.stringMatching(`^${name} (recovered by itself|is back)`),
      "app7 is down",
    ]);
  });

  test.each(["dns", "unreachable"])("the watchdog's own network drops (%s)", async (cause) => {
    const all = names("site", 8);
    const world = await World.start(Object.fromEntries(all.map((name) => [name, {}])));
    world.set(all.slice(1), fails("no answer", cause));
    await world.pass(20 * MINUTE);
    world.results = {};
    await world.pass(5 * MINUTE);
    expect(world.titles).toEqual(["The watchdog's network or DNS seems to be down", "The network is back"]);
    expect(world.responses).toEqual([]);
  });

  test("one unreachable host among several is that host's fault", async () => {
    const world = await World.start(Object.fromEntries(names("site", 8).map((name) => [name, {}])));
    world.set("site3", fails("timed out", "unreachable"));
    await world.pass(2 * MINUTE);
    expect(world.titles).toEqual(["site3 is down"]);
  });

  test.each([1, 2])("a probe that fails %i times says nothing", async (times) => {
    const world = await World.start({ web: {} });
    let left = times;
    world.set("web", () => (left-- > 0 ? fails("name not found", "dns") : undefined));
    await world.pass(HOUR);
    expect([world.titles, (await world.incidents()).length]).toEqual([[], 0]);
  });

  test("a login gate that answers proves nothing, and only a dead proxy counts against a running container", async () => {
    const world = await World.start({ web: { probes: ["http", "container"] }, alone: {} }, ({ probes }) => {
      for (const probe of probes) probe.gated = probe.kind === "http";
    });
    world.set("web", fails());
    await world.pass(2 * MINUTE);
    expect([world.titles, world.parts.formatter.status("alone")]).toEqual([[], "unverified"]);
    world.set("web", fails("connection refused", "refused"));
    await world.pass(2 * MINUTE);
    expect(world.titles).toEqual(["web is down"]);
  });

  test("a service that goes up and down every minute is one flapping incident", async () => {
    const world = await World.start({ web: {} });
    for (let i = 0; i < 60; i++) {
      world.set("web", i % 2 ? undefined : fails());
      await world.pass(MINUTE);
    }
    await world.pass(10 * MINUTE);
    expect(world.titles).toEqual([
      "web is down",
      "web recovered by itself",
      "web is flapping: down again",
      "web is steady again",
    ]);
    expect(await world.incidents()).toMatchObject([{ kind: "flapping", failureCount: 30 }]);
  });

  test("one that flaps and then stays down is an outage again", async () => {
    const world = await World.start({ web: {} });
    for (const result of [fails(), undefined, fails()]) {
      world.set("web", result);
      await world.pass(MINUTE);
    }
    await world.pass(10 * MINUTE);
    expect(world.titles.slice(2)).toEqual(["web is flapping: down again", "web is down"]);
  });

  test("a restart helps for ten minutes each time", async () => {
    const world = await World.start({ web: {} }, (given) => given.action("web"));
    world.script = {
      haiku: [report("escalate")],
      sonnet: [call("run_action", { name: "restart-web" }), report("fixed")],
    };
    for (let round = 0; round < 3; round++) {
      world.set("web", fails());
      await world.pass(10 * MINUTE);
    }
    expect(world.titles).toEqual(["web is fixed", "web is fixed", "web is down: approval wanted"]);
    expect(world.messages[2].lines).toContain("Pattern: 3 outages in 20 min; the fixes held for 10 min and 10 min.");
    // Nobody answers, and the cooldown runs out.
    await world.pass(4 * HOUR);
    expect([world.titles.at(-1), world.ran.length]).toEqual(["web is fixed", 3]);
  });

  test("an outage lasts all weekend", async () => {
    const world = await World.start({ web: {} });
    world.set("web", fails());
    await world.pass(2 * DAY + HOUR);
    const gaps = (list) => list.slice(1).map(({ at }, i) => Math.round((at - list[i].at) / MINUTE) / 60);
    expect(gaps(world.messages)).toEqual(Array(12).fill(4));
    expect(world.titles[1]).toBe("web is still down after 4 h");
    expect(gaps(world.responses)).toEqual([0.5, 1, 2, 4, 8, 12, 12]);
    await world.acknowledge("web");
    await world.pass(13 * HOUR);
    expect([world.messages.length, world.responses.length]).toEqual([13, 8]);
  });

  test("a new symptom is worth a new look before the back-off ends", async () => {
    const world = await World.start({ web: { probes: ["http", "container"] } });
    world.set("web", fails());
    await world.pass(10 * MINUTE);
    world.set("web container", fails("exited", "exited"));
    await world.pass(MINUTE);
    expect(world.responses).toHaveLength(2);
  });

  test("a nightly window holds across a change of daylight time, and what is still down after it is told", async () => {
    const fields = { cron: "0 4 * * *", duration: "1h", timezone: "Europe/Berlin" };
    const windows = readWindow({ fields, source: {} }, "infra", []);
    const world = await World.start({ web: {} }, (given) => given.windows.push(...windows));
    for (const start of ["2026-03-28T03:00:00Z", "2026-03-29T02:00:00Z"]) {
      world.jumpTo(Date.parse(start));
      world.set("web", fails());
      await world.pass(20 * MINUTE);
      if (start.includes("-28")) world.results = {};
      await world.pass(39 * MINUTE);
      expect([world.titles, world.responses]).toEqual([[], []]);
    }
    await world.pass(2 * MINUTE);
    expect(world.titles).toEqual(["web is down"]);
  });

  test("the daemon restarts during an outage", async () => {
    const world = await World.start({ web: {} });
    world.set("web", fails());
    await world.pass(5 * MINUTE);
    await world.restart();
    await world.pass(5 * MINUTE);
    await world.restart();
    world.results = {};
    await world.pass(5 * MINUTE);
    expect([world.titles, (await world.incidents()).length, world.responses.length]).toEqual([
      ["web is down", "web recovered by itself"],
      1,
      1,
    ]);
  });

  test("a certificate or a disk near its limit is a warning, once, with no session", async () => {
    const world = await World.start({ web: {} });
    for (let i = 0; i < 12; i++) {
      world.set("web", i % 3 === 2 ? undefined : { status: "warn", message: "/srv is 85% full" });
      await world.pass(HOUR);
      await world.restart();
    }
    expect([world.titles, world.messages[0].type, world.responses]).toEqual([["web is degraded"], "warning", []]);
  });
});
