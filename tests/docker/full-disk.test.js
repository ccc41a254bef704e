// An engine of its own on a small disk. `npm run test:image` runs these against the built image too, and over SSH.
import { mkdirSync, rmSync, statfsSync, statSync, symlinkSync, truncateSync } from "node:fs";
import { describe } from "vitest";
import { loadConfig } from "../../src/config/config.ts";
import { Hosts } from "../../src/hosts/hosts.ts";
import { storage } from "../../src/probes/kinds/storage.ts";
import { disksOf, planFreeDisk } from "../../src/runtime/docker/disks.ts";
import { Helpers } from "../../src/runtime/docker/helpers.ts";
import { call } from "../lab/claude.js";
import { HAS_BOTH_STORES, IMAGE, IN_CONTAINERD, SAME_STORE, startEngine } from "../lab/engine.js";
import { repair, smallDisk } from "../lab/faulty.js";
import { block, run, test, until } from "../lab/lab.js";
import { machine } from "../lab/machine.js";
import { lacks } from "../lab/programs.js";
import { obedient } from "../lab/session.js";

const ROUTES = process.env.TEST_IMAGE_FILE ? ["the socket", "SSH"] : ["the socket"];
const CHATTY = "yes $(seq -s x 300)";
const free = call("free_disk", { why: "It is nearly full." });

async function fillUp(folder, blocksLeft = 0) {
  const file = `${folder}/filling`;
  await run("sh", "-c", 'cat /dev/zero >>"$0" || true', file);
  truncateSync(file, statSync(file).size - blocksLeft * statfsSync(folder).bsize);
}

async function engineOnDisk(lab, size, imagesSize) {
  const folder = await smallDisk(lab, "engine", `size=${size}`);
  if (imagesSize) {
    mkdirSync(`${folder}/data`);
    // The engine mounts its data-root over itself, which would hide a mount inside it.
    symlinkSync(await smallDisk(lab, "images", `size=${imagesSize}`), `${folder}/data/containerd`);
  }
  const store = imagesSize ? IN_CONTAINERD : SAME_STORE;
  const engine = await startEngine(["--bridge=none", ...store], { folder, prefix: ["unshare", "--net"] });
  lab.onEnd(engine.stop);
  return { folder, engine };
}

/** A watchdog for the container `web`, which `start` makes. */
async function smallEngine(lab, route, start) {
  const { folder, engine } = await engineOnDisk(lab, "140m");
  const sh = (script) => run("env", `DOCKER_HOST=${engine.address}`, "sh", "-ec", script);
  await run("sh", "-c", `docker save ${IMAGE} | docker -H ${engine.address} load`);
  await sh(start);
  const nas = route === "SSH" ? await machine(lab, { engine: engine.address }) : undefined;
  const services = `| Service | Container | Host |\n|-|-|-|\n| web | web | ${nas ? "nas" : ""} |\n`;
  const limits = block("defaults", { for: "storage", warn_at: "70%", every: "3s" });
  lab.repo({ "CLAUDE-OPS.md": (nas?.table ?? "") + services + limits });
  const session = await obedient(lab, { DOCKER_HOST: nas ? "unix:///nonexistent" : engine.address });
  await until(async () => (await sh("docker volume ls -q")).includes("reserve"));
  await until(async () => (await session.daemon.get("services/web")).healthy_state);
  const isFull = () => statfsSync(folder).bfree === 0 && session.daemon.output.includes("disk is full");
  // The engine gives a block back when it rewrites one of its own files, so whatever is left is taken too.
  const untilFull = () => until(() => fillUp(folder).then(isFull));
  return { ...session, sh, untilFull, onHost: (use) => ({ ...use, input: { ...use.input, host: nas && "nas" } }) };
}

describe.skipIf(lacks("docker", "isolation", "sshd")).each(ROUTES)("Docker's disk, through %s", (route) => {
  test("old images and logs that fill it are removed, and nothing else", async ({ lab, expect }) => {
    const chatty = `${IMAGE} sh -c 'echo data > /data/a; ${CHATTY} | head -c 20000000; sleep 999'`;
    const start = `docker run -d --name web -v orders:/data ${chatty}; docker run -d --name stranger -v /data ${chatty}`;
    const { act, sh, onHost } = await smallEngine(lab, route, start);
    lab.write({ "old/layer": Buffer.alloc(55e6, 1) });
    await sh(`tar -C ${lab.path("old")} -c . | docker import -`);
    rmSync(lab.path("old"), { recursive: true });
    expect((await act(2, onHost(free)))[0]).toMatch(/^Done.* removed 1 image, .* and 2\d(\.\d)? MB of logs/);
    expect(await sh("docker logs web | wc -c; docker logs stranger | wc -l; docker exec web cat /data/a")).toMatch(
      /^0\n\d{5}\ndata$/,
    );
    expect((await act(2, onHost(free)))[0]).toContain("Held for approval: Docker's disk is not known to be short");
  });

  test("a container's log that leaves no room at all is emptied", async ({ lab, expect }) => {
    const start = `docker run -d --name web ${IMAGE} sleep 999`;
    const { act, sh, untilFull, onHost } = await smallEngine(lab, route, start);
    await sh(`docker exec web sh -c '${CHATTY} | head -c 140000000 > /proc/1/fd/1'`);
    await untilFull();
    expect((await act(2, onHost(free)))[0]).toMatch(/^Done.* and 1\d\d(\.\d)? MB of logs/);
    expect(lab.runLogs().join()).toMatch(/incident 1, .* is out of disk space/);
  });

  test("a log in a volume that leaves no room at all is emptied, and the data stays", async ({ lab, expect }) => {
    const start = `docker run -d --init --name web -v orders:/data ${IMAGE} sh -c 'echo data > /data/a; sleep 999'`;
    const { act, sh, untilFull } = await smallEngine(lab, route, start);
    // From the host, since on a full disk `docker exec` may never return.
    const volume = await sh("docker volume inspect -f {{.Mountpoint}} orders");
    await sh(`yes '2026-01-01 03:00:00 DEBUG tick' > ${volume}/debug.log || true`);
    await untilFull();
    const [answer] = await act(2, repair("clear_files", "web", { paths: ["/data/debug.log"] }));
    expect(answer).toMatch(/^Done/);
    await expect.poll(() => sh(`cd ${volume}; cat a; wc -c < debug.log`)).toBe("data\n65536");
  });
});

