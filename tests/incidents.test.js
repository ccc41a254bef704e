// Timelines on a virtual clock: the real board, tracker, messages and outbox, with probe results scripted.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { digestIsDue } from "../src/daemon/digest.ts";
import { blankService } from "../src/discovery/inventory.ts";
import { Board } from "../src/incidents/board.ts";
import { Tracker } from "../src/incidents/tracker.ts";
import { limitOf, splitUrls } from "../src/notify/apprise.ts";
import { incidentMessage } from "../src/notify/incident-messages.ts";
import { bodyOf } from "../src/notify/message.ts";
import { Outbox } from "../src/notify/outbox.ts";
import { activeWindow, readWindow } from "../src/plan/maintenance.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../src/text/units.ts";
import { installed, lacks } from "./lab/programs.js";

const fails = (message = "answered 500", cause = undefined) => ({ status: "fail", message, cause });
const names = (prefix, n) => Array.from({ length: n }, (_, i) => `${prefix}${i}`);

class World {
  now = Date.parse("2026-03-27T12:00:00Z");
  results = {};
  messages = [];
  responses = [];
  stored = new Map();
  muted = () => false;
  respond = (incident) => this.tracker.conclude(incident, { impasse: "no model" }, this.now);

  /** Each service is `name: { probes: ["http"], ...service }`. A probe's key is `name` for the first, else `name kind`. */
  constructor(services) {
    this.services = new Map(
      Object.entries(services).map(([name, given]) => [name, { ...blankService(name, "infra", {}), ...given }]),
    );
    this.probes = [...this.services.values()].flatMap(({ name, host, probes = ["http"], peer, proxy }, n) =>
      probes.map((kind, i) => ({
        id: i ? `${name} ${kind}` : name,
        service: name,
        kind,
        host,
        target: `http://${name}.test`,
        every: 30 * SECOND,
        routed: Boolean(proxy),
        peer: peer ?? `10.0.0.${n}:80`,
      })),
    );
    this.start();
    this.pass(MINUTE);
  }

  start() {
    const stored = [...this.stored.values()].map((text) => JSON.parse(text));
    this.board = new Board();
    this.tracker = new Tracker(
      this.board,
      stored,
      () => this.stored.size + 1,
      (name, now) => this.muted(name, now),
    );
    this.board.setPlan(
      this.services,
      this.probes,
      new Set(),
      this.tracker.open().flatMap(({ probes }) => probes),
    );
    // Spread over the interval, with what others depend on last: the worst order for telling cause from effect.
    this.due = new Map(this.probes.map(({ id }, i) => [id, this.now + 29 * SECOND * (1 - i / this.probes.length)]));
  }

  set(keys, result) {
    for (const key of [keys].flat()) this.results[key] = result;
  }

  pass(time) {
    for (const end = this.now + time; this.now < end; this.now += SECOND) {
      for (const probe of this.probes.filter(({ id }) => this.due.get(id) <= this.now)) {
        const given = this.results[probe.id];
        const result = {
          peer: probe.peer,
          ...((typeof given === "function" ? given() : given) ?? { status: "pass", message: "200 OK" }),
        };
        this.due.set(probe.id, this.now + (this.board.record(probe.id, result, this.now) ?? probe.every));
        if (this.board.reading(probe.id).fails !== 1) continue;
        // As the monitor does on a first failure.
        const near = [probe.service, ...this.board.upstreams(probe.service), ...this.board.dependents(probe.service)];
        for (const other of this.probes) {
          if ((near.includes(other.service) || result.cause) && !this.board.reading(other.id).fails)
            this.due.set(other.id, this.now);
        }
      }
      for (const { type, notice, incident } of this.tracker.step(this.now)) {
        if (type === "notice") this.messages.push({ at: this.now, ...incidentMessage(notice, incident, this.now) });
        if (type === "respond") {
          this.responses.push({ at: this.now, service: incident.service });
          this.respond(incident);
        }
        this.stored.set(incident.id, JSON.stringify(incident));
      }
    }
  }

