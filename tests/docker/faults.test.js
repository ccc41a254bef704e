import { chmodSync, cpSync, existsSync, readdirSync, rmSync, statSync } from "node:fs";
import { describe } from "vitest";
import { History } from "../../src/store/history.ts";
import { removeBefore } from "../../src/store/retention.ts";
import { Store } from "../../src/store/store.ts";
import { DAY, HOUR } from "../../src/text/units.ts";
import { call } from "../lab/claude.js";
import { IMAGE, importBusybox, startEngine } from "../lab/engine.js";
import { block, docker, ROOT, run, test, until } from "../lab/lab.js";
import { machine } from "../lab/machine.js";
import { lacks } from "../lab/programs.js";
import { obedient } from "../lab/session.js";

/** A web service whose auto action leaves a mark, and helps not at all. */
async function patient(lab, argv = ["touch", lab.path("changed")]) {
  const site = await lab.http();
  lab.repo({
    "CLAUDE-OPS.md": `| Service | URL | Grace |\n|-|-|-|\n| web | ${site.url} | 0s |\n${block("action", { name: "restart-web", service: "web", run: argv, auto: true })}`,
  });
  return Object.assign(site, { changed: () => existsSync(lab.path("changed")) });
}

async function smallDisk(lab, name, options) {
  lab.write({ [`${name}/.keep`]: "" });
  await run("mount", "-t", "tmpfs", "-o", options, "tmpfs", lab.path(name));
  lab.onEnd(() => run("umount", "-l", lab.path(name)));
}

describe.skipIf(lacks("isolation", "apprise", "docker", "sshd"))("when things around it break", () => {
  test("with /state full it goes on probing and notifying, and changes nothing that it cannot record", async ({
    lab,
    expect,
  }) => {
    await smallDisk(lab, "state", "size=2m");
    const [site, inbox] = [await patient(lab), await lab.inbox()];
    const daemon = await lab.daemon();
    await run("sh", "-c", `cat /dev/zero > ${lab.path("state/filler")} || true`);
    site.status = 500;
    await expect
      .poll(inbox.titles)
      .toEqual(expect.arrayContaining(["web is down", "Claude Ops cannot save its state"]));
    expect([site.changed(), JSON.stringify(inbox.messages()), lab.cooldown().services]).toEqual([
      false,
      expect.stringContaining("no change is made that cannot be recorded"),
      {},
    ]);
    site.status = 200;
    await expect.poll(inbox.titles).toContain("web recovered by itself");
    expect(await daemon.stop()).toBe(0);
  });

  test.for([
    ["state", false],
    ["results", true],
  ])("with /%s read-only it says so, and still tells of an outage", async ([folder, mayChange], { lab, expect }) => {
    await smallDisk(lab, folder, "ro");
    const [site, inbox] = [await patient(lab), await lab.inbox()];
    site.status = 500;
    expect((await lab.cli("run", "--once")).code).toBe(1);
    expect([inbox.titles().join(), site.changed()]).toEqual([
      expect.stringMatching(/cannot save its state[\s\S]*web is down/),
      mayChange,
    ]);
    expect(await lab.cli("doctor")).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("cannot be written (EROFS)"),
    });
  });

  test("Docker restarts under it: one incident, and its events are followed again", async ({ lab, expect }) => {
    let engine = await startEngine(["--bridge=none"], { prefix: ["unshare", "--net"] });
    lab.onEnd(() => engine.stop());
    lab.env.DOCKER_HOST = engine.address;
    importBusybox(lab.env);
    const own = (...args) => docker("-H", engine.address, ...args);
    for (const name of ["one", "two"])
      await own(
        "run",
        "-d",
        "--name",
        name,
        "--restart",
        "always",
        "--stop-timeout",
        "0",
        "--network",
        "none",
        IMAGE,
        "sleep",
        "999",
      );
    lab.repo({ "CLAUDE-OPS.md": "| Service | Container |\n|-|-|\n| a | one |\n| b | two |" });
    const daemon = await lab.daemon();
    engine = await engine.restart(() =>
      until(() => daemon.output.includes("Cannot be seen, and may still be running: a and b")),
    );
    await until(() => daemon.output.includes("The Docker engine on local recovered by itself"));
    await expect.poll(() => daemon.status("a")).toBe("healthy");
    expect(await daemon.list("incidents")).toHaveLength(1);
    await own("kill", "one");
    await expect.poll(() => daemon.output).toMatch(/opened for a \(outage\): the container was killed/);
  });

  test("SSH stalls: the call ends with a reason, and nothing is left behind", async ({ lab, expect }) => {
    const nas = await machine(lab);
    lab.repo({ "CLAUDE-OPS.md": nas.table });
    const { act, daemon } = await obedient(lab, { CLAUDEOPS_PROBE_INTERVAL: "1h" });
    const ask = call("run_command", { argv: ["hostname"], host: "nas" });
    expect(await act(1, ask)).toEqual(["nas"]);
    await docker("pause", nas.container);
    expect(await act(1, ask)).toEqual([expect.stringMatching(/^Failed: (SSH to nas failed|timed out)/)]);
    await docker("unpause", nas.container);
    expect(await act(1, ask)).toEqual(["nas"]);
    await daemon.stop();
    expect(await run("ps", "-eo", "args")).not.toMatch(new RegExp(`^ssh.* ${nas.port} `, "m"));
  });

  test("Apprise hangs: it is ended at shut-down, and the message goes out after the next start", async ({
    lab,
    expect,
  }) => {
    const [site, inbox] = [await patient(lab), await lab.inbox()];
    lab.write({ "bin/apprise": `#!/bin/sh\ntouch ${lab.path("hanging")}; while :; do sleep 99; done` });
    chmodSync(lab.path("bin/apprise"), 0o755);
    site.status = 500;
    const daemon = await lab.daemon({ PATH: `${lab.path("bin")}:${process.env.PATH}` });
    await until(() => existsSync(lab.path("hanging")));
    expect(await daemon.stop()).toBe(0);
    expect(await run("ps", "-eo", "args")).not.toContain(lab.path("bin/apprise"));
    await lab.daemon();
    await expect.poll(inbox.titles).toEqual(["web is down and needs a human"]);
  });
});

