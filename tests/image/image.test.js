import { once } from "node:events";
import { copyFileSync, statSync } from "node:fs";
import { connect, createServer } from "node:net";
import { pipeline } from "node:stream";
import { expect } from "vitest";
import { call, KEY, report, restart } from "../lab/claude.js";
import { BUILT } from "../lab/engine.js";
import { docker, loadBuiltImage, ROOT, run, test, until } from "../lab/lab.js";
import { machine } from "../lab/machine.js";
import { ntfy } from "../lab/ntfy.js";
import { lacks } from "../lab/programs.js";

/** Another way to the engine, whose group can be changed without shutting other tests out. */
async function secondSocket(lab) {
  const relay = createServer({ allowHalfOpen: true }, (client) => {
    const engine = connect({ path: process.env.DOCKER_HOST.slice(7), allowHalfOpen: true });
    pipeline(client, engine, client, () => {});
  });
  await once(relay.listen(lab.path("docker.sock")), "listening");
  lab.onEnd(() => relay.close());
  return lab.path("docker.sock");
}

test.skipIf(lacks("docker", "isolation", "ntfy"))(
  "its Apprise reaches an ntfy server that wants a token",
  async ({ lab }) => {
    const [server] = await Promise.all([ntfy(lab, { locked: true }), loadBuiltImage()]);
    lab.repo({ "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| ntfy | ${server.url}/v1/health |` });
    const inImage = (urls, command) =>
      docker(
        "run",
        "--rm",
        "--network=host",
        `--volume=${lab.path("repos")}:/repos:ro`,
        `--env=CLAUDEOPS_APPRISE_URLS=${urls}`,
        BUILT,
        "claudeops",
        command,
      );
    const url = `ntfy://${server.token}@127.0.0.1:${server.port}/ops`;
    expect(await inImage(url, "notify-test")).toContain("delivered");
    expect(await server.messages("ops")).toMatchObject([{ title: "Claude Ops: a test" }]);
    expect(await inImage(`${url},workflows://127.0.0.1:1/flow/signature`, "doctor")).toMatch(
      /Apprise +version 1\.9[\s\S]*No faults/,
    );
  },
);

test.skipIf(lacks("docker"))("doctor says so when the mounted socket is a folder", async ({ lab }) => {
  lab.repo({ "CLAUDE-OPS.md": "" });
  lab.env.DOCKER_HOST = `unix://${lab.path("repos")}`;
  expect((await lab.cli("doctor")).stdout).toMatch(/FAULT +Docker on local +\S+ is not a socket/);
});

test.skipIf(lacks("docker", "isolation", "docker compose", "sshd"))(
  "the image repairs a killed container, and keeps its cooldown through down and up",
  async ({ lab }) => {
    await loadBuiltImage();
    const megabytes = Math.round((await docker("image", "inspect", "-f", "{{.Size}}", BUILT)) / 1e6);
    console.log(`The image is ${megabytes} MB`);
    expect(megabytes).toBeLessThan(900);
    const gateway = await docker("network", "inspect", "bridge", "-f", "{{(index .IPAM.Config 0).Gateway}}").then(
      (found) => found || "172.17.0.1",
    );
    const nas = await machine(lab, { address: gateway });
    const project = await lab.compose({ web: {} });
    lab.repo({
      "CLAUDE-OPS.md": `${nas.table}| Service | URL |\n|-|-|\n| web | http://localhost:${project.ports.web}/ |`,
    });
    const overSsh = call("run_command", { argv: ["hostname"], host: "nas" });
    const localCommands = ["docker ps -a", "docker compose version"].map((line) =>
      call("run_command", { argv: line.split(" ") }),
    );
    const claude = await lab.claude(
      { haiku: [[overSsh, ...localCommands], report("escalate")], sonnet: [restart("web"), report("fixed")] },
      gateway,
    );
    const inbox = await lab.inbox(gateway);

    // As on a real machine: the repo and the key are some user's alone, and the socket has a group of its own.
    const socket = await secondSocket(lab);
    await run(
      "sh",
      "-c",
      `chown -R 1234 ${lab.path("repos/infra")} ${lab.path("home")}; chmod 700 ${lab.path("repos/infra")}; chgrp 4321 ${socket}; chmod 660 ${socket}`,
    );
    const volumes = [
      `${lab.path("repos/infra")}:/repos/infra:ro`,
      `${socket}:/var/run/docker.sock`,
      `${lab.path("home/.ssh/id_ed25519")}:/home/claudeops/.ssh/id_ed25519:ro`,
    ];
    const environment = { ANTHROPIC_BASE_URL: claude.site.url, CLAUDEOPS_APPRISE_URLS: lab.env.CLAUDEOPS_APPRISE_URLS };
    lab.write(
      {
        ".env": `ANTHROPIC_API_KEY=${KEY}\n`,
        "docker-compose.override.yaml": { services: { watchdog: { image: BUILT, volumes, environment } } },
      },
      "ops",
    );
    copyFileSync(`${ROOT}docker-compose.yaml`, lab.path("ops/docker-compose.yaml"));
    const compose = (words) => run("sh", "-c", `cd ${lab.path("ops")} && docker compose ${words} 2>&1`);
    const up = async () => {
      await compose("up -d --no-build");
      await until(async () => (await compose("logs")).includes("Watching 1 of 1 service in 1 repo; could fix 1"));
    };
    lab.onEnd(async () => console.log(await compose("logs"), await compose("down")));

    await up();
    for (const round of [1, 2]) {
      await project.kill("web");
      await expect.poll(inbox.titles).toEqual(Array(round).fill("web is fixed"));
    }
    expect(claude.results()).toContain("nas");
    expect(await docker("top", "claude-ops", "-eo", "pid,uid,comm")).toMatch(/ 0 +tini\n\d+ +1234 +(node|MainThread)/);
    expect(await compose("exec -T watchdog claudeops doctor")).toContain("No faults");
    expect(await compose("exec -T watchdog claudeops status")).toMatch(/web +healthy/);
    expect(
      await docker(
        "exec",
        "claude-ops",
        "sh",
        "-c",
        "for p in ssh curl dig jq pip3 apprise ansible-playbook git kubectl; do command -v $p; done | wc -l",
      ),
    ).toBe("9");
    expect(claude.results().join()).toMatch(new RegExp(`CONTAINER ID[^]*${lab.id}[^]*Docker Compose version`));
    expect(await docker("exec", "claude-ops", "kubectl", "version", "--client")).toContain("Client Version");
    expect((await fetch("http://127.0.0.1:8080/api/v1/health")).status).toBe(200);
    await until(async () => (await docker("inspect", "-f", "{{.State.Health.Status}}", "claude-ops")) === "healthy");
    expect(statSync(lab.path("ops/state/cooldown.json")).uid).toBe(1234);
    await compose("stop");
    expect(await docker("inspect", "-f", "{{.State.ExitCode}}", "claude-ops")).toBe("0");

    await compose("down");
    await up();
    await project.kill("web");
    await expect.poll(() => inbox.titles().at(-1)).toBe("web is down: approval wanted");
    expect((await project.inspect("web")).State.Running).toBe(false);
  },
);
