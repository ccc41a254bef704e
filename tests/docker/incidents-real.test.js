import { describe } from "vitest";
import { call, report, restart } from "../lab/claude.js";
import { postgres } from "../lab/databases.js";
import { accepts, block, docker, test, until, WEB } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";

const healthy = (daemon) =>
  until(async () =>
    (await daemon.list("services")).every(({ probes }) => probes.every(({ status }) => status === "healthy")),
  );

describe.skipIf(lacks("docker", "apprise", "initdb"))("incidents, with real parts", () => {
  test("a database dies and six apps with it", async ({ lab, expect }) => {
    const db = await postgres(lab);
    const apps = ["a", "b", "c", "d", "e", "f"].map((letter) => `app-${letter}`);
    const site = await lab.http(async (_, response) => response.writeHead((await accepts(db.port)) ? 200 : 500).end());
    const rows = apps.map((name) => `| ${name} | ${site.url}/${name} | db |\n`).join("");
    const project = await lab.compose(
      { "app-a": { ports: [] } },
      { "CLAUDE-OPS.md": `| Service | URL | Depends on |\n|-|-|-|\n${rows}| db | postgres://127.0.0.1:${db.port} | |` },
    );
    const claude = await lab.claude({ haiku: [report("escalate")], sonnet: [restart("app-a"), report("needs_human")] });
    const inbox = await lab.inbox();
    const daemon = await lab.daemon();
    await healthy(daemon);
    const started = await project.startedAt("app-a");
    await db.server.stop("SIGQUIT");
    await expect.poll(inbox.titles).toEqual(["db is down and needs a human"]);
    await daemon.watchFor(40);
    expect(await daemon.list("incidents")).toMatchObject([{ service: "db", affected: expect.arrayContaining(apps) }]);
    expect(claude.sessions().map(({ line }) => line)).toEqual(["haiku", "sonnet"]);
    for (const name of apps) expect(inbox.messages()[0].message).toContain(name);
    expect(claude.results().at(-1)).toContain("it fails because db does");
    expect(await project.startedAt("app-a")).toBe(started);
  });

  test("a slow start is not a failure, after our own restart too", async ({ lab, expect }) => {
    const command = ["sh", "-c", `rm -f /go; until [ -e /go ]; do usleep 50000; done; ${WEB}`];
    const project = await lab.compose(
      { slow: { command } },
      { ".claude-ops/playbooks/p.md": block("action", { name: "kick", service: "slow", restart: true, auto: true }) },
    );
    lab.repo({
      "CLAUDE-OPS.md": `| Service | URL | Grace |\n|-|-|-|\n| slow | http://127.0.0.1:${project.ports.slow} | 10m |`,
    });
    const inbox = await lab.inbox();
    const finishStarting = async () => docker("exec", await project.id("slow"), "touch", "/go");
    const daemon = await lab.daemon();
    await daemon.watchFor(40);
    expect(await daemon.list("incidents")).toEqual([]);
    await finishStarting();
    await healthy(daemon);
    await project.kill("slow");
    await until(() => daemon.output.includes("Done: kick"));
    await daemon.watchFor(40);
    await finishStarting();
    await expect.poll(() => inbox.titles().at(-1)).toBe("slow is fixed");
    expect(lab.cooldown().services.slow.restarts).toHaveLength(1);
  });

  test("docker stop is one notice, and nothing is started until the operator approves", async ({ lab, expect }) => {
    const project = await lab.compose(
      { web: {} },
      { ".claude-ops/playbooks/p.md": block("action", { name: "kick", service: "web", restart: true, auto: true }) },
    );
    const claude = await lab.claude({ sonnet: [[restart("web"), call("run_action", { name: "kick" })]] });
    const inbox = await lab.inbox();
    const daemon = await lab.daemon();
    await healthy(daemon);
    await docker("stop", "-t", "1", await project.id("web"));
    await expect.poll(inbox.titles).toEqual(["web was stopped"]);
    expect(inbox.messages()[0].message).toContain("claudeops approve 1");
    expect(claude.sessions()).toEqual([]);
    await daemon.request("POST", "sessions/trigger", { prompt: "Bring it back.", start_tier: 2 });
    await daemon.idle();
    expect(claude.results()).toEqual(
      Array(2).fill(expect.stringContaining("web was stopped on purpose, so the operator is asked")),
    );
    expect((await project.inspect("web")).State.Running).toBe(false);
    expect((await lab.cli("approve", "1")).code).toBe(0);
    await expect.poll(() => inbox.titles().at(-1)).toBe("web is running again");
    expect((await daemon.list("approvals")).map(({ status }) => status)).toEqual(["lapsed", "lapsed", "done"]);
  });

  test("compose up with a new container is no notice, and compose down is one", async ({ lab, expect }) => {
    const project = await lab.compose({ web: {}, api: {} });
    lab.repo({ ".claude-ops/checks/quick.md": block("defaults", { for: "container", stop_grace: "20s" }) });
    const inbox = await lab.inbox();
    const daemon = await lab.daemon();
    await healthy(daemon);
    await project.compose("up", "-d", "--force-recreate");
    await healthy(daemon);
    await daemon.watchFor(30);
    expect(await daemon.list("incidents")).toEqual([]);
    await project.compose("down");
    await expect.poll(inbox.titles).toEqual([`${lab.id} was stopped`]);
    await project.compose("up", "-d");
    await expect.poll(() => inbox.titles().slice(1)).toEqual([expect.stringMatching(/is running again$/)]);
  });

  test("of two stopped services, one that is started and later killed gets an incident of its own", async ({
    lab,
    expect,
  }) => {
    const kick = block("action", { name: "kick", service: ["web", "api"], restart: true, auto: true });
    const project = await lab.compose({ web: {}, api: {} }, { ".claude-ops/playbooks/p.md": kick });
    const inbox = await lab.inbox();
    const daemon = await lab.daemon();
    await healthy(daemon);
    await project.compose("stop");
    await expect.poll(inbox.titles).toEqual([`${lab.id} was stopped`]);
    const [
      {
        id,
        affected: [other],
      },
    ] = await daemon.list("incidents");
    await project.compose("start", other);
    await expect.poll(() => daemon.get(`incidents/${id}`)).toMatchObject({ state: "awaiting_approval", affected: [] });
    await project.kill(other);
    await expect.poll(() => inbox.titles().slice(1)).toEqual([`${other} is fixed`]);
  });

  test("an app fails because its database was removed, and is not called stopped", async ({ lab, expect }) => {
    const site = await lab.http();
    const manifest = `| Service | URL | Depends on |\n|-|-|-|\n| notes | ${site.url} | db |`;
    const project = await lab.compose({ db: {} }, { "CLAUDE-OPS.md": manifest });
    const inbox = await lab.inbox();
    await healthy(await lab.daemon());
    await docker("rm", "-f", await project.id("db"));
    site.status = 500;
    await expect.poll(() => inbox.messages().at(-1)?.message).toContain("Failing because of it: notes");
    expect(JSON.stringify(inbox.messages())).not.toContain("Also not running");
  });

  test("editing the port of a failing service to a dead one is no recovery, and a restart by hand is named", async ({
    lab,
    expect,
  }) => {
    const command = ["sh", "-c", `(${WEB}) & exec sleep 9999`];
    const project = await lab.compose({ web: { command }, api: { command } });
    const inbox = await lab.inbox();
    const daemon = await lab.daemon();
    await healthy(daemon);
    for (const key of ["web", "api"]) await docker("exec", await project.id(key), "killall", "httpd");
    await expect.poll(() => inbox.titles().sort()).toEqual(["api is down", "web is down"]);
    const file = `${lab.id}/docker-compose.yml`;
    lab.repo({ [file]: lab.read(`repos/infra/${file}`).replace(`${project.ports.web}:80`, "1:80") });
    await daemon.request("POST", "cycles");
    await docker("restart", "-t", "0", await project.id("api"));
    await expect
      .poll(() => inbox.titles().slice(2).sort())
      .toEqual(["api is back after a manual restart", "web is no longer watched by the check that failed"]);
    expect(await daemon.list("incidents?service=web")).toMatchObject([
      { status: "closed", resolution: "removed", close_reason: "no_longer_watched" },
    ]);
  });

  test("a message that the notification service answers with 400 holds up no later one", async ({ lab, expect }) => {
    const [odd, other] = [await lab.http(), await lab.http()];
    const accepted = [];
    const phone = await lab.http((_, response, body) => {
      const { title } = JSON.parse(body);
      if (!title.startsWith("odd")) accepted.push(title);
      response.writeHead(title.startsWith("odd") ? 400 : 200).end();
    });
    lab.repo({ "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| odd | ${odd.url} |\n| other | ${other.url} |` });
    const daemon = await lab.daemon({ CLAUDEOPS_APPRISE_URLS: phone.url.replace("http", "json") });
    odd.status = 500;
    await until(() => daemon.output.includes('rejects the message "odd is down"'));
    other.status = 500;
    await expect.poll(() => accepted).toEqual(["other is down"]);
  });

  test("a silence stops notices and changes, and what is still down at its end is told", async ({ lab, expect }) => {
    const project = await lab.compose(
      { web: {} },
      { ".claude-ops/playbooks/p.md": block("action", { name: "kick", service: "web", restart: true, auto: true }) },
    );
    const inbox = await lab.inbox();
    const daemon = await lab.daemon();
    expect((await lab.cli("silence", "wbe", "--for", "2h")).code).toBe(1);
    expect((await lab.cli("silence", "web", "--for", "2h")).stdout).toContain("web is silenced until");
    await project.kill("web");
    await until(async () => (await daemon.list("incidents")).length);
    await daemon.watchFor(20);
    expect([await daemon.status("web"), inbox.titles(), lab.cooldown().services]).toEqual(["silenced", [], {}]);
    await lab.cli("silence", "web", "--end");
    await expect.poll(inbox.titles).toEqual(["web is fixed"]);
  });

  test("an outage outlives kill -9 as the same incident, and a message outlives the outage of its own service", async ({
    lab,
    expect,
  }) => {
    const site = await lab.http();
    lab.repo({ "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| web | ${site.url} |` });
    const [working, broken] = [await lab.inbox(), await lab.inbox()];
    await broken.stop();
    site.status = 500;
    let daemon = await lab.daemon();
    await until(() => daemon.output.includes("takes no notifications") && working.seen.length);
    await daemon.watchFor(4);
    await daemon.stop("SIGKILL");
    await broken.start();
    daemon = await lab.daemon();
    await expect.poll(broken.titles).toEqual(["web is down"]);
    expect((await lab.cli("ack", "web")).stdout).toContain("Incident 1 (web) is yours");
    site.status = 200;
    await expect.poll(working.titles).toEqual(["web is down", "web recovered by itself"]);
    expect(await daemon.list("incidents")).toHaveLength(1);
  });

  test("notify-test says how each URL fared, and shows no secret", async ({ lab, expect }) => {
    const inbox = await lab.inbox();
    lab.env.CLAUDEOPS_APPRISE_URLS += " nosuch://hunter2-token@host";
    const { code, stdout, stderr } = await lab.cli("notify-test");
    expect([code, inbox.titles()]).toEqual([1, ["Claude Ops: a test"]]);
    expect(stdout).toMatch(/URL 1 \(json:\/\/\): delivered\nURL 2 \(nosuch:\/\/\): failed/);
    expect(stdout + stderr).not.toContain("hunter2");
  });
});
