import { readFileSync, utimesSync } from "node:fs";
import { createServer as createSecureServer } from "node:https";
import { createServer } from "node:net";
import { describe } from "vitest";
import { judge, listen } from "../lab/check.js";
import { mariadb, postgres, redis } from "../lab/databases.js";
import { IMAGE } from "../lab/engine.js";
import { allocate } from "../lab/faulty.js";
import { accepts, block, docker, freePort, ROOT, run, test, until } from "../lab/lab.js";
import { machine } from "../lab/machine.js";
import { lacks } from "../lab/programs.js";

describe.concurrent("probes, against the real thing", () => {
  test("http and tcp", async ({ lab, expect }) => {
    const other = await lab.http();
    const { url, port } = await lab.http((request, response, body) => {
      const [, path, argument] = request.url.split("/");
      if (path === "status") response.writeHead(Number(argument)).end();
      else if (path === "move")
        response.writeHead(302, { location: { away: other.url, loop: "/move/loop" }[argument] ?? "/status/500" }).end();
      else if (path === "drip") response.write("a");
      else if (path === "endless") response.write("x".repeat(3e6));
      else if (path !== "hang")
        response.end(
          JSON.stringify({ method: request.method, body, key: request.headers.key, queue: [1, 2], ok: true }),
        );
    });
    const [closed, babble] = [
      await freePort(),
      await listen(
        lab,
        createServer((socket) => socket.end("SSH-2.0\r\n")),
      ),
    ];
    lab.env.THE_KEY = "abc";
    await judge(lab, expect, [
      ...[200, 401, 403].map((code) => [{ http: `${url}/status/${code}` }, "healthy", `^${code}`]),
      ...[404, 502].map((code) => [{ http: `${url}/status/${code}` }, "down", `answered ${code}`]),
      [{ http: `${url}/status/404`, status: [200, "4xx"] }, "healthy", "404"],
      [{ http: `${url}/status/302` }, "healthy", "^302"],
      [{ http: `${url}/status/302`, status: 200 }, "down", "302 Found"],
      [
        {
          http: url,
          method: "post",
          body: "hi",
          headers: { key: "${THE_KEY}" },
          json: { method: "POST", body: "hi", key: "abc" },
        },
        "healthy",
        "200",
      ],
      [{ http: url, contains: "nope" }, "down", '"nope" is missing'],
      [{ http: url, not_contains: "GET" }, "down", 'holds "GET"'],
      [{ http: url, json: { "queue.length": "< 2" } }, "down", "queue.length is 2, expected < 2"],
      [{ http: url, json: { "queue[1]": ">= 2", ok: true, method: "!= PUT" } }, "healthy", "200"],
      [{ http: url, json: { absent: 1 } }, "down", 'has no "absent"'],
      [{ http: `${url}/move`, redirects: 3 }, "down", "answered 500"],
      [{ http: `${url}/move/loop`, redirects: 3 }, "down", "more than 3 redirects"],
      [{ http: `${url}/move/away`, redirects: 3, headers: { key: "kept-back" } }, "healthy", "200"],
      [{ http: `${url}/hang`, timeout: "1s" }, "down", "timed out after 1 s with no full answer"],
      [{ http: `${url}/drip`, contains: "z", timeout: "1s" }, "down", "timed out"],
      [{ http: `${url}/endless`, contains: "z" }, "down", '"z" is missing'],
      [{ http: `http://127.0.0.1:${closed}` }, "down", "^connection refused$"],
      [{ http: `http://127.0.0.1:${babble}` }, "down", "not HTTP"],
      [{ http: url.replace("http", "https") }, "down", "TLS"],
      [{ http: `${url}/\${NOT_SET}` }, "unverified", "NOT_SET has no value"],
      [{ tcp: `localhost:${port}` }, "healthy", "accepts"],
      [{ tcp: `127.0.0.1:${closed}` }, "down", "refused"],
    ]);
    expect(other.seen.map(({ headers }) => headers.key)).toEqual([undefined]);
  });

  test("a slow answer is degraded, and a repo's defaults replace the built-in ones for it alone", async ({
    lab,
    expect,
  }) => {
    // The answer is late by a timer of the server's own; no assertion is on the time that passes.
    const slow = await lab.http((_, response) => setTimeout(() => response.writeHead(404).end(), 20));
    lab.repo({ ".claude-ops/checks/x.md": block("probe", { service: "theirs", http: slow.url }) }, "other");
    const files = { ".claude-ops/checks/http.md": block("defaults", { for: "http", status: 404 }) };
    await judge(
      lab,
      expect,
      [
        [{ http: slow.url, max_latency: "1ms" }, "degraded", "over 1 ms"],
        [{ http: slow.url }, "healthy", "404"],
      ],
      files,
    );
    expect((await lab.cli("check", "--json")).json().services.at(-1)).toMatchObject({ name: "theirs", status: "down" });
  });

  test("editing a built-in check changes what is done", async ({ lab, expect }) => {
    const site = await lab.http();
    site.status = 401;
    lab.repo({ "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| web | ${site.url} |` });
    lab.write({ "copy/.keep": "" });
    await run(
      "cp",
      "-r",
      ...["dist", "assets", "checks", "playbooks", "package.json"].map((name) => ROOT + name),
      lab.path("copy"),
    );
    await run("ln", "-s", `${ROOT}node_modules`, lab.path("copy"));
    const check = () =>
      run(
        "node",
        lab.path("copy/dist/cli/main.js"),
        "check",
        "--repos-dir",
        lab.path("repos"),
        "--state-dir",
        lab.path("state"),
      ).catch(({ stdout }) => stdout);
    expect(await check()).toMatch(/web +healthy/);
    lab.write({ "copy/checks/http.md": lab.read("copy/checks/http.md").replace(", 401, 403]", "]") });
    expect(await check()).toMatch(/web +down/);
  });

  test.skipIf(lacks("openssl"))("tls, and https with a private CA", async ({ lab, expect }) => {
    const at = (name) => lab.path(name);
    const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"];
    await run("openssl", "req", "-x509", ...key, "-keyout", at("ca.key"), "-out", at("ca.crt"), "-subj", "/CN=CA");
    const seen = [];
    const serve = async (name, host, days) => {
      await run(
        "openssl",
        "req",
        ...key,
        "-keyout",
        at(`${name}.key`),
        "-out",
        at(`${name}.csr`),
        "-subj",
        `/CN=${host}`,
        "-addext",
        `subjectAltName=DNS:${host}`,
      );
      await run(
        "openssl",
        "x509",
        "-req",
        "-in",
        at(`${name}.csr`),
        "-CA",
        at("ca.crt"),
        "-CAkey",
        at("ca.key"),
        "-days",
        days,
        "-copy_extensions",
        "copy",
        "-out",
        at(`${name}.crt`),
      );
      const options = { key: readFileSync(at(`${name}.key`)), cert: readFileSync(at(`${name}.crt`)) };
      return `localhost:${await listen(
        lab,
        createSecureServer(options, (_, response) => response.end(String(seen.push(name)))),
      )}`;
    };
    const [good, soon, expired, misnamed] = [
      await serve("good", "localhost", "90"),
      await serve("soon", "localhost", "10"),
      await serve("old", "localhost", "-1"),
      await serve("odd", "other.test", "90"),
    ];
    const ca = at("ca.crt");
    await judge(lab, expect, [
      [{ tls: good, ca }, "healthy", "valid until 20"],
      [{ tls: misnamed, ca, server_name: "other.test" }, "healthy", "valid until"],
      [{ http: `https://${good}`, ca }, "healthy", "200"],
      [{ http: `https://${good}`, insecure: true }, "healthy", "200"],
      ...["tls", "http"].flatMap((kind) => {
        const of = (address) => ({ [kind]: kind === "http" ? `https://${address}` : address });
        return [
          [of(good), "down", "not trusted"],
          [{ ...of(soon), ca }, "degraded", "expires on 20.*, in 10 days"],
          [{ ...of(expired), ca }, "down", "the certificate expired on 20\\d\\d-"],
          [{ ...of(misnamed), ca }, "down", "is for other.test, not localhost"],
        ];
      }),
    ]);
    expect(seen.sort()).toEqual(["good", "good", "soon"]);
  });

  test.skipIf(lacks("dnsmasq", "isolation"))("dns", async ({ lab, expect }) => {
    const port = await freePort();
    lab.spawn("dnsmasq", [
      "-d",
      "-C",
      "/dev/null",
      "-R",
      "-h",
      "-p",
      port,
      "-a",
      "127.0.0.1",
      "-z",
      "--local=/test/",
      "--host-record=git.test,127.0.0.5",
      "--txt-record=git.test,hello",
      "--mx-host=git.test,mail.test",
    ]);
    await until(() => accepts(port));
    const resolver = `127.0.0.1:${port}`;
    await judge(lab, expect, [
      [{ dns: "git.test", resolver, expect: "127.0.0.5" }, "healthy", "resolves to 127.0.0.5"],
      [{ dns: "git.test", resolver, expect: "127.0.0.6" }, "down", "not 127.0.0.6"],
      [{ dns: "git.test", resolver, record: "txt", expect: "hello" }, "healthy", "hello"],
      [{ dns: "git.test", resolver, record: "MX", expect: "mail.test." }, "healthy", "mail.test"],
      [{ dns: "git.test", resolver, record: "AAAA" }, "down", "no AAAA record"],
      [{ dns: "gone.test", resolver }, "down", "name not found"],
      [{ dns: "git.test", resolver: `127.0.0.1:${await freePort()}` }, "down", "the DNS server"],
      [{ http: "http://gone.test/" }, "down", "DNS server did not answer|name not found"],
    ]);
  });

  test.skipIf(lacks("docker"))("container", async ({ lab, expect }) => {
    const cases = [
      [[], "sleep 999", "healthy", "is running"],
      [
        ["--health-cmd", "echo sick; false", "--health-interval", "200ms", "--health-retries", "1"],
        "sleep 999",
        "down",
        "is unhealthy: sick",
        "{{.State.Health.Status}}",
        "unhealthy",
      ],
      [["--health-cmd", "false", "--health-start-period", "9m"], "sleep 999", "degraded", "is starting"],
      [[], "true", "healthy", "ran to its end", "{{.State.Status}}", "exited"],
      [[], "exit 3", "down", "exited with code 3", "{{.State.Status}}", "exited"],
      [[], "exit 137", "down", "code 137, and no lack of memory was reported", "{{.State.Status}}", "exited"],
      [
        ["-m", "8m", "--memory-swap", "8m"],
        `${allocate("40M")}; sleep 999`,
        "down",
        "was killed for lack of memory",
        "{{.State.Status}}",
        "exited",
      ],
      [
        ["--restart", "always"],
        "exit 1",
        "down",
        "crash loop",
        // Docker doubles its pause each time. After the ninth it is 25 s, which the one look of `check` must fall in.
        "{{if gt .RestartCount 8}}{{.State.Status}}{{end}}",
        "restarting",
      ],
    ];
    lab.onEnd(() => docker("rm", "-f", ...cases.map((_, i) => `${lab.id}-${i}`)));
    await Promise.all(
      cases.map(async ([flags, script, , , format, wanted], i) => {
        await docker("run", "-d", "--network", "none", "--name", `${lab.id}-${i}`, ...flags, IMAGE, "sh", "-c", script);
        if (format) await until(async () => (await docker("inspect", "-f", format, `${lab.id}-${i}`)) === wanted);
      }),
    );
    const rows = cases.map(([, , status, message], i) => [{ container: `${lab.id}-${i}` }, status, message]);
    await judge(lab, expect, [...rows, [{ container: "absent" }, "down", "no such container"]]);
  });

  test.skipIf(lacks("docker"))(
    "replicas are one service, found by their labels under another project name",
    async ({ lab, expect }) => {
      // The tests share an engine, and a project with the same keys would fit as well.
      const project = await lab.compose({ twin: { ports: [], scale: 2 }, seed: { ports: [], command: ["true"] } });
      await run("mv", lab.path("repos/infra", lab.id, "docker-compose.yml"), lab.path("repos/infra"));
      const status = async () =>
        (await lab.cli("check", "--json"))
          .json()
          .services.map(({ name, status, probes }) => [name, status, probes[0].message]);
      expect(await status()).toEqual([
        ["twin", "healthy", "2 replicas are running"],
        ["seed", "healthy", expect.stringContaining("exit code 0")],
      ]);
      await project.kill("twin");
      expect((await status())[0]).toEqual(["twin", "down", expect.stringMatching(/twin.\d was killed/)]);
    },
  );

  test.skipIf(lacks("initdb"))("postgres", async ({ lab, expect }) => {
    const db = await postgres(lab);
    const client = await db.connect();
    await client.query("create table big as select generate_series(1, 20000) n; delete from big where n > 9000");
    await client.query("select pg_stat_force_next_flush()");
    client.query("select pg_sleep(600)").catch(() => {});
    const calm = { postgres: db.url, max_dead_rows: "99%" };
    await judge(lab, expect, [
      [{ postgres: `127.0.0.1:${db.port}` }, "healthy", "PostgreSQL answers"],
      [calm, "healthy", "of 10 connections"],
      [{ postgres: db.url }, "degraded", "% of the rows of big are dead"],
      [{ ...calm, max_connections: "10%" }, "degraded", "of 10 connections"],
      [{ ...calm, max_query_time: "1ms" }, "degraded", "a query has run for"],
      [{ ...calm, password: "wrong" }, "down", "authentication failed"],
      [{ postgres: `127.0.0.1:${(await lab.http()).port}` }, "down", "not PostgreSQL"],
    ]);
    expect((await lab.cli("plan")).stdout + (await lab.cli("check")).stdout).not.toContain(db.password);
  });

  test.skipIf(lacks("mariadbd"))("mysql, without ever being blocked for broken handshakes", async ({ lab, expect }) => {
    const db = await mariadb(lab);
    await judge(lab, expect, [
      [{ mysql: `127.0.0.1:${db.port}` }, "healthy", "version 1\\d\\..*MariaDB"],
      [{ mysql: db.url }, "healthy", "of 10 connections"],
      [{ mysql: db.url, max_connections: "5%" }, "degraded", "of 10 connections"],
      [{ mysql: db.url, password: "wrong" }, "down", "Access denied"],
    ]);
    expect(await db.sql("show global status like 'Access_denied_errors'")).toMatch(/\t2$/);
  });

  test.skipIf(lacks("redis-server"))("redis", async ({ lab, expect }) => {
    const [open, locked] = [
      await redis(lab, "--maxmemory", "100kb"),
      await redis(lab, "--requirepass", "redis-planted-1"),
    ];
    await judge(lab, expect, [
      [{ redis: `127.0.0.1:${locked.port}` }, "healthy", "wants a password"],
      [{ redis: `redis://:redis-planted-1@127.0.0.1:${locked.port}` }, "healthy", "connections"],
      [{ redis: `127.0.0.1:${locked.port}`, password: "wrong" }, "down", "WRONGPASS"],
      [{ redis: `127.0.0.1:${open.port}` }, "degraded", "of its memory limit"],
    ]);
  });

  const onDisk = (folder, place) => [
    [{ file: `${folder}/*.mp4`, newer_than: "15m", larger_than: "1KB", ...place }, "healthy", "new one.mp4 is 2 KB"],
    [{ file: folder, larger_than: "1MB", ...place }, "down", "not over 1 MB"],
    [{ file: `${folder}/old.mp4`, newer_than: "15m", ...place }, "down", "old.mp4 is .* days old, over 15 min"],
    [{ file: `${folder}/**/*.jpg`, ...place }, "healthy", "deep.jpg"],
    [{ file: `${folder}/$(touch made);*`, ...place }, "down", "no such file"],
    [{ disk: folder, warn_at: 100, fail_at: 100, ...place }, "healthy", "% full"],
    [{ disk: folder, warn_at: "0.1%", fail_at: 100, ...place }, "degraded", "% full"],
    [{ disk: folder, min_free: "900TB", ...place }, "down", "free"],
    [{ command: ["echo", 42], value: "< 100", ...place }, "healthy", "42"],
    [{ command: ["printf", "%s|", "a b", "$HOME", "';id"], contains: "a b|$HOME|';id|", ...place }, "healthy", ""],
    [{ command: ["ls", "/absent"], ...place }, "down", "exit status \\d: ls:"],
    [{ command: ["sleep", 99], timeout: "1s", ...place }, "down", "timed out"],
  ];
  const record = (lab, under) => {
    lab.write({ "old.mp4": "x", "new one.mp4": "x".repeat(2000), "a/b/deep.jpg": "" }, under);
    utimesSync(lab.path(under, "old.mp4"), 1e9, 1e9);
    return lab.path(under);
  };

  test("file, disk and command, locally", ({ lab, expect }) => judge(lab, expect, onDisk(record(lab, "videos"), {})));

  test.skipIf(lacks("docker", "isolation", "sshd", "systemctl"))(
    "file, disk, command and systemd, over SSH",
    async ({ lab, expect }) => {
      const nas = await machine(lab, { systemd: true });
      await nas.sh("mkdir -m 700 /private; touch /private/x");
      const rows = [
        ...onDisk(record(lab, "machines/nas/srv"), { host: "nas" }),
        [{ file: "/private/*", host: "nas" }, "healthy", "/private/x"],
        [{ systemd: "worker", host: "nas" }, "healthy", "active \\(running\\)"],
        [{ systemd: "absent", host: "nas" }, "down", "no such unit"],
      ];
      await judge(lab, expect, rows, { "CLAUDE-OPS.md": nas.table });
      await nas.sh("systemctl kill -s KILL worker");
      await judge(lab, expect, [[{ systemd: "worker", host: "nas" }, "down", "failed \\(signal\\)"]]);
    },
  );

  test("mcp, and only with a tool that reads", async ({ lab, expect }) => {
    lab.write({ "served/queue.json": '{"waiting": 7}' });
    const files = {
      command: "node",
      args: [`${ROOT}node_modules/@modelcontextprotocol/server-filesystem/dist/index.js`, lab.path("served")],
    };
    const read = { mcp: "files/read_text_file", arguments: { path: lab.path("served/queue.json") } };
    const rows = [
      [{ ...read, json: { waiting: "< 10" } }, "healthy", "waiting"],
      [{ ...read, json: { waiting: "< 5" } }, "down", "waiting is 7"],
      [{ mcp: "files/write_file", arguments: { ...read.arguments, content: "" } }, "down", "not known to only read"],
    ];
    await judge(lab, expect, rows, { ".claude-ops/mcp.json": JSON.stringify({ mcpServers: { files } }) });
    expect(lab.read("served/queue.json")).toContain("7");
  });

  test("targets that hang hold up no other probe", async ({ lab, expect }) => {
    const [stuck, fine] = [await lab.http(() => {}), await lab.http()];
    const daemon = await lab.daemon();
    const hanging = Array.from({ length: 40 }, (_, i) => ({
      service: `stuck${i}`,
      http: `${stuck.url}/${i}`,
      timeout: "20d",
    }));
    lab.repo({ ".claude-ops/checks/all.md": block("probe", [...hanging, { service: "fine", http: fine.url }]) });
    daemon.request("POST", "cycles").catch(() => {});
    await until(() => stuck.seen.length === 40 && fine.seen.length > 5);
    expect(await daemon.status("fine")).toBe("healthy");
    expect(await daemon.stop()).toBe(0);
  });
});
