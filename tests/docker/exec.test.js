import { symlinkSync } from "node:fs";
import { describe } from "vitest";
import { call } from "../lab/claude.js";
import { docker, test, until } from "../lab/lab.js";
import { machine } from "../lab/machine.js";
import { installed, lacks } from "../lab/programs.js";
import { obedient } from "../lab/session.js";
import { buildImage } from "../lab/software.js";

const exec = (service, line, more) => call("exec", { service, argv: line.split(" "), ...more });

describe.skipIf(lacks("docker", "isolation", "sshd", "redis-server"))("exec", () => {
  test("reads a running container, a stopped one and one with no shell; anything else asks", async ({
    lab,
    expect,
  }) => {
    const redis = installed("redis-server");
    const bare = await buildImage(`${lab.id}/bare`, { from: "scratch", paths: [redis] });
    const volumes = ["./data:/data"];
    const files = {
      [`${lab.id}/data/notes.txt`]: "first\nlast\n",
      [`${lab.id}/data/.env`]: "TOKEN=tok-planted-8812\n",
    };
    const services = {
      web: { volumes },
      job: { volumes, command: ["true"], ports: undefined },
      cache: { image: bare, command: [redis], volumes, ports: undefined },
    };
    const project = await lab.compose(services, files);
    const inside = async (script) => docker("exec", await project.id("web"), "sh", "-c", script);
    await inside("ln -s /etc/shadow /tmp/harmless; echo root:planted > /etc/shadow");
    const { act, daemon } = await obedient(lab);

    const reads = await act(
      1,
      ...Object.keys(services).map((name) => exec(name, "tail -n 1 /data/notes.txt")),
      exec("cache", "ps"),
      exec("web", "id", { user: "1000" }),
    );
    expect(reads).toEqual([
      "last",
      expect.stringMatching(/one-off.*read-only.*\nlast$/),
      expect.stringMatching(/has no tail.*\nlast$/),
      expect.stringContaining("redis-server"),
      expect.stringContaining("uid=1000"),
    ]);

    const refused = await act(
      2,
      exec("web", "cat /tmp/harmless"),
      exec("web", "cat /data/.env"),
      exec("web", "nginx -s reload", { why: "It has a new file." }),
      exec("webb", "ls"),
      call("exec", { service: "web", argv: "ls" }),
      exec("web", "rm -rf /data"),
      exec("web", "od -c /data/notes.txt"),
    );
    expect(refused.join()).not.toContain("planted");
    expect(refused[0]).toContain("forbidden: do not try it again");
    expect(refused[2]).toContain("nginx is not in the image of web");
    expect(refused[3]).toMatch(/did you mean "web"[\s\S]*malformed/);
    expect(refused[4]).toContain("malformed");
    expect(refused[5]).toContain("forbidden");
    expect(refused[6]).toContain("it would wake the operator");
    expect(await daemon.list("approvals")).toEqual([]);

    expect((await act(1, exec("web", "touch /tmp/made")))[0]).toContain("needs Tier 2");
    expect((await act(2, exec("web", "touch /tmp/made", { why: "It needs that file." })))[0]).toMatch(/approv/);
    expect(await inside("ls /tmp")).toBe("harmless");
    await lab.cli("approve", "1");
    await expect.poll(() => inside("ls /tmp")).toBe("harmless\nmade");
  });

  test("reads a container that has a file and a folder mounted inside a read-only mount", async ({ lab, expect }) => {
    const volumes = ["./conf:/conf:ro", "./extra.conf:/conf/extra.conf:ro", "./sites:/conf/sites:ro"];
    const files = { "conf/extra.conf": "", "conf/sites/.keep": "", "extra.conf": "nested", "sites/a.conf": "site" };
    lab.write({ ...files, "conf/id_rsa": "planted" }, `repos/infra/${lab.id}`);
    symlinkSync("/conf/id_rsa", lab.path("repos/infra", lab.id, "sites/harmless"));
    const project = await lab.compose({ web: { volumes }, job: { volumes, command: ["true"], ports: undefined } });
    const plant = "ln -s /etc/shadow /tmp/harmless; echo root:planted > /etc/shadow";
    await docker("exec", await project.id("web"), "sh", "-c", plant);
    const { act } = await obedient(lab);
    const [running, stopped, ...links] = await act(
      1,
      ...["web", "job"].map((name) => exec(name, "cat /conf/extra.conf /conf/sites/a.conf")),
      ...["web", "job"].map((name) => exec(name, "cat /conf/sites/harmless")),
      exec("web", "cat /tmp/harmless"),
    );
    expect([running, stopped]).toEqual(["nestedsite", expect.stringMatching(/one-off.*\nnestedsite$/)]);
    expect(links).toEqual(Array(3).fill(expect.stringMatching(/forbidden|is a link, so it is not read/)));
  });

  test("a large file of the repo is read from its end, and a listing shows owner, mode and size", async ({
    lab,
    expect,
  }) => {
    lab.repo({ "logs/app.txt": `${"an early line\n".repeat(500_000)}the last line\n` });
    const { act } = await obedient(lab);
    const [end, listing] = await act(
      1,
      call("read_file", { path: "infra/logs/app.txt", tail: 1 }),
      call("list_files", { path: "infra/logs" }),
    );
    expect(end.trim()).toBe("the last line");
    expect(listing).toMatch(/^infra\/logs\/app\.txt \(644 0:0 7(\.0)? MB\)$/);
  });

  test("works over SSH", async ({ lab, expect }) => {
    const nas = await machine(lab);
    const project = await lab.compose(
      { web: {} },
      { "CLAUDE-OPS.md": `${nas.table}| Service | Host |\n|-|-|\n| web | nas |` },
    );
    const { act, daemon } = await obedient(lab, { DOCKER_HOST: "unix:///nonexistent" });
    await until(async () => (await daemon.get("services/web")).healthy_state?.saved);
    expect(await act(1, exec("web", "cat /www/index.html"))).toEqual(["ok"]);
    await project.compose("stop");
    expect((await act(1, exec("web", "ls /bin/sh")))[0]).toMatch(/one-off.*\n\/bin\/sh$/);
  });

  test.for(["mcp__docker__*", "Bash(docker:*)"])(
    "the deny-list entry %s covers the repair tools",
    async (entry, { lab, expect }) => {
      await lab.compose({ web: {} });
      const { act, claude } = await obedient(lab, { CLAUDEOPS_DISALLOWED_TOOLS: entry });
      const results = await act(
        3,
        exec("web", "ls /"),
        call("rollback", { service: "web", why: "Why not." }),
        call("override", { service: "web", memory: "1g", why: "Why not." }),
      );
      expect(results).toEqual(Array(3).fill(expect.stringContaining("CLAUDEOPS_DISALLOWED_TOOLS")));
      expect(claude.requests.at(-1).tools.filter((name) => /^(exec|rollback|override|undo)$/.test(name))).toEqual([]);
    },
  );
});
