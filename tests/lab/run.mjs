// Runs the tests. As root on Linux they get a network with no way out, and a Docker engine of their own in it.
// Anyone else's tests use the engine that they have, if they have one. `--engine=` takes `docker-28`, `containerd`
// (Docker 28 with Docker 29's image store), `podman` or `rootless`, which .ci/run installs.
// With `--image`, the watchdog runs in its image.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { EXTRAS, importBusybox, startContainerd, startEngine, startPodman, startRootless } from "./engine.js";
import { installed } from "./programs.js";

const args = process.argv.slice(2).filter((arg) => !/^--(isolated|image$|folder=|engine=)/.test(arg));
const wantedEngine = process.argv.find((arg) => arg.startsWith("--engine="))?.slice(9);
if (["docker-28", "containerd"].includes(wantedEngine)) process.env.PATH = `${EXTRAS}/docker-28:${process.env.PATH}`;
const env = {
  TEST_ENGINE: wantedEngine ?? "",
  ...process.env,
  TEST_FOLDER: process.argv.find((arg) => arg.startsWith("--folder="))?.slice(9) ?? "tests",
};
const isolated = process.argv.includes("--isolated");
const canIsolate = process.getuid?.() === 0 && installed("ip") && spawnSync("unshare", ["-nm", "true"]).status === 0;

const inImage = ["tests/image", "eval"].includes(env.TEST_FOLDER) || process.argv.includes("--image");
const buildsImage = inImage && !isolated && !env.TEST_IMAGE_FILE;
if (buildsImage) await (await import("../image/build.js")).buildImage(env);
if (canIsolate && !isolated) {
  const self = [process.execPath, fileURLToPath(import.meta.url), ...process.argv.slice(2), "--isolated"];
  const { status } = spawnSync("unshare", ["--net", "--mount", ...self], { stdio: "inherit", env });
  if (buildsImage) rmSync(env.TEST_IMAGE_FILE, { force: true });
  process.exit(status ?? 1);
}

if (isolated) {
  spawnSync("ip", ["link", "set", "lo", "up"]);
  spawnSync("ip", ["address", "add", "192.0.2.1/32", "dev", "lo"]);
  Object.assign(env, { TEST_ISOLATED: "1", DOCKER_HOST: "unix:///nonexistent" });
}
const start =
  { containerd: startContainerd, podman: startPodman, rootless: startRootless }[wantedEngine] ?? startEngine;
const engine = isolated && installed("dockerd") ? await start() : undefined;
if (engine) env.DOCKER_HOST = engine.address;
if (spawnSync("docker", ["info"], { env }).status === 0 && importBusybox(env)) env.TEST_DOCKER = "1";
const vitest = spawn(process.execPath, ["node_modules/vitest/vitest.mjs", "run", ...args], { stdio: "inherit", env });
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => vitest.kill(signal));
const [status] = await once(vitest, "exit");
await engine?.stop();
process.exit(status ?? 1);
