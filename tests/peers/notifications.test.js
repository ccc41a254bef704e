import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { splitUrls } from "../../src/config/apprise-urls.ts";
import { limitOf } from "../../src/notify/apprise.ts";
import { appriseChannel } from "../../src/notify/channels.ts";
import { digestIsDue } from "../../src/notify/digest.ts";
import { bodyOf } from "../../src/notify/message.ts";
import { Outbox } from "../../src/notify/outbox.ts";
import { MINUTE, SECOND } from "../../src/text/units.ts";
import { installed, lacks } from "../lab/programs.js";

/** An outbox with a clock and a disk of its own. `answer` gives the failure for a message, if any. */
async function outboxWith(urls, answer) {
  const [disk, got] = [new Map(), Object.fromEntries(urls.map((url) => [url, []]))];
  let [now, lastId] = [0, 0];
  const open = async () => {
    const outbox = new Outbox({
      records: {
        load: async () => [...disk.values()].map((text) => JSON.parse(text)),
        nextId: () => ++lastId,
        put: async (entry, live) => (live ? disk.set(entry.id, JSON.stringify(entry)) : disk.delete(entry.id)),
      },
      channels: () =>
        urls.map((one) =>
          appriseChannel(one, async (url, message) => answer(message, url) ?? void got[url].push(message.title)),
        ),
      mask: (text) => text,
      log: { info() {}, warn() {}, error() {}, debug() {} },
      now: () => now,
    });
    await outbox.load();
    return outbox;
  };
  let outbox = await open();
  return {
    disk,
    got,
    problems: () => outbox.problems(),
    send: (title, more) => outbox.send({ title, lines: [], type: "info", ...more }),
    async restart() {
      outbox = await open();
    },
    async pass(time) {
      for (const end = now + time; now < end; now += SECOND) await outbox.flush();
    },
  };
}

const FAILED = { code: "failed", reason: "no answer" };
const REJECTED = { code: "rejected", reason: "error=400" };

describe("the outbox", () => {
  test("after an hour of outage everything arrives in order, folded, and the URL that worked gets no duplicate", async () => {
    let broken = true;
    const outbox = await outboxWith(["good", "bad"], (_, url) => (url === "bad" && broken ? FAILED : undefined));
    const all = [["a is down", 1], ["b is down", 2], ["a is fixed", 1, true], ["digest"]];
    for (const [title, incident, closes] of all) {
      await outbox.send(title, { incident, closes });
      await outbox.pass(15 * MINUTE);
    }
    await outbox.restart();
    broken = false;
    await outbox.pass(SECOND);
    expect(outbox.got).toEqual({ good: all.map(([title]) => title), bad: ["b is down", "a is fixed", "digest"] });
    expect(outbox.disk.size).toBe(0);
  });

  test.each([
    ["says why", REJECTED],
    ["does not say why", FAILED],
  ])("messages that a service refuses, when it %s, hold up no later one", async (_, failure) => {
    const outbox = await outboxWith(["phone"], ({ title }) => (title.startsWith("odd") ? failure : undefined));
    for (const title of ["odd 1", "odd 2", "odd 3"]) await outbox.send(title);
    await outbox.pass(30 * MINUTE);
    for (const title of ["first", "odd 4", "second"]) await outbox.send(title);
    await outbox.pass(MINUTE);
    expect(outbox.got.phone.sort()).toEqual(["first", "second"]);
    expect(outbox.disk.size).toBe(4);
    expect(outbox.problems()).toEqual([expect.stringContaining(failure.reason)]);
  });

  test("of a message whose text is refused, the title still arrives", async () => {
    const outbox = await outboxWith(["phone"], ({ lines }) => (lines.includes("odd") ? REJECTED : undefined));
    await outbox.send("web is down", { lines: ["odd"] });
    await outbox.pass(MINUTE);
    expect([outbox.got.phone, outbox.disk.size]).toEqual([["web is down"], 0]);
  });

  test('a refused "down" never arrives after its "fixed"', async () => {
    let refusing = true;
    const outbox = await outboxWith(["phone"], ({ closes }) => (refusing && !closes ? REJECTED : undefined));
    await outbox.send("web is down", { incident: 1 });
    await outbox.send("web is fixed", { incident: 1, closes: true });
    await outbox.pass(SECOND);
    refusing = false;
    await outbox.pass(MINUTE);
    expect([outbox.got.phone, outbox.disk.size]).toEqual([["web is fixed"], 0]);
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
