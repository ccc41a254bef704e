// Under rootless Docker the operator's files belong to root inside a container, and no other ID there is the operator's.
import { statSync } from "node:fs";
import { afterAll, beforeAll, describe, vi } from "vitest";
import { importBusybox, NOBODY, startRootless } from "../lab/engine.js";
import { ownAddress } from "../lab/in-image.js";
import { run, test } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { software } from "../lab/software.js";
import { opusDoes, real, rollback, stack } from "../lab/stack.js";

const SITE = 'server {\n  listen 80;\n  location / { return 200 "welcome"; }\n}\n';

describe.skipIf(lacks("docker", "isolation", "nginx", "rootlesskit", "slirp4netns"))("under rootless Docker", () => {
  let engine;
  beforeAll(async () => {
    engine = await startRootless();
    vi.stubEnv("DOCKER_HOST", engine.address).stubEnv("TEST_ENGINE", "rootless");
    importBusybox(process.env);
  });
  afterAll(() => engine.stop());

  test("it reads a private repo, rolls a bad commit back, and leaves its files to the user", async ({
    lab,
    expect,
  }) => {
    const web = real(await software("nginx"), { volumes: ["./site.conf:/etc/nginx/conf.d/site.conf:ro"] });
    const options = { files: { "site.conf": SITE }, env: { CLAUDEOPS_INSIDE_PROBES: "yes" } };
    lab.repo({ "README.md": "" });
    await run("sh", "-c", `chown ${NOBODY}:${NOBODY} "$0"; chmod 700 "$0"`, lab.path("repos/infra"));
    lab.write({ gitconfig: "[safe]\n  directory = *\n" });
    vi.stubEnv("GIT_CONFIG_GLOBAL", lab.path("gitconfig"));
    const project = await stack(lab, { web }, { ...options, script: opusDoes("web", rollback("web")) });
    expect(project.daemon.output).toContain("Set CLAUDEOPS_HOST_ADDRESS to this machine's address");
    expect(await project.daemon.list("incidents")).toEqual([]);

    project.edit("site.conf", "listen 80;", "lisen 80;");
    await project.commit("Tidy the site");
    await project.compose("restart", "web");
    await project.message(/web is fixed/);
    expect(await project.page()).toBe("welcome");
    lab.env.CLAUDEOPS_HOST_ADDRESS = ownAddress();
    const { stdout } = await lab.cli("doctor");
    expect(stdout).toMatch(/The app answers for 1\.[\s\S]*No faults/);
    expect(stdout).not.toContain("rootless");
    expect(["state/cooldown.json", "results"].map((path) => statSync(lab.path(path)).uid)).toEqual([NOBODY, NOBODY]);
  });
});