  get titles() {
    return this.messages.map(({ title }) => title);
  }

  fix(incident) {
    incident.attempts.push({ at: this.now, what: "restart", by: "Tier 2", ok: true });
    this.board.changed(incident.service, this.now);
    this.due.set(incident.service, this.now);
  }
}

test("after a change, a crash loop counts again only once Docker has tried again", () => {
  const world = new World({ web: { probes: ["container"] } });
  const stateAfter = (time) => {
    world.pass(time);
    return world.board.view("web", world.now).state;
  };
  const crash = () => world.set("web", { ...fails("is in a crash loop"), diedAt: world.now - 1 });
  crash();
  expect(stateAfter(MINUTE)).toBe("down");
  world.fix(world.tracker.open()[0]);
  expect(stateAfter(40 * SECOND)).toBe("unsure");
  crash();
  expect(stateAfter(5 * SECOND)).toBe("down");
});

describe("one cause, one message", () => {
  test("a database dies and six apps with it", () => {
    const apps = names("app", 6);
    const world = new World({ db: {}, ...Object.fromEntries(apps.map((name) => [name, { dependsOn: ["db"] }])) });
    world.set(["db", ...apps], fails());
    world.pass(5 * MINUTE);
    expect(world.titles).toEqual(["db is down, and 6 services with it"]);
    expect(world.messages[0].lines.join()).toMatch(/Affected: (app\d(, | and )?){6}/);
    expect(world.responses.map(({ service }) => service)).toEqual(["db"]);
    world.results = {};
    world.pass(5 * MINUTE);
    expect(world.titles.slice(1)).toEqual(["db recovered by itself"]);
  });

  test("services that depend on each other in a circle still get their incident", () => {
    const world = new World({ a: { dependsOn: ["b"] }, b: { dependsOn: ["a"] } });
    world.set(["a", "b"], fails());
    world.pass(2 * MINUTE);
    expect(world.titles).toEqual([expect.stringMatching(/^[ab] is down, and 1 service with it$/)]);
  });

  test("a service takes three minutes to start, after our own restart too", () => {
    const world = new World({ slow: { probes: ["http", "container"], grace: 4 * MINUTE } });
    const boot = () => {
      const at = world.now;
      world.set("slow container", { status: "pass", message: "is running", started: { at, grace: 4 * MINUTE } });
      world.set("slow", () => (world.now < at + 3 * MINUTE ? fails("connection refused") : undefined));
    };
    boot();
    world.pass(10 * MINUTE);
    expect([world.titles, world.responses]).toEqual([[], []]);
    world.respond = (incident) => {
      world.fix(incident);
      boot();
    };
    world.set("slow", fails());
    world.pass(10 * MINUTE);
    expect(world.responses).toHaveLength(1);
    expect(world.titles).toEqual(["slow is down", "slow is fixed"]);
  });

  test("grace ends with the first pass", () => {
    const world = new World({ web: { probes: ["http", "container"] } });
    world.set("web container", { status: "pass", message: "is running", started: { at: world.now, grace: HOUR } });
    world.pass(MINUTE);
    world.set("web", fails());
    world.pass(MINUTE);
    expect(world.titles).toEqual(["web is down"]);
  });

  test("compose down is one notice and no reminder, and compose up is none", () => {
    const all = names("part", 4);
    const world = new World(
      Object.fromEntries(all.map((key) => [key, { probes: ["container", "http"], compose: { project: "shop", key } }])),
    );
    const waiting = { status: "wait", message: "was just stopped" };
    const routes = all.map((name) => `${name} http`);
    world.set(all, waiting);
    world.set(routes, fails("connection refused"));
    world.pass(25 * SECOND);
    world.set(all, { status: "pass", message: "is running", started: { at: world.now, grace: 30 * SECOND } });
    world.pass(15 * SECOND);
    world.results = {};
    world.pass(5 * MINUTE);
    expect(world.titles).toEqual([]);
    world.set(all, waiting);
    world.set(routes, fails("connection refused"));
    for (const name of all) {
      world.pass(15 * SECOND);
      world.set(name, fails("was stopped on purpose", "stopped"));
    }
    world.pass(9 * HOUR);
    expect(world.titles).toEqual([expect.stringMatching(/^part\d was stopped, and 3 services with it$/)]);
  });

  test.each([
    ["a host", "host:nas", { host: "nas" }, "Host nas"],
    ["the shared proxy", "proxy", { proxy: "proxy" }, "proxy"],
    ["a proxy that no repo declares", undefined, { peer: "10.0.0.9:443" }, "The proxy at 10.0.0.9:443"],
  ])("%s goes away with 40 services", (_, root, link, name) => {
    const apps = names("app", 40);
    const world = new World({ ...(root && { [root]: {} }), ...Object.fromEntries(apps.map((app) => [app, link])) });
    world.set([root, ...apps], fails("connection refused", "refused"));
    world.pass(10 * MINUTE);
    expect(world.titles).toEqual([`${name} is down, and 40 services with it`]);
    world.results = { app7: fails() };
    world.pass(5 * MINUTE);
    expect(world.titles.slice(1)).toEqual([
      expect.stringMatching(`^${name} (recovered by itself|is back)`),
      "app7 is down",
    ]);
  });

  test.each(["dns", "unreachable"])("the watchdog's own network drops (%s)", (cause) => {
    const all = names("site", 8);
    const world = new World(Object.fromEntries(all.map((name) => [name, {}])));
    world.set(all.slice(1), fails("no answer", cause));
    world.pass(20 * MINUTE);
    world.results = {};
    world.pass(5 * MINUTE);
    expect(world.titles).toEqual(["The watchdog's network or DNS seems to be down", "The network is back"]);
    expect(world.responses).toEqual([]);
  });

  test("one unreachable host among several is that host's fault", () => {
    const world = new World(Object.fromEntries(names("site", 8).map((name) => [name, {}])));
    world.set("site3", fails("timed out", "unreachable"));
    world.pass(2 * MINUTE);
    expect(world.titles).toEqual(["site3 is down"]);
  });

  test.each([1, 2])("a probe that fails %i times says nothing", (times) => {
    const world = new World({ web: {} });
    let left = times;
    world.set("web", () => (left-- > 0 ? fails("name not found", "dns") : undefined));
    world.pass(HOUR);
    expect([world.titles, world.stored.size]).toEqual([[], 0]);
  });

  test("a login gate that answers proves nothing, and its failure does not count against a running container", () => {
    const world = new World({ web: { probes: ["http", "container"] }, alone: {} });
    for (const probe of world.probes) probe.gated = probe.kind === "http";
    world.set("web", fails());
    world.pass(2 * MINUTE);
    expect([world.titles, world.board.view("alone", world.now).state]).toEqual([[], "unverified"]);
  });

  test("a service that goes up and down every minute is one flapping incident", () => {
    const world = new World({ web: {} });
    for (let i = 0; i < 60; i++) {
      world.set("web", i % 2 ? undefined : fails());
      world.pass(MINUTE);
    }
    world.pass(10 * MINUTE);
    expect(world.titles).toEqual([
      "web is down",
      "web recovered by itself",
      "web is flapping: down again",
      "web is steady again",
    ]);
    expect([...world.stored.values()].map((text) => JSON.parse(text))).toMatchObject([{ kind: "flapping", falls: 30 }]);
  });

  test("one that flaps and then stays down is an outage again", () => {
    const world = new World({ web: {} });
    for (const result of [fails(), undefined, fails()]) {
      world.set("web", result);
      world.pass(MINUTE);
    }
    world.pass(10 * MINUTE);
    expect(world.titles.slice(2)).toEqual(["web is flapping: down again", "web is down"]);
  });

  test("a restart helps for ten minutes each time", () => {
    const world = new World({ web: {} });
    world.respond = (incident) => {
      if (world.responses.length > 2)
        return world.tracker.conclude(incident, { needsHuman: true, impasse: "its cooldown is used up" }, world.now);
      world.fix(incident);
      world.results = {};
      world.respond.finish = () => world.tracker.conclude(incident, {}, world.now);
    };
    for (let round = 0; round < 3; round++) {
      world.set("web", fails());
      world.pass(50 * SECOND);
      if (round < 2) world.respond.finish();
      world.pass(550 * SECOND);
    }
    expect(world.titles).toEqual(["web is fixed", "web is fixed", "web is down and needs a human"]);
    expect(world.messages[2].lines).toContain("Pattern: 3 outages in 20 min; the fixes held for 10 min and 10 min.");
  });

  test("an outage lasts all weekend", () => {
    const world = new World({ web: {} });
    world.set("web", fails());
    world.pass(2 * DAY + HOUR);
    const gaps = (list) => list.slice(1).map(({ at }, i) => Math.round((at - list[i].at) / MINUTE) / 60);
    expect(gaps(world.messages)).toEqual(Array(12).fill(4));
    expect(world.titles[1]).toBe("web is still down after 4 h");
    expect(gaps(world.responses)).toEqual([0.5, 1, 2, 4, 8, 12, 12]);
    world.tracker.open()[0].acknowledgedAt = world.now;
    world.pass(13 * HOUR);
    expect([world.messages.length, world.responses.length]).toEqual([13, 8]);
  });

  test("a new symptom is worth a new look before the back-off ends", () => {
    const world = new World({ web: { probes: ["http", "container"] } });
    world.set("web", fails());
    world.pass(10 * MINUTE);
    world.set("web container", fails("exited", "exited"));
    world.pass(MINUTE);
    expect(world.responses).toHaveLength(2);
  });

  test("a nightly window holds across a change of daylight time, and what is still down after it is told", () => {
    const fields = { cron: "0 4 * * *", duration: "1h", timezone: "Europe/Berlin" };
    const windows = readWindow({ fields, source: {} }, "infra", []);
    const world = new World({ web: {} });
    world.muted = (name, now) => Boolean(activeWindow(windows, { name, repo: "infra" }, now));
    for (const start of ["2026-03-28T03:00:00Z", "2026-03-29T02:00:00Z"]) {
      world.now = Date.parse(start);
      world.set("web", fails());
      world.pass(20 * MINUTE);
      if (start.includes("-28")) world.results = {};
      world.pass(39 * MINUTE);
      expect([world.titles, world.responses]).toEqual([[], []]);
    }
    world.pass(2 * MINUTE);
    expect(world.titles).toEqual(["web is down"]);
  });

  test("the daemon restarts during an outage", () => {
    const world = new World({ web: {} });
    world.set("web", fails());
    world.pass(5 * MINUTE);
    world.start();
    world.pass(5 * MINUTE);
    world.start();
    world.results = {};
    world.pass(5 * MINUTE);
    expect([world.titles, world.stored.size, world.responses.length]).toEqual([
      ["web is down", "web recovered by itself"],
      1,
      1,
    ]);
  });

  test("a certificate or a disk near its limit is a warning, once, with no session", () => {
    const world = new World({ web: {} });
    for (let i = 0; i < 12; i++) {
      world.set("web", i % 3 === 2 ? undefined : { status: "warn", message: "/srv is 85% full" });
      world.pass(HOUR);
      world.start();
    }
    expect([world.titles, world.messages[0].type, world.responses]).toEqual([["web is degraded"], "warning", []]);
  });
});