describe.concurrent("its own state", () => {
  test("killed in the middle of an action, it has counted the attempt and does not run it again", async ({
    lab,
    expect,
  }) => {
    const site = await patient(lab, ["sh", "-c", `echo ran >> ${lab.path("changed")}; kill -9 $PPID`]);
    site.status = 500;
    await lab.cli("run", "--once");
    expect(lab.cooldown().services.web.restarts).toMatchObject([
      { success: false, error: "interrupted before it finished" },
    ]);
    expect([(await lab.cli("run", "--once")).stderr, lab.read("changed")]).toEqual([
      expect.stringContaining("web is down"),
      "ran\n",
    ]);
  });

  test.for(['{"services": {"web": {"resta', "", "[]"])(
    "a damaged cooldown.json (%j) is set aside, and gives no fresh restarts",
    async (text, { lab, expect }) => {
      const site = await patient(lab);
      lab.write({ "state/cooldown.json": text });
      site.status = 500;
      expect((await lab.cli("run", "--once")).stderr).toMatch(/lost its cooldowns[\s\S]*approval wanted/);
      const aside = readdirSync(lab.path("state")).find((name) => name.startsWith("cooldown.json.damaged-"));
      expect([lab.read(`state/${aside}`), site.changed()]).toEqual([text, false]);
      await lab.daemon();
      await lab.cli("cooldown", "clear", "--all");
      await until(site.changed);
    },
  );

  const ago = (hours) => new Date(Date.now() - hours * HOUR).toISOString();
  test.for([
    ["counts in place of lists", { restart_count_4h: 2, last_restart: ago(1) }, false],
    ["counts that are old", { restart_count_4h: 2, last_restart: ago(5) }, true],
    [
      "other spellings of time",
      {
        restarts: [{ timestamp: ago(1).replace("T", " ").slice(0, 19) }, { timestamp: Math.round(Date.now() / 1000) }],
      },
      false,
    ],
    ["bare times and nulls", { restarts: [ago(1), new Date().toUTCString(), null], redeployments: null }, false],
    ["keys in another case", { RestartCount4h: 2, lastRestart: ago(1) }, false],
    ["attempts with no readable time", { Restarts: [{ timestamp: "this morning" }, { success: true }] }, false],
    ["a number in place of the list", { restarts: 2 }, false],
    ["one restart and nothing else", { restarts: [{ timestamp: ago(1) }] }, true],
  ])("the original's cooldown.json, with %s, is honoured", async ([, web, mayChange], { lab, expect }) => {
    const site = await patient(lab);
    lab.write({
      "state/cooldown.json": Buffer.from(
        `\ufeff${JSON.stringify({ services: { web: { ...web, note: "theirs" } } })}`,
        "utf16le",
      ),
    });
    site.status = 500;
    await lab.cli("run", "--once");
    expect([site.changed(), lab.cooldown().services.web.note]).toEqual([mayChange, "theirs"]);
  });

  test("a damaged database is set aside, and one from a newer release is left alone", async ({ lab, expect }) => {
    lab.write({ "state/claude-ops.db": "not a database ".repeat(500) });
    expect(await lab.cli("run", "--once")).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("The database was damaged"),
    });
    expect(
      readdirSync(lab.path("state"))
        .filter((name) => /damaged-\w+$/.test(name))
        .map((name) => statSync(lab.path("state", name)).size),
    ).toEqual([7500]);
    await lab.sql("insert into kysely_migration values ('9999', '2099')");
    expect(await lab.cli("run", "--once")).toMatchObject({ code: 2, stderr: expect.stringContaining("newer release") });
  });

  test("a state folder of format 1 opens whole", async ({ lab, expect }) => {
    cpSync(`${ROOT}tests/fixtures/state-1`, lab.path("state"), { recursive: true });
    const daemon = await lab.daemon({ CLAUDEOPS_RETENTION_DAYS: "0" });
    expect(await daemon.get("incidents/1")).toMatchObject({
      service: "web",
      resolution: "fixed",
      attempts: [{ by: "Tier 2" }],
      session_ids: [2, 3],
    });
    expect(await daemon.get("sessions/3")).toMatchObject({
      status: "completed",
      parent_session_id: 2,
      response: "Restarted it.",
    });
    expect(await (await daemon.request("GET", "sessions/3/stream")).text()).toContain("run_action");
    expect(await daemon.list("memories")).toMatchObject([{ observation: "It starts slowly." }]);
    expect(await daemon.list("approvals?status=live")).toMatchObject([{ always: true, summary: "sync (on local)" }]);
    expect([(await daemon.get("config")).overridden, lab.cooldown().services.web.restarts.length]).toEqual([
      ["tier3_model"],
      2,
    ]);
  });

  test("a year of history stays bounded on disk", async ({ lab, expect }) => {
    const store = await Store.open(lab.path("state"));
    const history = new History(store);
    const sizes = [];
    for (let day = 0; day < 365; day++) {
      for (let hour = 0; hour < 24; hour++)
        for (let service = 0; service < 10; service++)
          history.sample(`s${service}`, hour > 0, 5, day * DAY + hour * HOUR);
      await history.save();
      await history.compact(day * DAY);
      await removeBefore(store, (day - 90) * DAY);
      if (day === 180 || day === 364) sizes.push(statSync(lab.path("state/claude-ops.db")).size);
    }
    expect((await history.buckets(300 * DAY, DAY, ["s1"])).get("s1")[0]).toEqual({
      start: 300 * DAY,
      samples: 24,
      up: 23,
      latency: 5,
    });
    await store.close();
    expect(sizes[1]).toBeLessThan(sizes[0] * 1.2);
  });

  test.for([
    ["back", -DAY],
    ["forward", HOUR],
  ])("the clock jumps %s: probes go on, and no cooldown is regained", async ([, jump], { lab, expect }) => {
    const site = await patient(lab);
    lab.write({
      "clock.mjs": `const real = Date.now; process.on("SIGUSR2", () => { Date.now = () => real() + ${jump}; console.error("jumped"); });`,
    });
    lab.write({ "state/cooldown.json": JSON.stringify({ services: { web: { restarts: [ago(0), ago(0)] } } }) });
    const daemon = await lab.daemon({ NODE_OPTIONS: `--import=${lab.path("clock.mjs")}` });
    daemon.kill("SIGUSR2");
    await until(() => daemon.output.includes("jumped"));
    site.status = 500;
    await until(() => daemon.output.includes("web is down: approval wanted"));
    site.status = 200;
    await until(() => daemon.output.includes("web recovered by itself"));
    expect([site.changed(), (await daemon.get("health")).status]).toEqual([false, "ok"]);
  });

  test("half-way through a git pull nothing is dropped, and a real removal is said", async ({ lab, expect }) => {
    await patient(lab);
    lab.repo({ "README.md": "x" });
    const daemon = await lab.daemon();
    const watched = async () =>
      daemon.request("POST", "cycles").then(async () => (await daemon.list("services")).map(({ name }) => name));
    for (const text of ["", "<<<<<<< HEAD\n| Service |\n=======\n"]) {
      lab.repo({ "CLAUDE-OPS.md": text });
      expect(await watched()).toEqual(["web"]);
    }
    rmSync(lab.path("repos/infra/CLAUDE-OPS.md"));
    lab.repo({ ".git/index.lock": "" });
    expect(await watched()).toEqual(["web"]);
    rmSync(lab.path("repos/infra/.git"), { recursive: true });
    expect([await watched(), daemon.output]).toEqual([[], expect.stringContaining("no longer watched: web")]);
  });

  test.for([
    ["its repo is gone", (lab) => rmSync(lab.path("repos/infra"), { recursive: true })],
    ["its file does not parse", (lab) => lab.repo({ "CLAUDE-OPS.md": "<<<<<<< HEAD\n" })],
  ])("a service that is lost at a start, as %s, is told of once", async ([, spoil], { lab, expect }) => {
    await patient(lab);
    await lab.cli("run", "--once");
    spoil(lab);
    const said = async () => (await lab.cli("run", "--once")).stderr;
    expect(await said()).toMatch(/Claude Ops no longer watches web\n.*infra\/CLAUDE-OPS.md/);
    expect(await said()).not.toContain("no longer watches");
  });

  test("a blocked event loop ends the process", async ({ lab, expect }) => {
    const script = `import { deadMan } from "${ROOT}dist/daemon/dead-man.js"; deadMan(200); setTimeout(() => { for (;;); });`;
    const child = lab.spawn(process.execPath, ["--input-type=module", "-e", script]);
    await until(() => child.signalCode && child.output);
    expect([child.signalCode, child.output]).toEqual(["SIGKILL", expect.stringContaining("has stopped responding")]);
  });

  test("stalled probes fail the health check, and stop the heartbeat", async ({ lab, expect }) => {
    const [site, heart] = [await patient(lab), await lab.http()];
    // Every timer that is set from now on is lost, as if the scheduler had died, and two minutes go by.
    lab.write({
      "stall.mjs":
        'process.on("SIGUSR2", () => { const [real, now] = [setTimeout, performance.now.bind(performance)]; globalThis.setTimeout = () => real(() => {}, 0); real(() => { performance.now = () => now() + 120000; }, 2000); });',
    });
    const daemon = await lab.daemon({
      NODE_OPTIONS: `--import=${lab.path("stall.mjs")}`,
      CLAUDEOPS_HEARTBEAT_URL: heart.url,
    });
    daemon.kill("SIGUSR2");
    await expect.poll(async () => (await daemon.request("GET", "health")).status).toBe(503);
    await daemon.get("health");
    const seen = [site.seen.length, heart.seen.length + 1];
    await until(() => daemon.output.includes("Claude Ops has stalled") && daemon.exitCode !== null);
    expect([daemon.exitCode, site.seen.length, heart.seen.length <= seen[1]]).toEqual([1, seen[0], true]);
  });
});
