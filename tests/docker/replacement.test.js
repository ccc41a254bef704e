import { describe } from "vitest";
import { call, report } from "../lab/claude.js";
import { engineProxy } from "../lab/engine-proxy.js";
import { beforeRollback, killDuringRollback } from "../lab/interrupted.js";
import { docker, test, until, WEB } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { obedient } from "../lab/session.js";
import { opusDoes, rollback, stack } from "../lab/stack.js";

describe.skipIf(lacks("docker", "apprise", "git"))("replacing a container", () => {
  test("a rollback that fails leaves the container as it was", async ({ lab, expect }) => {
    const { project, proxy, inside, breakIt } = await beforeRollback(lab);
    let starts = 0;
    proxy.intercept = (line) =>
      proxy.writes.some((one) => one.includes("/rename")) && line.includes("/start") && !starts++ && 500;
    const id = await breakIt();
    expect(await project.message(/web is down/)).toContain("refused by the proxy");
    expect(await project.changes()).toMatchObject([{ status: "failed" }]);
    expect(await project.inspect("web")).toMatchObject({
      Id: id,
      Name: expect.stringMatching(/web[-_]1$/),
      State: { Running: true },
    });
    expect(await inside("cat /data/orders /tmp/upload")).toBe("orders\nupload");
  });

  // `npm run drills` tries every step.
  test.for(["/rename", "/create.*name=t"])("kill -9 after %s loses nothing", async (step, { lab, expect }) => {
    expect(await killDuringRollback(lab, expect, (line) => line.match(step))).toBe(true);
  });

  test("a container that shares its network comes back with it", async ({ lab, expect }) => {
    const vpn = {
      command: ["sh", "-c", "[ $$MODE = good ] || exit 1; exec sleep 999"],
      environment: { MODE: "good" },
      restart: "always",
    };
    const guest = { network_mode: "service:vpn", ports: undefined };
    const project = await stack(lab, { vpn, guest }, { script: opusDoes("vpn", rollback("vpn")) });
    project.edit("docker-compose.yml", "MODE: good", "MODE: bad");
    await project.compose("up", "-d").catch(() => {});
    await project.compose("start", "guest").catch(() => {});
    await expect
      .poll(project.changes)
      .toMatchObject([{ status: "active", summary: expect.stringContaining("bring back") }]);
    expect((await project.inspect("guest")).HostConfig.NetworkMode).toBe(`container:${await project.id("vpn")}`);
  });

  test("a crash-looping container is recreated, and its generated MAC address is not pinned", async ({
    lab,
    expect,
  }) => {
    const project = await lab.compose({
      web: { command: ["sh", "-c", `[ -e /bin/cat ] || exit 1; ${WEB}`], restart: "always", init: true },
    });
    await docker("exec", await project.id("web"), "sh", "-c", "rm /bin/cat; killall httpd");
    await until(async () => (await project.inspect("web")).RestartCount > 3);
    await lab.claude(opusDoes("web", call("mcp__docker__recreate_container", { service: "web" })));
    expect((await lab.cli("run", "--once")).code).toBe(0);
    const { Config, RestartCount } = await project.inspect("web");
    expect([Config.MacAddress ?? "", RestartCount]).toEqual(["", 0]);
  });

  test("a removed container is brought back with its own volumes, after approval", async ({ lab, expect }) => {
    const project = await stack(lab, { web: { volumes: ["/data"] } }, { script: () => report("healthy") });
    await docker("exec", await project.id("web"), "sh", "-c", "echo orders > /data/orders");
    await project.daemon.stop();
    await docker("rm", "-f", await project.id("web"));
    // Only inside its image is the watchdog without a Compose that can be run in the project's folder.
    const { act } = await obedient(lab, { CLAUDEOPS_IN_IMAGE: "1", CLAUDEOPS_HOST_ADDRESS: "127.0.0.1" });
    expect((await act(2, call("mcp__docker__compose_up", { service: "web" })))[0]).toMatch(/approv/);
    expect(await project.id("web")).toBeUndefined();
    expect((await lab.cli("approve", "1")).code).toBe(0);
    await expect.poll(project.page).toBe("ok\n");
    expect(await docker("exec", await project.id("web"), "cat", "/data/orders")).toBe("orders");
  });
});

describe.skipIf(lacks("docker", "apprise", "git"))("recording a healthy state", () => {
  test.for([
    ["in a dry run", { CLAUDEOPS_DRY_RUN: "true" }],
    ["with repairs off", { CLAUDEOPS_REPAIRS: "off" }],
    ["behind a read-only proxy", {}, 403],
  ])("%s writes nothing to the engine, and still says what changed", async ([, env, status], { lab, expect }) => {
    const proxy = await engineProxy(lab);
    proxy.intercept = () => status;
    const web = {
      command: ["sh", "-c", `grep -q good /etc/web.conf || exit 1; ${WEB}`],
      volumes: ["./web.conf:/etc/web.conf:ro"],
      restart: "always",
    };
    const project = await stack(lab, { web }, { env, files: { "web.conf": "mode good\n" } });
    expect((await project.daemon.get("services/web")).healthy_state.saved).toBe(false);
    project.write({ "web.conf": "mode bad\n" });
    await project.commit("Switch the mode");
    await project.compose("restart", "web");
    expect(await project.message(/web is down/)).toMatch(
      /^Changed: .*web\.conf.*Switch the mode|^Changed: .*Switch the mode.*web\.conf/,
    );
    if (!status) expect(proxy.writes).toEqual([]);
  });
});
