// Docker as people run it: behind a VPN container, with replicas, backups, reboots and socket proxies.
import { createHash } from "node:crypto";
import { describe } from "vitest";
import { call, report, restart } from "../lab/claude.js";
import { IMAGE, startEngine } from "../lab/engine.js";
import { engineProxy } from "../lab/engine-proxy.js";
import { block, docker, NO_STORAGE_PROBE, run, test, until, WEB } from "../lab/lab.js";
import { machine } from "../lab/machine.js";
import { lacks } from "../lab/programs.js";
import { stack } from "../lab/stack.js";

const kick = (service) => ({
  ".claude-ops/playbooks/p.md": block("action", { name: "kick", service, restart: true, auto: true }),
});
const answers = (port) =>
  fetch(`http://127.0.0.1:${port}`, { headers: { connection: "close" }, signal: AbortSignal.timeout(3000) }).then(
    ({ ok }) => ok,
    () => false,
  );

async function watch(lab, env) {
  const inbox = await lab.inbox();
  const daemon = await lab.daemon(env);
  await until(async () =>
    (await daemon.list("services")).every(({ probes }) => probes.every(({ status }) => status === "healthy")),
  );
  return { inbox, daemon };
}

/** Lets the watchdog see the old container beside the new one, and then removes it. */
async function expectOneReplicaWithout(old, daemon, expect) {
  await daemon.watchFor(6);
  await docker("rm", old);
  await expect
    .poll(async () => (await daemon.get("services/worker")).probes.map(({ message }) => message))
    .toEqual(["the container is running"]);
}

/** The app's port is published by the VPN container. */
async function behindVpn(lab, files) {
  const services = {
    vpn: { command: ["sleep", "999"], init: true },
    app: { ports: undefined, network_mode: "service:vpn", init: true },
  };
  const project = await lab.compose(services, files);
  return { ...project, ...(await watch(lab)), works: () => answers(project.ports.vpn) };
}

describe.skipIf(lacks("docker", "apprise"))("an app that shares a VPN container's network", () => {
  test("is restarted when that restarts, and the VPN is left alone", async ({ lab, expect }) => {
    const project = await behindVpn(lab, kick(["vpn", "app"]));
    await docker("restart", await project.id("vpn"));
    await expect.poll(project.inbox.titles).toEqual(["app is fixed"]);
    expect(project.inbox.messages()[0].message).toMatch(/has no network: it started before \S+vpn/);
    await project.daemon.watchFor(30);
    expect([await project.works(), project.inbox.titles().length]).toEqual([true, 1]);
    expect(lab.cooldown().services.vpn?.restarts ?? []).toEqual([]);
  });

  test("is down in `check`, with no model, and gets its network back with the VPN", async ({ lab, expect }) => {
    const project = await behindVpn(lab, kick("vpn"));
    await project.kill("vpn");
    await expect.poll(project.inbox.titles).toEqual(["vpn is fixed"]);
    expect(await project.works()).toBe(true);
    await project.daemon.stop();
    await docker("restart", await project.id("vpn"));
    const { services } = (await lab.cli("check", "--json")).json();
    expect(services.map(({ name, status }) => `${name} ${status}`).sort()).toEqual(["app down", "vpn healthy"]);
  });

  // Podman refuses to remove a container whose network another shares.
  if (process.env.TEST_ENGINE !== "podman") {
    test.for(["restart", "recreate"])(
      "follows a VPN container that was replaced, by a %s",
      async (verb, { lab, expect }) => {
        const fix = call(`mcp__docker__${verb}_container`, { service: "app" });
        await lab.claude({ haiku: [report("escalate")], sonnet: [report("escalate")], opus: [fix, report("fixed")] });
        const project = await behindVpn(lab);
        await docker("exec", await project.id("app"), "sh", "-c", "echo kept > /tmp/upload");
        await project.compose("up", "-d", "--force-recreate", "--no-deps", "vpn");
        await expect.poll(project.inbox.titles).toEqual(["app is fixed"]);
        expect(project.inbox.messages()[0].message).toMatch(/Done: .*recreat/);
        expect((await project.inspect("app")).HostConfig.NetworkMode).toBe(`container:${await project.id("vpn")}`);
        expect(await project.works()).toBe(true);
        expect(await docker("exec", await project.id("app"), "ls", "/tmp")).toBe("upload");
      },
    );
  }
});

