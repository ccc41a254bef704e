// The life of a change on a real engine. The timelines have the same cases, and many more, on a virtual clock.
import { cpSync, rmSync } from "node:fs";
import { describe } from "vitest";
import { stopContainer } from "../../src/runtime/docker/start-stop.ts";
import { call } from "../lab/claude.js";
import { engineProxy } from "../lab/engine-proxy.js";
import { repair } from "../lab/faulty.js";
import { block, docker, test, WEB } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { checkRuntimeContract, openRuntimes } from "../lab/runtime-contract.js";
import { failing, obedient } from "../lab/session.js";
import { stack } from "../lab/stack.js";
import { twoWatchdogs } from "../lab/two-watchdogs.js";

const goBack = (service) => block("action", { name: `back-${service}`, service, rollback: true, auto: true });

describe.skipIf(lacks("docker", "git"))("a service on Docker", () => {
  test("does what every runtime must", async ({ lab, expect }) => {
    const project = await lab.compose({ web: { environment: { MODE: "good" }, init: true } });
    const file = `${lab.id}/docker-compose.yml`;
    const deploy = (mode) => {
      lab.repo({ [file]: lab.read(`repos/infra/${file}`).replace(/MODE: .*/, `MODE: ${mode}`) });
      return project.compose("up", "-d");
    };
    const mode = async () => docker("exec", await project.id("web"), "sh", "-c", "echo $MODE");
    await checkRuntimeContract({ runtime: (await openRuntimes(lab)).of("web"), deploy, mode }, expect);
  });

  test("is changed by one watchdog at a time, and one that is gone blocks nobody for long", async ({ lab, expect }) => {
    await lab.compose({ web: { init: true } });
    const proxy = await engineProxy(lab);
    const open = async (name) => (await openRuntimes(lab, { CLAUDEOPS_STATE_DIR: lab.path(name) })).of("web");
    const [first, second] = [await open("first"), await open("second")];
    const release = await first.lock();
    await expect(second.lock()).rejects.toThrow(
      new RegExp(`^another watchdog \\(\\w+ on .+\\) is changing ${lab.id}/web$`),
    );

    // From here on, the first shows no life.
    proxy.intercept = (line) => line.includes("/update") && 502;
    const next = await second.lock();
    proxy.intercept = () => undefined;
    await release();
    await expect(first.lock()).rejects.toThrow("another watchdog");
    await next();
    await (await first.lock())();
  });

  test("that the watchdog itself has stopped was not stopped on purpose", async ({ lab, expect }) => {
    const project = await lab.compose({ web: { init: true, restart: "always" } });
    const runtimes = await openRuntimes(lab);
    const runtime = runtimes.of("web");
    await stopContainer({ engine: lab.hosts.engine("local") }, await project.id("web"));
    expect(await runtime.deliberateStop()).toBeUndefined();
    await project.compose("start");
    await project.compose("stop");
    lab.hosts.engine("local").follow(() => {});
    await expect.poll(() => runtime.deliberateStop()).toBe("stopped");
  });

  test("whose lock file is cleared gets its guests back into its network", async ({ lab, expect }) => {
    lab.write({ "vpn.pid": "7\n" }, "data");
    const web = { volumes: [`${lab.path("data")}:/data`], init: true };
    const guest = { network_mode: "service:web", ports: undefined, command: ["sleep", "999"], init: true };
    const { act, project } = await failing(lab, { web, guest });
    const page = async () => docker("exec", await project.id("guest"), "wget", "-qO-", "http://127.0.0.1/");
    expect(await act(2, repair("clear_files", "web", { paths: ["/data/vpn.pid"] }))).toEqual([
      expect.stringMatching(/^Done/),
    ]);
    await expect.poll(page).toBe("ok");
    expect((await lab.cli("undo", "1")).code).toBe(0);
    await expect.poll(page).toBe("ok");
  });

  test("gets no write in a dry run, whichever tool is called", async ({ lab, expect }) => {
    lab.write({ "app.pid": "7\n" }, "data");
    await lab.compose({ web: { volumes: [`${lab.path("data")}:/data`], mem_limit: "64m", init: true } });
    const proxy = await engineProxy(lab);
    const { act } = await obedient(lab, { CLAUDEOPS_DRY_RUN: "true", CLAUDEOPS_INSIDE_PROBES: "yes" });
    const answers = await act(
      3,
      call("free_disk", { why: "It is full." }),
      ...["restart_container", "recreate_container"].map((tool) => repair(`mcp__docker__${tool}`, "web")),
      repair("override", "web", { memory: "128m" }),
      repair("override", "web", { files: { "/etc/motd": "hello" } }),
      repair("fix_ownership", "web", { path: "/data", owner: "1:1" }),
      repair("clear_files", "web", { paths: ["/data/app.pid"] }),
      repair("repair_files", "web", { paths: ["/data"], argv: ["unlink", "/data/app.pid"] }),
      repair("exec", "web", { argv: ["touch", "/x"] }),
    );
    expect(answers).toEqual(Array(9).fill(expect.stringContaining("this is a dry run")));
    expect(proxy.writes).toEqual([]);
  });
});