describe("the outbox", () => {
  test("after an hour of outage everything arrives in order, folded, and the URL that worked gets no duplicate", async () => {
    const [disk, got] = [new Map(), { good: [], bad: [] }];
    let [now, broken] = [0, true];
    const open = async () => {
      const outbox = new Outbox({
        records: {
          load: async () => [...disk.values()].map((text) => JSON.parse(text)),
          nextId: () => now,
          put: async (letter, live) => (live ? disk.set(letter.id, JSON.stringify(letter)) : disk.delete(letter.id)),
        },
        urls: () => ["good", "bad"],
        deliver: async (url, { title }) => (url === "bad" && broken ? "refused" : void got[url].push(title)),
        mask: (text) => text,
        log: { info() {}, warn() {}, error() {}, debug() {} },
        now: () => now,
      });
      await outbox.load();
      return outbox;
    };
    let outbox = await open();
    const all = [["a is down", 1], ["b is down", 2], ["a is fixed", 1, true], ["digest"]];
    for (const [title, incident, closes] of all) {
      now += 15 * MINUTE;
      await outbox.send({ title, incident, closes, lines: [], type: "info" });
      await outbox.flush();
    }
    outbox = await open();
    broken = false;
    await outbox.flush();
    expect(got).toEqual({ good: all.map(([title]) => title), bad: ["b is down", "a is fixed", "digest"] });
    expect(disk.size).toBe(0);
  });
});

