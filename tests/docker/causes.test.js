// Proxies, stacks, shares and jobs, on a real engine. tests/drills/causes.test.js has those that take minutes.
import { describe } from "vitest";
import { block, docker, test, until, WEB } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { software } from "../lab/software.js";
import { real, stack } from "../lab/stack.js";

const behind = (more) => ({ ports: undefined, network_mode: undefined, ...more });
const probesOf = async (daemon, name) => (await daemon.get(`services/${name}`)).probes;
const openIn = async (daemon) => (await daemon.list("incidents?status=open")).map(({ service }) => service);

describe.skipIf(lacks("docker", "apprise", "nginx"))("one cause, one message", () => {
  test("a route is its app's, unless the app answers; and an app that sleeps is left asleep", async ({
    lab,
    expect,
  }) => {
    const paths = ["wiki", "lazy"].map((name) => `location /${name}/ { proxy_pass http://${name}/; }`).join("\n");
    const site = `server { listen 80;\nlocation / { proxy_pass http://blog:80; proxy_connect_timeout 1s; }\n${paths} }`;
    const proxy = real(await software("nginx"), {
      command: ["sh", "-c", "until nginx -tq; do sleep 1; done; exec nginx"],
      volumes: ["./site.conf:/etc/nginx/conf.d/site.conf:ro"],
    });
    const lazy = behind({
      labels: ["sablier.enable=true"],
      command: ["sh", "-c", `[ -e /broken ] && exit 3; ${WEB} -v`],
    });
    const project = await stack(
      lab,
      { proxy, blog: behind(), wiki: behind(), lazy },
      {
        files: { "site.conf": site },
        healthy: ["blog"],
        git: false,
        notes: block("action", { name: "kick", service: "wiki", restart: true, auto: true }),
        env: { CLAUDEOPS_INSIDE_PROBES: "yes", CLAUDEOPS_PROBE_INTERVAL: "1" },
      },
    );
    const { daemon, inbox } = project;
    const passing = async (name) => (await probesOf(daemon, name)).filter(({ status }) => status === "healthy").length;
    await until(async () => (await passing("wiki")) === 3 && (await passing("blog")) === 3);

    await project.kill("blog");
    await project.message(/^blog is down/);
    // The manifest gives the proxy an address that leads to the blog.
    await expect.poll(() => daemon.list("incidents")).toMatchObject([{ service: "blog", affected: ["proxy"] }]);
    await project.compose("start", "blog");
    await project.message(/^blog is back/);

    await project.compose("stop", "lazy");
    const startedAt = await project.startedAt("wiki");
    project.edit("site.conf", "http://wiki/", "http://wiki:81/");
    project.edit("site.conf", "http://lazy/", "http://127.0.0.1:9/");
    await docker("exec", await project.id("proxy"), "nginx", "-s", "reload");
    expect(await project.message(/^proxy is not passing requests on to wiki/)).toMatch(
      /site\.conf[\s\S]*502[\s\S]*wiki answers/,
    );
    expect([await openIn(daemon), await project.startedAt("wiki")]).toEqual([["proxy"], startedAt]);

    expect(inbox.titles().join()).not.toContain("lazy");
    expect(await docker("logs", await project.id("proxy"))).not.toContain("GET /lazy");
    await docker("cp", lab.path("state/address"), `${await project.id("lazy")}:/broken`);
    await project.compose("start", "lazy");
    expect(await project.message(/^lazy is down/)).toContain("exited with code 3");
  });

  test("a stack is stopped, silenced and started as one, and its job goes by its latest run", async ({
    lab,
    expect,
  }) => {
    const healthcheck = { test: ["CMD", "test", "-e", "/www/index.html"], interval: "1s" };
    const project = await stack(
      lab,
      {
        web: { network_mode: undefined, depends_on: ["db"], restart: "unless-stopped" },
        db: behind({ healthcheck, restart: "unless-stopped" }),
        backup: behind({ command: ["true"] }),
      },
      { healthy: ["web", "db"], git: false, stopGrace: "4s" },
    );
    const { daemon, inbox } = project;
    await project.compose("run", "--rm", "-T", "web", "false").catch(() => {});
    await project.compose("run", "--rm", "-T", "backup", "sh", "-c", "exit 7").catch(() => {});
    expect(await project.message(/^backup is failing/)).toMatch(/its latest run, at .*, exited with code 7/);
    await project.compose("rm", "-f", "backup");
    await daemon.stop();
    await project.start();
    await project.daemon.watchFor(8);
    expect(await openIn(project.daemon)).toEqual(["backup"]);
    expect((await lab.cli("ack", lab.id)).stdout).toContain("(backup) is yours");
    await project.compose("run", "--rm", "-T", "backup");
    await project.message(/^backup recovered/);

    await project.compose("down");
    expect(await project.message(new RegExp(`^${lab.id} was stopped$`))).toMatch(
      /Not running: (db and web|web and db)/,
    );
    expect((await lab.cli("approve", "1")).stdout).toContain("done: start db and web, in this order");
    await project.message(new RegExp(`^${lab.id} is running again`));
    const [db, web] = [await project.inspect("db"), await project.inspect("web")];
    expect(Date.parse(web.State.StartedAt)).toBeGreaterThan(Date.parse(db.State.Health.Log[0].End));
    expect(inbox.titles()).toHaveLength(4);

    expect((await lab.cli("check", "--json", lab.id)).json().services).toHaveLength(3);
    expect((await lab.cli("silence", lab.id, "--for", "1h")).stdout).toContain(`The stack ${lab.id} is silenced`);
    expect(await (await project.daemon.request("GET", `/stacks/${lab.id}`)).text()).toMatch(
      /Silenced until[\s\S]*backup/,
    );
    expect([await project.daemon.status("web"), (await lab.cli("silence", lab.id, "--end")).code]).toEqual([
      "silenced",
      0,
    ]);
  });
});