describe.skipIf(lacks("docker", "apprise", "git"))("with an automatic rollback", () => {
  const servesFile = (name) => ({
    command: ["sh", "-c", `grep -q good /etc/app.conf || exit 1; ${WEB}`],
    volumes: [`./${name}.conf:/etc/app.conf:ro`],
    restart: "always",
    init: true,
  });

  test("a restored state folder reuses no name, and finds the change that it forgot", async ({ lab, expect }) => {
    const files = { "notes.conf": "mode=good-notes\n", "shop.conf": "mode=good-shop\n" };
    const services = { notes: servesFile("notes"), shop: servesFile("shop") };
    const project = await stack(lab, services, { files, notes: goBack("notes") + goBack("shop") });
    const seenBy = async (name) => docker("exec", await project.id(name), "cat", "/etc/app.conf");
    const breakIt = async (name) => {
      project.write({ [`${name}.conf`]: "mode=bad\n" });
      await project.compose("restart", name);
      await project.message(new RegExp(`${name} is fixed`));
    };
    await project.daemon.stop();
    cpSync(lab.path("state"), lab.path("yesterday"), { recursive: true });
    await project.start();
    await breakIt("notes");
    await project.daemon.stop();
    rmSync(lab.path("state"), { recursive: true });
    cpSync(lab.path("yesterday"), lab.path("state"), { recursive: true });
    await project.start();
    expect(await project.message(/database had forgotten/)).toMatch(/Change 1: roll back \S+notes.conf of notes/);
    await breakIt("shop");
    expect([await seenBy("notes"), await seenBy("shop")]).toEqual(["mode=good-notes", "mode=good-shop"]);
    expect((await lab.cli("undo", "1")).code).toBe(0);
    expect((await project.inspect("notes")).Mounts).toMatchObject([{ Source: expect.stringContaining("notes.conf") }]);

    // The copies of a service that has left the repo go in their time, once no container mounts them.
    await project.daemon.stop();
    const kept = (await openRuntimes(lab)).keptOn("local");
    const names = async () => (await kept.list()).map(({ name }) => name);
    const [ofNotes, ofShop] = await names();
    await docker("stop", await project.id("shop"));
    expect([await kept.discard(ofNotes), await kept.discard(ofShop), await names()]).toEqual([true, false, [ofShop]]);
    await docker("rm", await project.id("shop"));
    expect([await kept.discard(ofShop), await names()]).toEqual([true, []]);
  });

  // `npm run drills` tries six apps, several times.
  test("two watchdogs on one engine leave each app with one container that works", ({ lab, expect }) =>
    twoWatchdogs(lab, expect, 2));
});