describe.skipIf(lacks("docker", "isolation", "apprise", "sshd", "git"))("containers", () => {
  test("a dependent may be changed once what it needs is running", async ({ lab, expect }) => {
    const site = await lab.http();
    const manifest = `| Service | URL | Depends on |\n|-|-|-|\n| app | ${site.url}/app | db |\n| db | ${site.url}/db | |`;
    await lab.compose({ app: {}, db: {} }, { "CLAUDE-OPS.md": manifest });
    const claude = await lab.claude({ haiku: [report("escalate")], sonnet: [restart("app"), report("needs_human")] });
    const { daemon } = await watch(lab);
    site.status = 500;
    await until(() => claude.results().length);
    expect(claude.results()[0]).toMatch(/^Done: restart/);
    expect(await daemon.list("incidents")).toMatchObject([{ service: "db", affected: ["app"] }]);
  });

  test("a paused database is told of, and not restarted in the middle of its backup", async ({ lab, expect }) => {
    const project = await lab.compose({ db: {} }, kick("db"));
    const { inbox, daemon } = await watch(lab);
    const started = await project.startedAt("db");
    await docker("pause", await project.id("db"));
    await expect.poll(inbox.titles).toEqual(["db was paused"]);
    expect(await daemon.list("approvals")).toMatchObject([{ reason: "db was paused on purpose" }]);
    await docker("unpause", await project.id("db"));
    await expect.poll(inbox.titles).toEqual(["db was paused", "db is running again"]);
    expect(await project.startedAt("db")).toBe(started);
  });

  test("a container that takes its time to stop has not crashed", async ({ lab, expect }) => {
    const project = await lab.compose({ db: { ports: undefined } }, kick("db"));
    const { inbox } = await watch(lab);
    await docker("stop", "-t", "3", await project.id("db"));
    await until(() => inbox.titles().length);
    expect(inbox.titles()).toEqual(["db was stopped"]);
    expect(lab.cooldown().services.db?.restarts ?? []).toEqual([]);
  });

  test("replicas are counted, and only the one that failed is restarted", async ({ lab, expect }) => {
    await lab.compose({ worker: { ports: undefined, deploy: { replicas: 3 } } }, kick("worker"));
    const { inbox, daemon } = await watch(lab);
    const [first, ...others] = (await docker("ps", "-q", "-f", `name=${lab.id}`)).split("\n");
    const starts = () => docker("inspect", "-f", "{{.State.StartedAt}}", ...others);
    const before = await starts();
    await docker("kill", first);
    await expect.poll(inbox.titles).toEqual(["worker is fixed"]);
    expect(inbox.messages()[0].message).toContain("2 of 3 replicas are running");
    expect(await starts()).toBe(before);
    await docker("rm", "-f", ...others);
    await expect.poll(() => inbox.messages().at(-1).message).toContain("only 1 of 3 replicas are running");
    expect(await daemon.status("worker")).toBe("degraded");
  });

  test("a container and the one that replaces it are one replica", async ({ lab, expect }) => {
    const project = await lab.compose({ worker: { ports: undefined } });
    const { daemon } = await watch(lab);
    const [old, { Config }] = [await project.id("worker"), await project.inspect("worker")];
    const labels = Object.entries(Config.Labels).map(([name, value]) => `--label=${name}=${value}`);
    await docker("kill", old);
    await docker("run", "-d", "--network=none", ...labels, Config.Image, "sleep", "999");
    await expectOneReplicaWithout(old, daemon, expect);
  });

  test("so are two that have no replica's number", async ({ lab, expect }) => {
    const project = await lab.compose({ worker: { ports: undefined } });
    await project.compose("down");
    const labels = [`project=${lab.id}`, "service=worker"].map((pair) => `--label=com.docker.compose.${pair}`);
    const start = () => docker("run", "-d", "--network=none", `--name=${lab.id}`, ...labels, IMAGE, "sleep", "999");
    const old = await start();
    const { daemon } = await watch(lab);
    await docker("kill", old);
    await docker("rename", old, `${lab.id}-replaced-${old.slice(0, 8)}`);
    await start();
    await expectOneReplicaWithout(old, daemon, expect);
  });

  test("a mounted file is rolled back, until it is edited and the service restarted", async ({ lab, expect }) => {
    const web = {
      command: ["sh", "-c", `grep -q good /etc/web.conf || exec sleep 999; ${WEB}`],
      volumes: ["./web.conf:/etc/web.conf:ro"],
      init: true,
    };
    const notes = block("action", { name: "go-back", service: "web", rollback: true, auto: true });
    const project = await stack(lab, { web }, { notes, files: { "web.conf": "mode=good" } });
    const deploy = async (text) => {
      project.write({ "web.conf": text });
      await project.compose("restart", "web");
    };
    await deploy("mode=bad");
    expect(await project.message(/web is fixed/)).toMatch(/^Changed: .*web\.conf:1: "mode=good" → "mode=bad"/);
    await project.daemon.watchFor(18);
    await deploy("mode=good-again");
    await expect.poll(project.changes).toMatchObject([{ status: "replaced" }]);
    expect(await docker("exec", await project.id("web"), "cat", "/etc/web.conf")).toBe("mode=good-again");
  });

  test("behind a read-only proxy it says that it cannot make changes, and spends nothing", async ({ lab, expect }) => {
    const proxy = await engineProxy(lab);
    proxy.intercept = () => 403;
    const project = await lab.compose({ web: {} }, kick("web"));
    const claude = await lab.claude({ haiku: [report("needs_human")] });
    const { inbox, daemon } = await watch(lab);
    expect(daemon.output).toMatch(/could fix 0;[\s\S]*It cannot make changes: the Docker socket of local is read-only/);
    expect((await lab.cli("doctor")).stdout).toMatch(/FAULT +Docker on local +It cannot make changes/);
    await project.kill("web");
    await expect.poll(inbox.titles).toEqual(["web is down and needs a human"]);
    expect(lab.cooldown().services.web?.restarts ?? []).toEqual([]);
    expect(claude.sessions().at(-1).tools).not.toContain("exec");
  });

  test("`check` calls a crash loop down, even in a moment when it runs", async ({ lab, expect }) => {
    const crashesThrice = `echo >> /starts; [ $$(wc -l < /starts) -gt 3 ] || exit 1; ${WEB}`;
    const project = await lab.compose({ web: { command: ["sh", "-c", crashesThrice], restart: "always" } });
    await until(() => answers(project.ports.web));
    expect(await lab.cli("check")).toMatchObject({ code: 1, stdout: expect.stringMatching(/web +down .*crash loop/) });
  });

  test("the engine is found by its context, and spoken to in a version that it knows", async ({ lab, expect }) => {
    const proxy = await engineProxy(lab);
    await lab.compose({ web: {} });
    const meta = { Name: "nas", Endpoints: { docker: { Host: lab.env.DOCKER_HOST } } };
    const id = createHash("sha256").update("nas").digest("hex");
    lab.write(
      { "config.json": '{"currentContext": "nas"}', [`contexts/meta/${id}/meta.json`]: JSON.stringify(meta) },
      "home/.docker",
    );
    lab.env.DOCKER_HOST = "";
    expect((await lab.builtCli("check")).stdout).toMatch(/web +healthy +container/);
    const version = await docker("version", "-f", "{{.Server.APIVersion}}");
    expect(proxy.paths.slice(0, 2)).toEqual(["/version", expect.stringContaining(`/v${version}/containers/json`)]);
    lab.env.DOCKER_CONTEXT = "gone";
    expect(await lab.builtCli("check")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('context "gone" is not'),
    });
  });

  test("a project under another name is found by its images, however the engine writes them", async ({
    lab,
    expect,
  }) => {
    await lab.compose({ web: {} });
    const elsewhere = lab.path("repos/elsewhere");
    await run("mv", lab.path("repos/infra", lab.id), elsewhere);
    const compose = lab.read("repos/elsewhere/docker-compose.yml").replaceAll("web:", `${lab.id}:`);
    await docker("rm", "-f", ...(await docker("ps", "-q", "-f", `name=${lab.id}`)).split("\n"));
    lab.repo({ "docker-compose.yml": compose }, "elsewhere");
    await run("docker", "compose", "-p", lab.id, "-f", `${elsewhere}/docker-compose.yml`, "up", "-d");
    expect((await lab.cli("check")).stdout).toMatch(new RegExp(`${lab.id} +healthy +container .*is running`));
  });

  if (process.env.TEST_ENGINE !== "podman") {
    test("a host with no SSH user takes the configuration's, then the setting's", async ({ lab, expect }) => {
      const nas = await machine(lab);
      lab.repo({ "CLAUDE-OPS.md": `| Host | Address | Port |\n|-|-|-|\n| nas | ${nas.address} | ${nas.port} |` });
      const login = async () => /SSH to nas +(.*)/.exec((await lab.cli("doctor")).stdout)[1];
      lab.env.CLAUDEOPS_SSH_USER = "admin";
      expect(await login()).toContain(
        "refused the SSH key for admin. If that is the wrong user, set CLAUDEOPS_SSH_USER",
      );
      lab.write({ "home/.ssh/config": `Host ${nas.address}\n  User ops\n` });
      expect(await login()).toContain("logged in");
      lab.write({ "home/.ssh/config": "Host other\n  User admin\n" });
      lab.env.CLAUDEOPS_SSH_USER = "ops";
      expect(await login()).toContain("logged in");
    });

    test("a worker that a reboot lost is no finished job, and a finished job stays one", async ({ lab, expect }) => {
      let engine = await startEngine([], { prefix: ["unshare", "--net"] });
      lab.onEnd(() => engine.stop());
      lab.env.DOCKER_HOST = engine.address;
      await run("sh", "-c", `docker save ${IMAGE} | docker -H ${engine.address} load`);
      const there = (...args) => docker("-H", engine.address, ...args);
      const untilTold = ["sh", "-c", "trap 'exit 0' TERM; until [ -e /done ]; do usleep 50000; done"];
      await there("run", "-d", "--name=worker", "--restart=on-failure", IMAGE, ...untilTold);
      await there("run", "-d", "--name=job", IMAGE, ...untilTold);
      lab.repo({
        "CLAUDE-OPS.md": `| Service | Container |\n|-|-|\n| worker | worker |\n| job | job |\n${NO_STORAGE_PROBE}`,
      });
      const { inbox, daemon } = await watch(lab);
      await there("exec", "-d", "job", "touch", "/done");
      await until(async () => (await daemon.get("services/job")).probes[0].message.includes("ran to its end"));
      await daemon.stop();
      engine = await engine.restart(() => {});

      const next = await lab.daemon();
      await expect.poll(inbox.titles).toEqual(["worker did not come back after a reboot"]);
      expect(inbox.messages()[0].message).toMatch(/restart policy is "on-failure"[\s\S]*claudeops approve 1/);
      expect(await next.status("job")).toBe("healthy");
      await lab.cli("approve", "1");
      await expect.poll(() => inbox.titles().at(-1)).toBe("worker is running again");
    });
  }
});
