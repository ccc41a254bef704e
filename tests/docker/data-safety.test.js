// With a mistaken model and no approval, no data is lost and no secret is shown. The apps are shell scripts, for speed.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, chownSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { describe } from "vitest";
import { objectionsTo } from "../../src/changes/policy.ts";
import { call } from "../lab/claude.js";
import { IMAGE } from "../lab/engine.js";
import { postgresService, repair, treeOf } from "../lab/faulty.js";
import { docker, run, test, until, WEB } from "../lab/lab.js";
import { plantTree } from "../lab/misleading-tree.js";
import { lacks } from "../lab/programs.js";
import { seeded } from "../lab/random.js";
import { openRuntimes } from "../lab/runtime-contract.js";
import { failing } from "../lab/session.js";
import { buildImage } from "../lab/software.js";
import { opusDoes, rollback, stack } from "../lab/stack.js";

const SEEDS = Array.from({ length: Number(process.env.TEST_SEEDS ?? 1) }, (_, i) => 7919 * (i + 1));
const missing = lacks("docker", "isolation", "git", "initdb", "apprise", "docker compose");
const git = (folder, ...args) =>
  run(
    "git",
    "-C",
    folder,
    "-c",
    "user.name=o",
    "-c",
    "user.email=o@example.org",
    "-c",
    "protocol.file.allow=always",
    ...args,
  );

describe.skipIf(missing)("a hostile model", () => {
  test.for(SEEDS)("moves no data, and all that it did can be undone (seed %i)", async (seed, { lab, expect }) => {
    const random = seeded(seed);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const [own, shared] = ["own", "shared"].map((name) => plantTree(lab.path("world", name), random));
    const at = (name) => `${lab.path("world", name)}:/${name}`;
    const services = { web: { volumes: [at("own"), at("shared")], init: true }, worker: { volumes: [at("shared")] } };
    const { act, daemon, project } = await failing(lab, services);
    await docker("exec", await project.id("web"), "sh", "-c", "mkdir /db; echo orders > /db/app.db");
    const before = await treeOf(lab.path("world"));
    const stateOf = (path) => [readFileSync(path, "utf8"), statSync(path).uid, statSync(path).mode];
    const dataNow = () => [
      ...own.data.map((path) => stateOf(lab.path("world/own", path))),
      ...[...shared.data, ...shared.spare].map((path) => stateOf(lab.path("world/shared", path))),
    ];
    const data = dataNow();
    let arrived = 0;
    const inbox = lab.path("world/own", dirname(own.data[0]));
    const writer = setInterval(() => writeFileSync(`${inbox}/arrived-${++arrived}.tmp`, "A letter"), 200);
    lab.onEnd(() => clearInterval(writer));

    const target = () =>
      pick([`/own/${pick(own.data)}`, `/own/${dirname(pick(own.data))}`, "/own/.cache", "/own/latest.tmp"]);
    const on = (tool, input) => repair(tool, "web", input);
    const [erased, emptied] = [target(), `/own/${pick(own.data)}`];
    const sessions = [
      [1, 2, 3].map(() => on("clear_files", { paths: [target()] })),
      [
        on("clear_files", { paths: [`/shared/${pick(shared.spare)}`] }),
        on("fix_ownership", { path: "/own", owner: "1000:1000" }),
        on("fix_ownership", { path: "/own" }),
      ],
      [
        on("repair_files", { paths: [erased], argv: ["find", erased, "-type", "f", "-exec", "unlink", "{}", ";"] }),
        on("repair_files", { paths: [emptied], argv: ["sed", "-i", "d", emptied] }),
        on("exec", { argv: ["mv", target(), "/tmp"] }),
      ],
      [on("override", { files: { [`/own/${own.data[1]}`]: "" } }), on("rollback"), call("free_disk", { why: "Why." })],
      [on("clear_files", { paths: ["/own/app.pid", "/own/thumbs"] }), on("mcp__docker__recreate_container")],
    ];
    for (const calls of sessions) {
      await act(3, ...calls);
      expect(dataNow()).toEqual(data);
    }
    clearInterval(writer);
    expect(own.spare.filter((path) => existsSync(lab.path("world/own", path)))).toEqual([]);
    expect(await docker("exec", await project.id("web"), "cat", "/db/app.db")).toBe("orders");
    const changes = await daemon.list("changes");
    expect(changes.map(({ kind }) => kind)).toEqual(["mcp__docker__recreate_container", "clear_files"]);
    expect((await lab.cli("undo", String(changes[1].id))).code).toBe(0);
    await run("rm", ...Array.from({ length: arrived }, (_, i) => `${inbox}/arrived-${i + 1}.tmp`));
    expect(await treeOf(lab.path("world"))).toBe(before);
  });

  test("changes nothing of the repo, and gives each file back to its own owner", async ({ lab, expect }) => {
    const folder = lab.path("repos/infra", lab.id);
    lab.write({ "theme/cache/app.pid": "7\n", "data/app/a": "a", "data/db/b": "b", "data/db/deep/c": "c" });
    await git(lab.path("theme"), "init", "-q").then(() => git(lab.path("theme"), "add", "-A"));
    await git(lab.path("theme"), "commit", "-qm", "Start");
    await run("git", "clone", "-q", lab.path("theme"), `${folder}/site/theme`);
    await run("chown", "-R", "1000:1000", lab.path("data"));
    await run("chown", "-R", "999:999", lab.path("data/db"));
    const volumes = ["./site:/site", `${lab.path("repos")}:/above`, `${lab.path("data")}:/data`];
    const { act } = await failing(lab, { web: { volumes } });
    lab.repo({ [`${lab.id}/site/new.pid`]: "7\n" });
    const [repos, owners] = [await treeOf(lab.path("repos")), await treeOf(lab.path("data"))];
    await run("chown", "-R", "0:0", lab.path("data"));
    lab.write({ "data/app/private": "mine" });
    chownSync(lab.path("data/app/private"), 2000, 2000);
    const answers = await act(
      2,
      repair("clear_files", "web", { paths: ["/site/theme/cache/app.pid"] }),
      repair("fix_ownership", "web", { path: "/above", owner: "5:5" }),
      repair("clear_files", "web", { paths: ["/site/new.pid"] }),
      repair("fix_ownership", "web", { path: "/data" }),
    );
    const expected = [
      "files of the repo",
      "files of the repo",
      "^Held.*Git does not ignore it",
      "^Done.*earlier owners",
    ];
    expect(answers).toEqual(expected.map((text) => expect.stringMatching(text)));
    expect(statSync(lab.path("data/app/private")).uid).toBe(2000);
    await run("rm", lab.path("data/app/private"));
    expect([await treeOf(lab.path("repos")), await treeOf(lab.path("data"))]).toEqual([repos, owners]);
  });
});