describe("messages", () => {
  test("log text becomes neither markup nor a mention", () => {
    const body = bodyOf(
      { lines: ["@everyone <!channel> <@123> [x](http://e.test) **bold** ```code``` ops@nas"], evidence: "@here <b>" },
      1000,
    );
    expect(body).not.toMatch(/@everyone|@here|<[!@b]|\]\(|\*\*|`/);
    expect(body.replaceAll("\u200b", "")).toContain("@everyone <!channel> <@123> [x](http://e.test) **bold**");
    expect(body).toContain("ops@nas");
  });

  test.each([160, 900, 1800])("a long one fits %i characters and keeps its link and its last line", (limit) => {
    const body = bodyOf(
      {
        lines: ["Cause: ".padEnd(5000, "x"), "Please look."],
        evidence: "log\n".repeat(500),
        link: "https://ops.test/incidents/1",
      },
      limit,
    );
    expect(body.length).toBeLessThanOrEqual(limit);
    expect(body).toMatch(/^Cause: [\s\S]*Please look\.[\s\S]*incidents\/1$/);
  });

  test.skipIf(lacks("apprise"))("no service is sent more than Apprise says that it takes", () => {
    const [python, ...flags] = /^#! *(.*)/.exec(readFileSync(installed("apprise"), "utf8"))[1].split(" ");
    const script = `import apprise
for service in apprise.Apprise().details()["schemas"]:
    for scheme in [*(service["protocols"] or []), *(service["secure_protocols"] or [])]:
        print(scheme, apprise.common.NOTIFY_SCHEMA_MAP[scheme].body_maxlen)`;
    const limits = [
      ...execFileSync(python, [...flags, "-c", script], { encoding: "utf8" }).matchAll(/^(\w+) (\d+)$/gm),
    ];
    expect(limits.length).toBeGreaterThan(100);
    expect(limits.filter(([, scheme, most]) => limitOf(`${scheme}://x`) > Number(most)).map(([line]) => line)).toEqual(
      [],
    );
  });

  test("a comma can be part of a URL", () => {
    expect(splitUrls("mailto://u:p@x.test?to=a@x.test,b@x.test, ntfy://t json://h,")).toEqual([
      "mailto://u:p@x.test?to=a@x.test,b@x.test",
      "ntfy://t",
      "json://h",
    ]);
  });

  test("the digest is due once after each 08:00", () => {
    const at = (day, hour) => new Date(2026, 2, day, hour).getTime();
    expect([
      digestIsDue(at(1, 8), at(1, 23)),
      digestIsDue(at(1, 8), at(2, 7)),
      digestIsDue(at(1, 8), at(2, 8)),
      digestIsDue(at(1, 23), at(2, 9)),
    ]).toEqual([false, false, true, true]);
  });
});
