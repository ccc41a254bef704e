import { existsSync } from "node:fs";
import { describe } from "vitest";
import { call } from "../lab/claude.js";
import { repair } from "../lab/faulty.js";
import { docker, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { openRuntimes } from "../lab/runtime-contract.js";
import { obedient } from "../lab/session.js";
import { buildImage, software } from "../lab/software.js";

const MARIADB = `mariadb-install-db --no-defaults --datadir=/tmp/db --innodb-log-file-size=4M --auth-root-authentication-method=normal >/dev/null
  mkdir -p /run/mysqld; exec mariadbd --no-defaults --user=root --datadir=/tmp/db --innodb-log-file-size=4M --socket=/run/mysqld/mysqld.sock`;

describe.skipIf(lacks("docker", "mariadbd", "redis-server"))("with no login", () => {
  test("MariaDB is read, and only an idle connection that blocks others is ended unasked", async ({ lab, expect }) => {
    const image = await buildImage(`${lab.id}/mariadb`, { files: { "etc/passwd": "root:x:0:0::/:/bin/sh\n" } });
    const volumes = ["/usr", "/lib", "/lib64"].filter(existsSync).map((path) => `${path}:${path}:ro`);
    const site = await lab.http();
    site.status = 500;
    const manifest = `| Service | URL | Depends on |\n|-|-|-|\n| shop | ${site.url} | db |`;
    const project = await lab.compose(
      { db: { image, volumes, command: ["sh", "-c", MARIADB], ports: undefined }, app: {} },
      { "CLAUDE-OPS.md": manifest },
    );
    const db = await project.id("db");
    const sql = (text) => docker("exec", db, "mariadb", "-NBe", text);
    const session = (text) => docker("exec", "-d", db, "sh", "-c", `(echo '${text}'; sleep 999) | mariadb -n`);
    await until(() => sql("create table test.orders (id int primary key) select 1 id; select 1").catch(() => ""));
    await session("begin; update test.orders set id = 2;");
    const blocker = Number(
      await until(() => sql("do sleep(0.2); select trx_mysql_thread_id from information_schema.innodb_trx")),
    );
    await session("set innodb_lock_wait_timeout = 999; update test.orders set id = 3;");
    const waiter = Number(
      await until(() => sql("select id from information_schema.processlist where info like 'update%'")),
    );
    const { act, daemon } = await obedient(lab);
    await until(() => daemon.output.includes("needs a human"));

    const queries = [
      "select * from test.orders",
      "delete from test.orders",
      "select 1; drop table test.orders",
      "select 1 into outfile '/tmp/made'",
      "select * from mysql.user",
      "select 1 \\! touch /tmp/made",
    ];
    const [rows, ...refused] = await act(
      1,
      ...queries.map((text) => call("mysql_query", { service: "db", sql: text })),
    );
    expect(rows).toBe("id\n1\n(1 rows)");
    const runtime = (await openRuntimes(lab, { CLAUDEOPS_STATE_DIR: lab.path("other") })).of("app");
    const schema = async () => (await runtime.record({ save: true, mayWrite: true })).details.schemas.db;
    const schemas = [await schema()];
    for (const change of [
      "create table test.meta select 7 version",
      "update test.meta set version = 8",
      "create procedure test.p() select 1",
    ])
      schemas.push(await sql(change).then(schema));
    expect([new Set(schemas.filter(Boolean)).size, await schema()]).toEqual([4, schemas[3]]);
    await sql("create table test.settings select 'smtp_password' name, 'swordfish' value, 'halibut' api_key");
    const secrets = ["select * from test.settings", "select value from test.settings where name = 'smtp_password'"];
    const shown = await act(1, ...secrets.map((text) => call("mysql_query", { service: "db", sql: text })));
    expect(shown).toEqual([expect.stringContaining("smtp_password\t[secret]\t[secret]"), "value\n[secret]\n(1 rows)"]);
    expect(refused).toEqual(Array(5).fill(expect.stringMatching(/^(Denied|Not run|Failed)/)));
    expect(await docker("exec", db, "ls", "/tmp")).toBe("db");
    const [held, ended] = await act(
      2,
      repair("end_connection", "db", { id: waiter }),
      repair("end_connection", "db", { id: blocker }),
    );
    expect([held, ended]).toEqual([expect.stringContaining("Held for approval"), `Ended ${blocker}.`]);
    await expect.poll(() => sql("select id from test.orders")).toBe("3");

    // No table says who holds the global read lock. While two connections might, it asks.
    const idleClients = async () =>
      (await sql("select id from information_schema.processlist where command = 'Sleep' order by id")).split("\n");
    await sql(`kill ${waiter}`);
    await session("select 1;");
    const bystander = Number(await until(async () => (await idleClients())[0]));
    await session('flush tables with read lock; select 1 into outfile "/tmp/locked";');
    await until(async () => (await docker("exec", db, "ls", "/tmp")).includes("locked"));
    const holder = Number(await until(async () => (await idleClients())[1]));
    await session("update test.orders set id = 4;");
    await until(() => sql("select id from information_schema.processlist where info like 'update%' and time >= 2"));
    const end = async (id) => (await act(2, repair("end_connection", "db", { id })))[0];
    expect(await end(bystander)).toContain("Held for approval");
    await sql(`kill ${bystander}`);
    expect(await end(holder)).toBe(`Ended ${holder}.`);
    await expect.poll(() => sql("select id from test.orders")).toBe("4");
  });

  test("Redis shows its state and not its keys, and a connection is ended after approval", async ({ lab, expect }) => {
    const command = ["redis-server", "--requirepass", "redis-planted-77"];
    const project = await lab.compose({ cache: { image: await software("redis"), command, ports: undefined } });
    await docker("exec", "-d", await project.id("cache"), "redis-cli", "-a", "redis-planted-77", "blpop", "jobs", "0");
    const { act } = await obedient(lab);
    const ask = (...commands) =>
      act(1, ...commands.map((text) => call("redis_query", { service: "cache", command: text })));
    const [info, clients, ...refused] = await ask(
      "INFO memory",
      "client list",
      "flushall",
      "get a",
      "config get requirepass",
    );
    expect(info).toContain("used_memory:");
    expect(refused).toEqual(Array(3).fill(expect.stringContaining("forbidden")));
    const id = Number(/id=(\d+) .*cmd=blpop/.exec(clients)[1]);
    expect((await act(2, repair("end_connection", "cache", { id })))[0]).toContain("Held for approval");
    await lab.cli("approve", "1");
    await expect.poll(async () => (await ask("client list"))[0]).not.toContain("blpop");
  });
});