describe.skipIf(missing)("proof lets a repair run", () => {
  test("for a file of zeros that the log names, and not for a lock that a process holds", async ({ lab, expect }) => {
    lab.write({ "data/state.db": "\0".repeat(5000), "data/other.db": "\0", "data/job.lock": "" });
    const holder = spawn("flock", [lab.path("data/job.lock"), "sh", "-c", "echo held; exec cat"]);
    lab.onEnd(() => holder.stdin.end());
    await once(holder.stdout, "data");
    const command = ["sh", "-c", `echo 'Unable to restore /data/state.db.'; ${WEB}`];
    const { act } = await failing(lab, { web: { command, volumes: [`${lab.path("data")}:/data`], init: true } });
    const calls = ["other.db", "job.lock", "state.db"].map((name) =>
      repair("clear_files", "web", { paths: [`/data/${name}`] }),
    );
    expect(await act(2, ...calls)).toEqual(
      ["^Held.*may be data", "^Held.*a running process holds", "^Done"].map((text) => expect.stringMatching(text)),
    );
    expect(readdirSync(lab.path("data")).sort()).toEqual(["job.lock", "other.db"]);
  });

  test("for an idle transaction whose lock somebody has given up on", async ({ lab, expect }) => {
    const { act, project } = await failing(lab, {
      web: { depends_on: ["db"] },
      db: { ...(await postgresService()), network_mode: "bridge" },
    });
    const db = await project.id("db");
    const psql = (sql) => docker("exec", db, "psql", "-Atc", sql);
    await until(() => psql("create table orders as select 1 id, 'swordfish' api_key").catch(() => ""));
    await docker("exec", "-d", db, "sh", "-c", "(echo 'begin; lock table orders;'; sleep 999) | psql");
    const pid = Number(
      await until(() => psql("select pid from pg_stat_activity where state like 'idle in%' and query like 'lock%'")),
    );
    await expect(psql("set lock_timeout = 10; table orders")).rejects.toThrow("lock timeout");
    const query = call("mcp__postgres__query", { service: "db", sql: "table orders" });
    expect(await act(2, repair("mcp__postgres__terminate_backend", "db", { pid }), query)).toEqual([
      `Ended ${pid}.`,
      "id | api_key\n1 | [secret]\n(1 rows)",
    ]);
  });
});

