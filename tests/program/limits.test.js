import { describe, expect } from "vitest";
import { readBody } from "../../src/alerts/body.ts";
import { ChangeRecords } from "../../src/changes/change-records.ts";
import { Changes } from "../../src/changes/changes.ts";
import { appriseChannel } from "../../src/notify/channels.ts";
import { Outbox } from "../../src/notify/outbox.ts";
import { Secrets } from "../../src/secrets/secrets.ts";
import { Records } from "../../src/store/records.ts";
import { Store } from "../../src/store/store.ts";
import { Vault } from "../../src/tools/vault.ts";
import { test } from "../lab/lab.js";
import { discoverBeside, QUICK } from "../lab/oversized.js";

async function records(lab, table) {
  const store = await Store.open(lab.path("state"));
  lab.onEnd(() => store.close());
  return new Records(store, table);
}

describe("past the limit on", () => {
  test.for(QUICK)("%s, the file is named and the other repo goes on", async ([, make, warning], { lab }) => {
    const { sound, warnings } = await discoverBeside(lab, make());
    expect([sound, warnings.split("\n").find((line) => line.includes(warning))]).toEqual([
      true,
      expect.stringContaining(`huge/${Object.keys(make())[0]} `),
    ]);
  });

  test("waiting notifications, the oldest is given up, and the log says so", async ({ lab }) => {
    const errors = [];
    const outbox = new Outbox({
      records: await records(lab, "outbox"),
      channels: () => [appriseChannel("json://down", async () => ({ code: "failed", reason: "refused" }))],
      mask: (text) => text,
      log: { info() {}, debug() {}, error: (line) => errors.push(line) },
      now: () => 0,
    });
    await outbox.load();
    for (let i = 0; i <= 1000; i++) await outbox.send({ title: `number ${i}`, type: "info", lines: [] });
    await outbox.flush();
    expect([outbox.waiting(), errors.filter((line) => line.startsWith("Gave up"))]).toEqual([
      1000,
      ['Gave up on delivering "number 0"'],
    ]);
  });

  test("waiting approvals, a further request is refused", async ({ lab }) => {
    const store = await Store.open(lab.path("state"));
    lab.onEnd(() => store.close());
    const changes = new Changes(new ChangeRecords(store), (text) => text);
    await changes.load();
    const ask = (i) =>
      changes.ask({ call: { tool: "run_command" }, plan: { summary: `touch ${i}`, services: [] }, incidents: [] }, {});
    for (let i = 0; i < 50; i++) await ask(i);
    await expect(ask(50)).rejects.toThrow("50 requests are waiting");
    expect((await ask(49)).request.id).toBe(50);
  });

  test("requests with no token, they get 429, while the operator and the health check do not", async ({ lab }) => {
    // The limiter's second never ends, however slow the machine.
    lab.write({
      "still.mjs":
        'process.on("SIGUSR2", () => { const at = performance.now(); performance.now = () => at; console.error("still"); });',
    });
    const daemon = await lab.daemon({ NODE_OPTIONS: `--import=${lab.path("still.mjs")}` });
    daemon.kill("SIGUSR2");
    await expect.poll(() => daemon.output).toContain("still");
    const status = async (path, token = null) => (await daemon.request("GET", path, undefined, token)).status;
    const statuses = [];
    for (let i = 0; i < 201; i++) statuses.push(await status("services"));
    expect([statuses.indexOf(429), await status("health"), await status("services", daemon.token)]).toEqual([
      200, 200, 200,
    ]);
  });
});

// A pattern that backtracks would take hours over these, and so reach the test's deadline.
test.for(["=", "a=", '"key":"', "--x\nname="])("a page or an alert full of %j is read to its end", (piece) => {
  const text = `--x\n${piece.repeat(1_000_000 / piece.length)} --x--`;
  expect(new Vault(new Secrets()).hide(text, "http://x.test", true)).toHaveLength(text.length);
  expect(readBody(Buffer.from(text)).text).toBeTypeOf("string");
});
