// Real software in a plain repo. `npm run test:image` runs these against the built image too, and again over SSH.
import { appendFileSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { describe } from "vitest";
import { call } from "../lab/claude.js";
import { postgresService, repair, smallDisk, sonnetDoes, sourceOf } from "../lab/faulty.js";
import { block, docker, run, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { buildApp, buildImage, software } from "../lab/software.js";
import { real, stack } from "../lab/stack.js";

const ROUTES = process.env.TEST_IMAGE_FILE ? ["the socket", "SSH"] : ["the socket"];
const missing = lacks("docker", "isolation", "apprise", "initdb", "redis-server", "sshd");

describe.skipIf(missing).each(ROUTES)("with no declared action and no approval, through %s", (route) => {
  const overSsh = route === "SSH";
  const fixed = async (project, name, expect) => {
    const message = await project.message(new RegExp(`${name} is fixed`));
    expect(await project.daemon.list("approvals")).toEqual([]);
    return message;
  };

  test("a volume that a restore gave to root goes back to its owner", async ({ lab, expect }) => {
    lab.write({ "data/orders.db": "orders" });
    await run("chown", "-R", "1000:1000", lab.path("data"));
    const image = await buildApp(`${lab.id}/app`, "1.0", 'fs.openSync("/data/orders.db", "r+");');
    const app = real(image, { user: "1000:1000", volumes: [`${lab.path("data")}:/data`] });
    const script = sonnetDoes("app", () => [repair("fix_ownership", "app", { path: "/data" })]);
    const project = await stack(lab, { app }, { script, overSsh });
    await run("chown", "-R", "0:0", lab.path("data"));
    await project.compose("restart");
    expect(await fixed(project, "app", expect)).toMatch(/^Changed: \/data was owned by 1000.*, now by root/);
    expect([await project.page(), statSync(lab.path("data/orders.db")).uid]).toEqual(["1.0", 1000]);
  });

  test("an empty postmaster.pid is moved aside", async ({ lab, expect }) => {
    const script = sonnetDoes("db", () => [
      repair("clear_files", "db", { paths: ["/var/lib/postgresql/data/postmaster.pid"] }),
    ]);
    const project = await stack(lab, { web: {}, db: await postgresService() }, { script, overSsh });
    const psql = async (sql) => docker("exec", await project.id("db"), "psql", "-Atc", sql);
    await psql("create table orders as select 42 id");
    const data = await sourceOf(project, "db");
    await project.compose("stop", "db");
    await run("install", "-o", "999", "-m", "600", "/dev/null", `${data}/postmaster.pid`);
    await project.compose("start", "db");
    await fixed(project, "db", expect);
    expect(await psql("select id from orders")).toBe("42");
  });

  test("a debug log that fills a volume is emptied but for its end", async ({ lab, expect }) => {
    const disk = await smallDisk(lab, "data", "size=4m");
    const image = await buildApp(`${lab.id}/app`, "1.0", 'fs.writeFileSync("/data/session", "x".repeat(50000));');
    const script = sonnetDoes("app", () => [repair("clear_files", "app", { paths: ["/data/debug.log"] })]);
    const project = await stack(lab, { app: real(image, { volumes: [`${disk}:/data`] }) }, { script, overSsh });
    await run(
      "sh",
      "-c",
      `rm ${disk}/session; seq -f '2026-01-01 03:00:00 DEBUG tick %.0f' 999999 > ${disk}/debug.log || true`,
    );
    const end = readFileSync(`${disk}/debug.log`).subarray(-65_536);
    await project.compose("restart");
    await fixed(project, "app", expect);
    expect([await project.page(), readFileSync(`${disk}/debug.log`).equals(end)]).toEqual(["1.0", true]);
  });

  test("the torn end of Redis's append-only file is cut", async ({ lab, expect }) => {
    const command = ["redis-server", "--appendonly", "yes", "--aof-load-truncated", "no"];
    const cache = real(await software("redis"), { ports: undefined, command, volumes: ["/data"] });
    const argv = ["redis-check-aof", "--fix", "/data/appendonlydir/appendonly.aof.manifest"];
    const script = sonnetDoes("cache", () => [
      repair("repair_files", "cache", { paths: ["/data/appendonlydir"], argv }),
    ]);
    const project = await stack(lab, { web: {}, cache }, { script, overSsh });
    const redis = async (...words) => docker("exec", await project.id("cache"), "redis-cli", ...words);
    await redis("-r", "50", "incr", "orders");
    await project.compose("stop", "cache");
    appendFileSync(
      `${await sourceOf(project, "cache")}/appendonlydir/appendonly.aof.1.incr.aof`,
      // A power cut leaves zeros, here more than the rest of the file.
      `*2\r\n$4\r\nincr\r\n$6\r\nord${"\0".repeat(4096)}`,
    );
    await project.compose("start", "cache");
    await fixed(project, "cache", expect);
    expect(await redis("get", "orders")).toBe("50");
  });

  test("a forgotten transaction is ended, and the database is not restarted", async ({ lab, expect }) => {
    // Its page needs a table, and it has the database's own client to ask for it.
    const page =
      "#!/bin/sh\npsql -h db -c 'table orders' >/dev/null 2>&1\nprintf 'Content-Type: text/plain\\r\\n\\r\\nok'\n";
    const image = await buildImage(`${lab.id}/shop`, {
      from: await software("postgres"),
      files: { "www/cgi-bin/index.cgi": page },
    });
    const app = real(image, {
      entrypoint: ["httpd", "-f", "-p", "80", "-h", "/www"],
      environment: { PGPASSWORD: "pg-planted-7431", PG_MAJOR: "" },
      depends_on: ["db"],
      init: true,
    });
    let pid;
    const query = (sql) => call("mcp__postgres__query", { service: "db", sql });
    const script = sonnetDoes("app", () => [
      query("select pid, state from pg_stat_activity where state like 'idle in%'"),
      query("select 1; commit; drop table orders"),
      query("select pg_terminate_backend(1)"),
      query("with gone as (delete from notes returning 1) select * from gone"),
      repair("mcp__postgres__terminate_backend", "db", { pid }),
    ]);
    const project = await stack(lab, { app, db: await postgresService() }, { script, overSsh });
    const db = await project.id("db");
    const psql = (sql) => docker("exec", db, "psql", "-Atc", sql);
    await psql("create table orders as select 42 id; create table notes as select 1 id");
    const startedAt = await project.startedAt("db");
    await docker("exec", "-d", db, "sh", "-c", "(echo 'begin; lock table orders;'; sleep 999) | psql");
    pid = Number(await until(() => psql("select pid from pg_stat_activity where state like 'idle in%'")));
    await fixed(project, "app", expect);
    expect(project.claude.results().slice(-6, -2)).toEqual([
      expect.stringContaining(`${pid} | idle in transaction`),
      expect.stringContaining("malformed"),
      expect.stringContaining("side effects"),
      expect.stringContaining("ERROR"),
    ]);
    expect([await project.startedAt("db"), await psql("select * from orders, notes")]).toEqual([startedAt, "42|1"]);
  });

  test("a dependent's log that fills a shared disk is emptied, which ends the host's incident too", async ({
    lab,
    expect,
  }) => {
    const disk = await smallDisk(lab, "data", "size=4m");
    const image = await buildApp(`${lab.id}/app`, "1.0", 'fs.writeFileSync("/data/session", "x".repeat(50000));');
    const storage = block("defaults", { for: "storage", every: "1h", warn_at: "100%", fail_at: "100%" });
    const fix = sonnetDoes(overSsh ? "host:nas" : "host:local", () => [
      repair("clear_files", "web", { paths: ["/logs/debug.log"] }),
    ]);
    const script = async (request) => {
      if (!request.review) await until(() => project.daemon.output.includes("opened for Host"));
      return fix(request);
    };
    const app = real(image, { volumes: [`${disk}/app:/data`] });
    const web = { volumes: [`${disk}/logs:/logs`], depends_on: ["app"] };
    const project = await stack(lab, { app, web }, { script, storage, overSsh });
    await run("sh", "-c", `rm ${disk}/app/*; yes '2026-01-01 03:00:00 DEBUG tick' > ${disk}/logs/debug.log || true`);
    await project.compose("restart", "--no-deps", "app");
    expect(await fixed(project, "Host \\w+", expect)).toContain("Out of disk space for");
    await project.daemon.idle();
    expect(project.claude.results().join()).not.toContain("no repo declares");
    expect(project.claude.requests.filter(({ brief }) => brief.includes("Incident 2"))).toEqual([]);
  });

  test("a volume that is out of inodes is noticed with no probe written for it", async ({ lab, expect }) => {
    const disk = await smallDisk(lab, "data", "size=4m,nr_inodes=100");
    lab.write({ "data/cache/.keep": "", "data/orders.db": "orders" });
    const storage = block("defaults", { for: "storage", every: "2s", warn_at: "100%", fail_at: "100%" });
    const script = sonnetDoes("web", () => [repair("clear_files", "web", { paths: ["/data/cache"] })]);
    const notes = `\n${block("disposable", { service: "web", paths: ["/data/cache"] })}`;
    const project = await stack(lab, { web: { volumes: [`${disk}:/data`] } }, { script, storage, notes, overSsh });
    expect(() => Array.from({ length: 100 }, (_, i) => writeFileSync(`${disk}/cache/${i}.png`, ""))).toThrow("ENOSPC");
    expect(await fixed(project, "", expect)).toContain(
      "the disk of web:/data (used by web) has used 100% of its inodes",
    );
    expect(lab.read("data/orders.db")).toBe("orders");
  });
});