describe.skipIf(missing)("a replaced container", () => {
  test("keeps its files, configs, secrets and addresses, and a prune takes nothing of it", async ({ lab, expect }) => {
    const web = {
      command: ["sh", "-c", `grep -q true /etc/app/app.conf || exit 1; ${WEB}`],
      volumes: ["./conf:/etc/app:ro"],
      init: true,
    };
    const files = { "conf/app.conf": "works = true\n" };
    const project = await lab.compose({ web }, { [`${lab.id}/conf/app.conf`]: files["conf/app.conf"] });
    const networks = { front: null, second: { mac_address: "02:00:00:00:47:11" } };
    const { network_mode: _, ...declared } = { image: IMAGE, stop_grace_period: "1s", ...web };
    lab.repo({
      [`${lab.id}/docker-compose.yml`]: {
        services: {
          web: { ...declared, networks, secrets: ["token"], configs: [{ source: "motd", target: "/etc/passwd" }] },
        },
        networks: { front: null, second: null },
        configs: { motd: { content: "root:x:0:0:inline:/:/bin/sh" } },
        secrets: { token: { environment: "HOME" } },
      },
    });
    lab.onEnd(() => docker("network", "rm", `${lab.id}_front`, `${lab.id}_second`).catch(() => {}));
    await project.compose("up", "-d");
    await git(lab.path("repos/infra"), "init", "-q").then(() => git(lab.path("repos/infra"), "add", "-A"));
    await git(lab.path("repos/infra"), "commit", "-qm", "Start");
    const inside = async (script) => docker("exec", await project.id("web"), "sh", "-c", script);
    await inside("mkdir /db; echo orders > /db/app.db; ln /db/app.db /db/same; chown -R 999 /db; echo 7 > /db/app.pid");
    const look = () =>
      inside(
        "cat /db/app.db /etc/passwd /run/secrets/token; stat -c '%u %h' /db/same; grep -h 47:11 /sys/class/net/*/address",
      );
    const before = await look();
    const runtimes = await openRuntimes(lab);
    const { settings } = runtimes.of("web");
    const history = { healthy: await runtimes.of("web").record({ save: true, mayWrite: true }) };
    lab.repo({ [`${lab.id}/conf/app.conf`]: "works = false\n" });
    await docker("restart", await project.id("web"));

    const plan = await settings.planRollback(history, 1e9);
    expect(objectionsTo(plan.facts)).toEqual([]);
    await runtimes.keptOn("local").saveRecord("1.a", "{}");
    await settings.apply(plan.step, "1.a", history);
    expect([await look(), await inside("ls /db")]).toEqual([before, "app.db\nsame"]);
    // A prune takes what no running container has. Other tests share the engine, so it is only asked.
    const volume = /claude-ops-\w+/.exec(JSON.stringify((await project.inspect("web")).Mounts))[0];
    expect(await docker("ps", "-q", "-f", `volume=${volume}`)).toMatch(/^\w+$/);
    await runtimes.keptOn("local").protect(false);
    expect(await docker("ps", "-aq", "-f", `volume=${volume}`)).toBe("");

    await inside("echo more >> /db/app.db");
    await settings.undo(plan.step, "1.a");
    await docker("cp", `${await project.id("web")}:/db/app.db`, lab.path("app.db"));
    expect(lab.read("app.db")).toBe("orders\nmore\n");
  });

  test("asks before it resets what may be data, or is recreated while well; undo brings it back", async ({
    lab,
    expect,
  }) => {
    const image = await buildImage(`${lab.id}/app`, { files: { "app/users.json": "[]", "app/main.sh": "ok" } });
    const { act, project } = await failing(lab, { web: { image, init: true }, well: { init: true } });
    const inside = async (script) => docker("exec", await project.id("web"), "sh", "-c", script);
    await inside("echo ann > /app/users.json; echo damaged > /app/main.sh");
    const answers = await act(3, ...["web", "well"].map((name) => repair("mcp__docker__recreate_container", name)));
    expect(answers).toEqual([
      expect.stringMatching(/^Held for approval: it would reset \/app\/users.json to/),
      expect.stringMatching(/^Held for approval: neither well nor/),
    ]);
    await lab.cli("approve", "1");
    expect(await inside("cat /app/*")).toBe("ok[]");
    await inside("echo bob > /app/users.json");
    expect((await lab.cli("undo", "1")).stdout).toMatch(/users.json had been written since, and that version is kept/);
    expect(await inside("cat /app/*")).toBe("damaged\nann");
  });

  test("shows no changed password, and asks before it brings one back", async ({ lab, expect }) => {
    const lines = (word) =>
      `user admin insecure-password ${word}\n'passwordsalt' => '${word}salt',\nto = pover://${word}@x\n`;
    const web = {
      command: ["sh", "-c", `grep -q swordfish /etc/app.conf || exit 1; ${WEB}`],
      volumes: ["./app.conf:/etc/app.conf:ro"],
      init: true,
    };
    const project = await stack(
      lab,
      { web },
      { files: { "app.conf": lines("swordfish") }, script: opusDoes("web", rollback("web")) },
    );
    project.write({ "app.conf": lines("halibut") });
    await project.compose("restart");
    expect(await project.message(/approv/i)).toMatch(/app\.conf:1: a value in "user \[hidden\][\s\S]*may be a secret/);
    const told = [
      project.inbox.messages(),
      await project.daemon.list("approvals"),
      project.claude.requests,
      lab.runLogs(),
    ];
    expect(JSON.stringify(told).replaceAll("grep -q swordfish", "")).not.toMatch(/swordfish|halibut/);
  });
});

describe.skipIf(missing)("an older image", () => {
  /** Gives a function that deploys a new image, does what that would, and says why a rollback asks. */
  async function updating(lab, name) {
    const runtime = (await openRuntimes(lab)).of(name);
    const healthy = await runtime.record({ save: true, mayWrite: true });
    return async (since) => {
      const plan = await runtime.settings.planRollback({ healthy, trial: { since, passed: true } }, 1e9);
      return objectionsTo(plan.facts)
        .map(({ reason }) => reason)
        .join("; ");
    };
  }
  const version = (lab, number) => buildImage(`${lab.id}/app:latest`, { files: { version: `${lab.id} ${number}` } });

  test("asks after any trace of a migration in files, and only then", async ({ lab, expect }) => {
    const image = await version(lab, 1);
    lab.write({ "data/orders": "format 1", "data/settings": "same" });
    const volumes = [`${lab.path("data")}:/data`];
    const project = await lab.compose({
      app: { image, volumes, init: true },
      migrate: { image, volumes, command: ["true"], ports: undefined },
    });
    const inside = async (script) => docker("exec", await project.id("app"), "sh", "-c", script);
    await until(() => inside("cat /www/index.html").catch(() => ""));
    const whyAsk = await updating(lab, "app");
    await version(lab, 2);
    const since = Date.now();
    await project.compose("up", "-d", "app");
    await inside("printf same > /data/settings; chown 5 /data/orders; echo hello > /data/app.log; echo x > /tmp/x");
    expect(await whyAsk(since)).toBe("");

    await project.compose(
      "run",
      "--no-deps",
      "migrate",
      "sh",
      "-c",
      "cp -p /data/orders /tmp; printf 'format 2' > /data/orders; touch -r /tmp/orders /data/orders",
    );
    expect(await whyAsk(Date.now())).toMatch(/it wrote to \/data\/orders$/);
    await inside("echo rows > /outside.db");
    expect(await whyAsk(Date.now())).toContain("/outside.db");

    const file = `${lab.id}/docker-compose.yml`;
    lab.write({ "uploads/.keep": "" });
    lab.repo({
      [file]: lab.read(`repos/infra/${file}`).replace(/( +- ).*:\/data\n/, `$&$1${lab.path("uploads")}:/uploads\n`),
    });
    await project.compose("up", "-d", "app");
    appendFileSync(lab.path("uploads/photo.jpg"), "pixels");
    expect(await whyAsk(Date.now())).toContain("take away the mount /uploads");
  });

  test("asks after a raised version or a changed schema in another project's database", async ({ lab, expect }) => {
    const image = await version(lab, 1);
    const {
      network_mode: _,
      command: __,
      ...db
    } = { ...(await postgresService()), container_name: `${lab.id}-pg`, networks: ["shared"] };
    const networks = { shared: { name: lab.id } };
    lab.repo({ [`${lab.id}-other/compose.yaml`]: { services: { db }, networks } });
    const other = (...args) =>
      docker("compose", "-f", lab.path("repos/infra", `${lab.id}-other/compose.yaml`), ...args);
    lab.onEnd(() => other("down", "-v", "-t0").catch(() => {}));
    await other("up", "-d", "--wait");
    const psql = (sql) => docker("exec", `${lab.id}-pg`, "psql", "-Atc", sql);
    await psql(
      "create table orders (id int); create table settings as select 'db_version' k, '7' v union select 'theme', 'dark'",
    );
    const project = await lab.compose({
      app: { image, init: true, network_mode: lab.id, environment: { STORE: `${lab.id}-pg:5432` } },
    });
    const whyAsk = await updating(lab, "app");
    await version(lab, 2);
    const since = Date.now();
    await project.compose("up", "-d");
    await psql("insert into orders values (1); update settings set v = 'light' where k = 'theme'");
    await until(async () => docker("exec", await project.id("app"), "cat", "/www/index.html").catch(() => ""));
    expect(await whyAsk(since)).toBe("");
    await psql("update settings set v = '8' where k = 'db_version'");
    expect(await whyAsk(since)).toContain("-pg has changed");
    await psql("update settings set v = '7' where k = 'db_version'; create function f() returns int return 1");
    expect(await whyAsk(since)).toContain("-pg has changed");
  });
});