async function workspaceOnDisk(lab, imagesSize) {
  const { folder, engine } = await engineOnDisk(lab, "20m", imagesSize);
  const hosts = new Hosts(loadConfig({}, { ...lab.env, DOCKER_HOST: engine.address }), false);
  lab.onEnd(() => hosts.close());
  return { folder, engine: hosts.engine("local"), helpers: new Helpers(hosts.engine("local"), lab.id) };
}

describe.skipIf(lacks("docker", "isolation"))("a helper's script", () => {
  test("gives megabytes of output whole, and ends at the first step that fails", async ({ lab, expect }) => {
    const { helpers } = await workspaceOnDisk(lab);
    const lines = (await helpers.read(["seq", "60000"], {})).trim().split("\n");
    expect([lines[0], lines.length]).toEqual(["1", 60000]);
    const failing = helpers.read(
      ["sh", "-ec", 'step() { false; echo "$1"; }; echo first; step "$0"; echo third', "second"],
      {},
    );
    await expect(failing).rejects.toThrow(/^exit status 1: first$/);
  });
});

describe.skipIf(lacks("docker", "isolation") || !HAS_BOTH_STORES)("with images and logs on two disks", () => {
  test("both are measured, and no log is emptied to make room for images", async ({ lab, expect }) => {
    const { folder, ...docker } = await workspaceOnDisk(lab, "30m");
    const plan = async () => (await planFreeDisk(docker, [{ service: { name: "web" } }], [])).effect;
    const probe = () =>
      storage.run(
        { storage: "local", warn_at: 70 },
        { disks: () => disksOf(docker, []), signal: new AbortController().signal },
      );
    await fillUp(lab.path("images"), 1800);
    expect((await probe()).message).toMatch(/^Docker's image disk is \d+% full[^;]*$/);
    expect(await plan()).toContain("of no service");
    rmSync(lab.path("images/filling"));
    await fillUp(folder, 1000);
    expect((await probe()).message).toMatch(/^Docker's disk is \d+% full[^;]*$/);
    expect(await plan()).toContain("of web");
  });
});

// The engine fails in another way with almost every count of blocks, and with some it does not say why.
describe.skipIf(lacks("docker", "isolation"))("however little is left on Docker's disk", () => {
  const { signal } = new AbortController();
  const probe = (docker) =>
    storage.run({ storage: "local", fail_at: 99 }, { disks: () => disksOf(docker, []), signal });
  const FULL = { status: "fail", shortOfRoom: { dockers: true } };

  test("the storage probe finds it full", async ({ lab, expect }) => {
    const { folder, ...docker } = await workspaceOnDisk(lab);
    expect(await probe(docker)).toMatchObject({ status: "pass" });
    for (let blocks = 0; blocks < 36; blocks++) {
      await fillUp(folder, blocks);
      expect(await probe(docker), `${blocks} blocks`).toMatchObject(FULL);
    }
  });

  test("the storage probe finds it out of inodes", async ({ lab, expect }) => {
    const { folder, ...docker } = await workspaceOnDisk(lab);
    expect(await probe(docker)).toMatchObject({ status: "pass" });
    for (let inodes = 0; inodes <= 240; inodes += 20) {
      const { files, ffree } = statfsSync(folder);
      await run("mount", "-o", `remount,nr_inodes=${files - ffree + inodes}`, folder);
      expect(await probe(docker), `${inodes} inodes`).toMatchObject(FULL);
    }
  });

  test("a repair's helper never gives part of its output, and has room by its second try", async ({ lab, expect }) => {
    const { folder, helpers } = await workspaceOnDisk(lab);
    const count = () => helpers.read(["seq", "3000"], {});
    const afterNoRoom = (error) => {
      expect(error.message).toBe("the helper container ran, but Docker's disk had no room for its output");
      return count();
    };
    for (let blocks = 0; blocks <= 48; blocks += 6) {
      rmSync(`${folder}/filling`, { force: true });
      await helpers.keepReserve();
      await fillUp(folder, blocks);
      const lines = (await count().catch(afterNoRoom)).trim().split("\n");
      expect([lines.length, lines.at(-1)], `${blocks} blocks`).toEqual([3000, "3000"]);
    }
  });
});
