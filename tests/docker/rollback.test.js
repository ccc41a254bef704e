// Real software in a plain repo. `npm run test:image` runs these against the built image too.
import { describe } from "vitest";
import { call } from "../lab/claude.js";
import { fakeForge } from "../lab/forges.js";
import { block, docker, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { buildApp, buildImage, software } from "../lab/software.js";
import { opusDoes, real, rollback, stack } from "../lab/stack.js";
import { telegram } from "../lab/telegram.js";

const missing = lacks("docker", "apprise", "nginx", "initdb", "git");

const CRASH = 'throw new Error("Cannot find module left-pad");';
/** It waits for a database that is still starting, and crashes on a name that does not exist. */
const CONNECT = `for (;;) {
  const error = await once(net.connect(5432, process.env.DB_HOST), "connect").then(() => {}, (error) => error);
  if (!error) break;
  if (error.code !== "ECONNREFUSED") throw error;
  await new Promise((done) => setTimeout(done, 200));
}`;
const SITE = 'server {\n  listen 80;\n  location / { return 200 "welcome"; }\n}\n';
const COMPOSE = "docker-compose.yml";

const database = async (more) =>
  real(await software("postgres"), {
    ports: undefined,
    environment: { POSTGRES_PASSWORD: "pg-planted-7431" },
    volumes: ["/var/lib/postgresql/data"],
    ...more,
  });

async function nginx(lab, options, volume = "./site.conf:/etc/nginx/conf.d/site.conf:ro") {
  const web = real(await software("nginx"), { volumes: [volume] });
  return stack(lab, { web }, { files: { "site.conf": SITE }, script: opusDoes("web", rollback("web")), ...options });
}

async function breakNginx(project) {
  project.edit("site.conf", "listen 80;", "lisen 80;");
  await project.commit("Tidy the site");
  await project.compose("restart", "web");
}

/** Does what an updater does: a new image under the same name, a new container, and the old image removed. */
async function update(project, image, start) {
  const old = (await project.inspect("app")).Image;
  await buildApp(image, "2.4.0", start);
  await project.compose("up", "-d", "app");
  // A prune would take only this image, if nothing else names it. Other tests share the engine.
  if ((await docker("image", "inspect", "-f", "{{len .RepoTags}}", old)) === "0") await docker("rmi", old);
}

describe.skipIf(missing)("with no declared action and no approval", () => {
  test("an update that crashes is rolled back, and the operator's next deployment wins", async ({ lab, expect }) => {
    const image = await buildApp(`${lab.id}/app:latest`, "2.3.1", `// ${lab.id}`);
    const project = await stack(lab, { app: real(image) }, { script: opusDoes("app", rollback("app")) });
    await docker("exec", await project.id("app"), "sh", "-c", "echo kept > /tmp/upload");
    await update(project, image, CRASH);

    const message = await project.message(/app is fixed/);
    expect(await project.page()).toBe("2.3.1");
    expect(message).toMatch(/^Changed: image 2\.3\.1 → 2\.4\.0, .* ago/);
    expect(message).toMatch(/temporary[\s\S]*updater[\s\S]*claudeops undo 1/i);
    expect(message).not.toContain("@sha256:");
    expect(project.claude.sessions()[0].brief).toContain("image 2.3.1 → 2.4.0");
    expect(lab.cooldown().services.app.redeployments).toHaveLength(1);
    expect(await project.daemon.list("approvals")).toEqual([]);
    expect(await project.changes()).toMatchObject([
      { kind: "rollback", status: "active", temporary: true, why: "The last change broke it." },
    ]);

    await buildApp(image, "2.4.1");
    await project.compose("up", "-d");
    await expect.poll(project.page).toBe("2.4.1");
    await expect.poll(project.changes).toMatchObject([{ status: "replaced" }]);
  });

  test("with no key, an automatic rollback action does the same, and `undo` takes it back", async ({ lab, expect }) => {
    const image = await buildApp(`${lab.id}/app:latest`, "2.3.1", `// ${lab.id}`);
    const notes = block("action", { name: "go-back", service: "app", rollback: true, auto: true });
    const project = await stack(lab, { app: real(image) }, { notes });
    await update(project, image, CRASH);
    await project.message(/app is fixed/);
    expect(await project.page()).toBe("2.3.1");

    expect((await lab.cli("changes")).stdout).toMatch(/1 .*active +roll back the image of app/);
    expect((await lab.cli("undo", "1")).code).toBe(0);
    expect((await project.inspect("app")).Config.Labels["org.opencontainers.image.version"]).toBe("2.4.0");
    expect(await lab.cli("undo", "1")).toMatchObject({ code: 1, stderr: expect.stringContaining("undone") });
    await project.message(/app is down/);
    expect(await project.changes()).toMatchObject([{ status: "undone" }]);
  });

  test("a commit that breaks nginx is rolled back without a write to the repo, until the next edit", async ({
    lab,
    expect,
  }) => {
    const project = await nginx(lab);
    await breakNginx(project);
    const message = await project.message(/web is fixed/);
    expect(await project.page()).toBe("welcome");
    expect(await project.inRepo("status", "--porcelain", "--ignored")).toBe("");
    expect(message).toContain(await project.inRepo("rev-parse", "--short=7", "HEAD"));
    expect(message).toMatch(/Tidy the site[\s\S]*site\.conf:2: change "lisen 80;" to "listen 80;"/);

    const startedAt = await project.startedAt("web");
    project.write({ "site.conf": SITE.replace("welcome", "mended") });
    await project.daemon.watchFor(12);
    expect(await project.startedAt("web")).toBe(startedAt);
    await project.compose("restart", "web");
    await expect.poll(project.page).toBe("mended");
    await expect.poll(project.changes).toMatchObject([{ status: "replaced" }]);
  });

  test("the lasting fix is a pull request where the manifest allows it, and the dashboard can undo", async ({
    lab,
    expect,
  }) => {
    const forge = await fakeForge(lab, "gitea");
    const project = await nginx(lab, { notes: block("pull_requests", { paths: ["*/site.conf"] }) });
    await project.inRepo("remote", "add", "origin", `${lab.env.GITEA_URL}/me/infra.git`);
    forge.branches.main[`${lab.id}/site.conf`] = SITE.replace("listen", "lisen");
    await breakNginx(project);
    await expect.poll(project.changes).toMatchObject([{ pull_request_url: "https://forge.test/pull/1" }]);
    expect(Object.values(forge.branches).at(-1)[`${lab.id}/site.conf`]).toBe(SITE);
    expect(await (await project.daemon.request("GET", "/services/web")).text()).toMatch(
      /Roll back[\s\S]*Undo[\s\S]*Restarted with: commit/,
    );
    expect((await project.daemon.request("POST", "changes/1/undo", undefined, "")).status).toBe(401);
    expect(await (await project.daemon.request("POST", "changes/1/undo")).json()).toMatchObject({ status: "undone" });
    expect(await project.page()).toBeUndefined();
  });

  test("a bad file that is added to a mounted folder is taken out again", async ({ lab, expect }) => {
    const project = await nginx(lab, { files: { "conf/site.conf": SITE } }, "./conf:/etc/nginx/conf.d:ro");
    project.write({ "conf/extra.conf": "server {\n" });
    await project.commit("Add a site");
    await project.compose("restart", "web");
    expect(await project.message(/web is fixed/)).toContain("extra.conf");
    expect(await project.page()).toBe("welcome");

    // A file that is covered explains no later fault.
    await project.daemon.idle();
    await project.kill("web");
    const { brief } = await until(() => project.claude.sessions()[3]);
    expect(brief).toMatch(/<changes>\nnothing[\s\S]*change 1, .* is in effect/);
  });

  test("a commit that names a database host that does not exist is rolled back", async ({ lab, expect }) => {
    const app = real(await buildApp(`${lab.id}/app`, "1.0", CONNECT), {
      environment: { DB_HOST: "db", API_TOKEN: "tok-planted-5521" },
      depends_on: ["db"],
    });
    const project = await stack(lab, { app, db: await database() }, { script: opusDoes("app", rollback("app")) });
    project.edit(COMPOSE, "DB_HOST: db", "DB_HOST: postgres");
    await project.commit("Rename the database");
    await project.compose("up", "-d");
    const message = await project.message(/app is fixed/);
    expect(await project.page()).toBe("1.0");
    expect(message).toMatch(
      /DB_HOST.*db → postgres[\s\S]*docker-compose\.yml:\d+: change "DB_HOST: postgres" to "DB_HOST: db"/,
    );
    await project.daemon.stop();
    expect(lab.read("state/claude-ops.db") + lab.runLogs() + project.claude.requests.map(({ raw }) => raw)).not.toMatch(
      /planted/,
    );
  });

  test("an app that outgrows its memory limit gets more, and the message has the line to change", async ({
    lab,
    expect,
  }) => {
    const grow = 'globalThis.cache = Buffer.alloc(Number(fs.readFileSync("/data/megabytes", "utf8")) * 2 ** 20, 1);';
    const app = real(await buildApp(`${lab.id}/app`, "1.0", grow), {
      mem_limit: "96m",
      memswap_limit: "96m",
      volumes: ["./data:/data"],
    });
    const more = (memory) => call("override", { service: "app", memory, why: "It is killed at each start." });
    const files = { "data/megabytes": "1", ".gitignore": "data\n" };
    const project = await stack(
      lab,
      { app },
      { files, script: opusDoes("app", call("mcp__docker__inspect_container", { service: "app" }), more("192m")) },
    );
    project.write({ "data/megabytes": "110" });
    await docker("exec", await project.id("app"), "kill", "1");
    const message = await project.message(/app is fixed/);
    expect(await project.page()).toBe("1.0");
    expect(message).toMatch(/docker-compose\.yml:\d+: change "mem_limit: 96m" to "mem_limit: 192m"/);
    expect(project.claude.results().join()).toMatch(/killed[^"]*memory/);
    expect((await project.inspect("app")).HostConfig).toMatchObject({
      Memory: 192 * 2 ** 20,
      MemorySwap: 192 * 2 ** 20,
    });
  });

  test("a bad edit that nginx has not loaded is never saved as healthy", async ({ lab, expect }) => {
    const project = await nginx(lab);
    const first = await project.recordedAt("web");
    await project.daemon.stop();
    await project.compose("restart", "web");
    await until(project.page);
    project.edit("site.conf", "listen 80;", "lisen 80;");
    await project.commit("Tidy the site");
    await project.start();
    await until(async () => (await project.recordedAt("web")) !== first);
    await project.compose("restart", "web");
    await project.message(/web is fixed/);
    expect(await project.page()).toBe("welcome");
  });
});

describe.skipIf(missing)("it asks, or does nothing", () => {
  const asked = async (project) => (await until(async () => (await project.daemon.list("approvals"))[0])).reason;

  test("when a new version has migrated its database; approved, the rollback runs", async ({ lab, expect }) => {
    const image = await buildApp(`${lab.id}/app:latest`, "2.3.1", CONNECT);
    const app = real(image, { environment: { DB_HOST: "db" }, depends_on: ["db"] });
    const project = await stack(lab, { app, db: await database() }, { script: opusDoes("app", rollback("app")) });
    const migrate = `const socket = net.connect(5432, "db");
      const send = (type, text) => { const body = Buffer.from(text, "latin1"); const size = Buffer.alloc(4); size.writeInt32BE(body.length + 4); socket.write(Buffer.concat([Buffer.from(type), size, body])); return once(socket, "data"); };
      await send("", "\\0\\x03\\0\\0user\\0postgres\\0\\0"); await send("p", "pg-planted-7431\\0");
      await Promise.all([send("Q", "create table if not exists orders_v2 (id int)\\0"), new Promise((done) => socket.on("data", (data) => data.includes("CREATE") && done()))]); ${CRASH}`;
    await update(project, image, migrate);
    expect(await asked(project)).toContain("the schema of db has changed");
    expect(await project.changes()).toEqual([]);
    expect((await lab.cli("approve", "1")).code).toBe(0);
    await expect.poll(project.changes).toMatchObject([{ status: "active" }]);
    expect((await project.inspect("app")).Config.Labels["org.opencontainers.image.version"]).toBe("2.3.1");
  });

  test("when a new version has written to its volume", async ({ lab, expect }) => {
    const image = await buildApp(`${lab.id}/app:latest`, "2.3.1");
    const project = await stack(
      lab,
      { app: real(image, { volumes: ["/data"] }) },
      { script: opusDoes("app", rollback("app")) },
    );
    await update(
      project,
      image,
      `fs.writeFileSync("/data/app.sqlite", "format 2"); fs.writeFileSync("/data/app.log", "hello"); ${CRASH}`,
    );
    expect(await asked(project)).toMatch(/it wrote to \/data\/app\.sqlite$/);
  });

  test("when PostgreSQL has a new major version", async ({ lab, expect }) => {
    const image = await buildImage(`${lab.id}/postgres:latest`, {
      from: await software("postgres"),
      files: { stamp: lab.id },
    });
    const project = await stack(
      lab,
      { web: {}, db: await database({ image }) },
      { script: opusDoes("db", rollback("db")) },
    );
    // Only one version is installed, so the next one is this one with another number and a data folder that it refuses.
    await buildImage(image, {
      from: await software("postgres"),
      lines: ["ENV PG_MAJOR=99", 'CMD ["postgres", "-D", "/tmp"]'],
    });
    await project.compose("up", "-d");
    expect(await asked(project)).toMatch(/new major version \(\d+ → 99\)/);
  });

  test("when a password was rotated", async ({ lab, expect }) => {
    const image = await buildApp(
      `${lab.id}/app`,
      "1.0",
      'if (!process.env.DB_PASSWORD.startsWith("old")) throw new Error("password authentication failed");',
    );
    const project = await stack(
      lab,
      { app: real(image, { environment: { DB_PASSWORD: "old-planted-1188" } }) },
      { script: opusDoes("app", rollback("app")) },
    );
    project.edit(COMPOSE, "old-planted-1188", "new-planted-2299");
    await project.compose("up", "-d");
    expect(await asked(project)).toMatch(/secret.*DB_PASSWORD|DB_PASSWORD.*secret/);
    await project.message(/approv/i);
    expect(
      JSON.stringify([
        project.inbox.messages(),
        await project.daemon.list("approvals"),
        project.claude.requests,
        lab.runLogs(),
      ]),
    ).not.toContain("planted");
  });

  test("Stop on the phone ends a rollback that waits, and Undo takes back one that ran", async ({ lab, expect }) => {
    const bot = await telegram(lab);
    const project = await nginx(lab, { env: { CLAUDEOPS_ROLLBACK_DELAY: "1h" } });
    await breakNginx(project);
    bot.tap(await until(() => bot.find(/rollback at/)), "Stop");
    await until(() => bot.find(/^web: the rollback is stopped/));
    expect(await project.changes()).toMatchObject([{ status: "cancelled", note: "stopped by you" }]);

    await project.daemon.idle();
    await project.daemon.request("POST", "sessions/trigger", { prompt: "Roll it back after all.", start_tier: 3 });
    bot.tap(await until(() => bot.find(/approval wanted/)), "Approve");
    bot.tap(await until(() => bot.find(/^web is fixed/)), "Undo");
    await until(() => bot.find(/^web: change 2 is undone/));
    expect(await project.page()).toBeUndefined();
  });

  test("when it was never seen healthy, and when a variable would get a value that it never had", async ({
    lab,
    expect,
  }) => {
    const image = await buildApp(
      `${lab.id}/app`,
      "1.0",
      'if (process.env.MODE !== "safe") throw new Error("bad MODE");',
    );
    const script = opusDoes(
      "app",
      rollback("app"),
      call("override", { service: "app", environment: { MODE: "safe" }, why: "It wants that." }),
    );
    const project = await stack(lab, { app: real(image, { environment: { MODE: "fast" } }) }, { script, healthy: [] });
    expect(await asked(project)).toContain("a new value");
    await project.daemon.idle();
    expect(project.claude.results().join()).toContain("app has never been seen healthy");
    expect(await project.daemon.list("approvals")).toMatchObject([{ effect: "environment MODE: fast → safe" }]);
    expect(await project.changes()).toEqual([]);
    await lab.cli("approve", "1");
    await expect.poll(project.page).toBe("1.0");
  });

  test("when the checkout has no Git history", async ({ lab, expect }) => {
    const project = await nginx(lab, { git: false });
    project.edit("site.conf", "listen 80;", "lisen 80;");
    await project.compose("restart", "web");
    expect(await asked(project)).toContain("no Git history");
  });
});
