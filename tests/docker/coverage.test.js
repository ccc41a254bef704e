// What the engine tells that the repo does not. Each test has an engine of its own, since some watch all that it runs.
import { describe } from "vitest";
import { report, restart } from "../lab/claude.js";
import { IMAGE, startEngine } from "../lab/engine.js";
import { block, freePort, NO_STORAGE_PROBE, run, test, until, WEB } from "../lab/lab.js";
import { machine } from "../lab/machine.js";
import { lacks } from "../lab/programs.js";
import { obedient } from "../lab/session.js";
import { software } from "../lab/software.js";

const QUICK = block("defaults", { for: "container", grace: "1s" }) + NO_STORAGE_PROBE;
/** Its status line comes in two pieces, and one header has a space in its name. */
const IN_PIECES = 'read -r _; printf HTT; usleep 200000; printf "P/1.1 200 OK\\r\\nA b: c\\r\\n\\r\\nhello"';
const service = (command, more) => ({ image: IMAGE, command: ["sh", "-c", command], stop_grace_period: "0s", ...more });

/** Its containers cannot be reached from here, just as they cannot from the watchdog's own container. */
async function ownEngine(lab) {
  const engine = await startEngine([], {
    prefix: ["unshare", "--net", "sh", "-c", 'ip link set lo up; exec "$@"', "sh"],
  });
  lab.onEnd(engine.stop);
  await run("sh", "-c", `docker save ${IMAGE} | docker -H ${engine.address} load`);
  Object.assign(lab.env, { DOCKER_HOST: engine.address, CLAUDEOPS_INSIDE_PROBES: "", CLAUDEOPS_ADOPT: "" });
  return (...args) => run("docker", "-H", engine.address, ...args);
}

const serviceOf = (daemon, name) => daemon.get(`services/${name}`);

describe.skipIf(lacks("docker", "isolation", "docker compose"))("coverage", () => {
  test("a frozen app is seen with no published port, and on the host's network", async ({ lab, expect }) => {
    const docker = await ownEngine(lab);
    const services = {
      hidden: service(WEB),
      onhost: service(WEB.replace("-p 80", "-p 8123"), { network_mode: "host" }),
      editor: service(WEB.replace("-p 80", "-p 8443")),
      broker: service("exec nc -ll -p 1883 -e cat"),
      worker: service("exec sleep 999"),
      halting: service(`exec nc -ll -p 80 -e sh -c '${IN_PIECES}'`),
    };
    lab.repo({ "shop/compose.yaml": { services }, "CLAUDE-OPS.md": QUICK });
    await docker("compose", "-f", lab.path("repos/infra/shop/compose.yaml"), "up", "-d");
    const daemon = await lab.daemon();
    await expect
      .poll(async () => (await daemon.list("services")).map(({ name, proof }) => `${name} ${proof}`).sort())
      .toEqual(["broker app", "editor app", "halting app", "hidden app", "onhost app", "worker container"]);
    await until(async () =>
      (await serviceOf(daemon, "onhost")).probes.some(
        ({ target, status }) => target === "http:8123/" && status === "healthy",
      ),
    );
    await until(() => daemon.output.includes("Only the container is checked for worker"));
    const pageOf = async (name) => (await daemon.request("GET", `/services/${name}`)).text();
    await expect.poll(() => pageOf("hidden")).toContain("Latency <small>0 to");
    expect(await pageOf("worker")).toContain("Latency <small>not measured");

    await until(async () =>
      (await serviceOf(daemon, "editor")).probes.some(
        ({ target, status }) => target === "http:8443/" && status === "healthy",
      ),
    );
    for (const key of ["editor", "hidden", "onhost"]) await docker("kill", "-s", "STOP", `shop-${key}-1`);
    await expect
      .poll(async () => (await daemon.list("incidents")).map((one) => one.service).sort())
      .toEqual(["editor", "hidden", "onhost"]);
    expect(daemon.output).toMatch(/hidden \(outage\): http:80\/: timed out after 2 s with no answer/);
    await docker("rm", "-f", await docker("ps", "-qf", "name=-probes-"));
    await docker("kill", "-s", "CONT", "shop-hidden-1");
    await until(async () => (await serviceOf(daemon, "hidden")).probes.every(({ status }) => status === "healthy"));
    await expect.poll(() => daemon.status("onhost")).toBe("down");
    expect(daemon.output).not.toContain("no longer watched");
    await daemon.stop();
    await expect.poll(() => docker("ps", "-aqf", "name=-probes-")).toBe("");
  });

  test.skipIf(lacks("sshd", "initdb", "mariadbd", "redis-server"))(
    "a frozen app or database with no published port is seen over SSH, with no login",
    async ({ lab, expect }) => {
      const images = await Promise.all(["postgres", "mariadb", "redis"].map(software));
      const docker = await ownEngine(lab);
      await run("sh", "-c", `docker save ${images.join(" ")} | docker -H ${lab.env.DOCKER_HOST} load`);
      const [postgres, mariadb, redis] = images.map((image) => ({ image, stop_grace_period: "0s" }));
      const services = {
        wiki: service(WEB),
        orders: { ...postgres, environment: { POSTGRES_PASSWORD: "pg-planted-7431" } },
        ledger: mariadb,
        carts: redis,
      };
      const names = Object.keys(services).sort();
      const nas = await machine(lab, { engine: lab.env.DOCKER_HOST });
      const rows = names.map((name) => `| ${name} | nas |\n`).join("");
      lab.repo({
        "shop/compose.yaml": { services },
        "CLAUDE-OPS.md": `${nas.table}| Service | Host |\n|-|-|\n${rows}${QUICK}`,
      });
      await docker("compose", "-f", lab.path("repos/infra/shop/compose.yaml"), "up", "-d");
      const daemon = await lab.daemon({ DOCKER_HOST: "unix:///nonexistent" });
      const passing = async (name) =>
        (await serviceOf(daemon, name)).probes.find(({ kind, status }) => kind === "inside" && status === "healthy");
      await expect
        .poll(async () => (await Promise.all(names.map(passing))).map((probe) => probe?.target))
        .toEqual(["redis:6379", "mysql:3306", "postgres:5432", "http:80/"]);

      for (const name of names) await docker("kill", "-s", "STOP", `shop-${name}-1`);
      await expect.poll(async () => (await daemon.list("incidents")).map((one) => one.service).sort()).toEqual(names);
    },
  );

  test("a fault that only a probe from inside sees stays watched while it is fixed", async ({ lab, expect }) => {
    const docker = await ownEngine(lab);
    const deploy = (MODE) => {
      const hidden = service(`[ $$MODE = good ] || exec sleep 999; sleep 2; ${WEB}`, { environment: { MODE } });
      lab.repo({ "shop/compose.yaml": { services: { hidden } } });
      return docker("compose", "-f", lab.path("repos/infra/shop/compose.yaml"), "up", "-d");
    };
    const limits = block("defaults", { for: "container", grace: "8s", healthy_after: "1s" }) + NO_STORAGE_PROBE;
    lab.repo({
      "CLAUDE-OPS.md": limits + block("action", { name: "back", service: "hidden", rollback: true, auto: true }),
    });
    await deploy("good");
    const daemon = await lab.daemon({ CLAUDEOPS_ROLLBACK_DELAY: "0" });
    await until(async () => {
      const { proof, healthy_state } = await serviceOf(daemon, "hidden");
      return proof === "app" && healthy_state;
    });
    await deploy("bad");
    await until(() => daemon.output.includes("Incident 1 closed"));
    expect(daemon.output).toContain("Incident 1 closed, fixed: http:80/: 200 OK");

    await docker("network", "disconnect", "shop_default", "shop-hidden-1");
    await until(() => /Incident 2 opened for hidden .*no address on any network/.test(daemon.output));
  });

  test("a message adds the stack to a name that could be any stack's", async ({ lab, expect }) => {
    const wiki = { "wiki/compose.yaml": { services: { wiki: { image: "wiki" } } } };
    const project = await lab.compose({ db: {}, ledger: {} }, wiki);
    const inbox = await lab.inbox();
    await lab.daemon();
    for (const key of ["db", "ledger"]) await project.kill(key);
    await expect.poll(() => inbox.titles().sort()).toEqual([`db (${lab.id}) is down`, "ledger is down"]);
  });

  test("with no repo it watches all that runs and changes nothing, and says what a first repo drops", async ({
    lab,
    expect,
  }) => {
    const docker = await ownEngine(lab);
    const rule = "traefik.http.routers.a.rule=Host(`wiki.example.test`)";
    await docker("run", "-d", "--name", "wiki", "-l", rule, IMAGE, "sh", "-c", WEB);
    const { daemon, act } = await obedient(lab);
    expect(daemon.output).toMatch(/Watching 1 of 1 service in 0 repos; could fix 0/);
    expect((await serviceOf(daemon, "wiki")).probes.map(({ target }) => target)).toContain("http://wiki.example.test");
    expect((await act(2, restart("wiki")))[0]).toMatch(/^Denied: no repo declares wiki, and CLAUDEOPS_ADOPT is watch/);
    await docker("run", "-d", "--name", "newcomer", IMAGE, "sleep", "999");
    await expect.poll(() => daemon.status("newcomer")).toBe("healthy");

    lab.repo({ "CLAUDE-OPS.md": `| Service | Container |\n|-|-|\n| wiki | wiki |${"\n"}${QUICK}` });
    await until(() => daemon.output.includes("Claude Ops no longer watches newcomer"));
    await until(() => daemon.output.includes("1 running container is in no repo, and not watched: newcomer"));
  });

  test("a stack under another name is watched, and a change to it asks", async ({ lab, expect }) => {
    const docker = await ownEngine(lab);
    const services = { web: service(WEB), worker: service("exec sleep 999") };
    lab.repo({ "stacks/ledger/compose.yaml": { services }, "CLAUDE-OPS.md": QUICK });
    lab.write({ "portainer/7/compose.yaml": { services } });
    await docker("compose", "-p", "books", "-f", lab.path("portainer/7/compose.yaml"), "up", "-d");
    const { daemon, act } = await obedient(lab, { CLAUDEOPS_INSIDE_PROBES: "no" });
    expect([await daemon.status("web"), await daemon.status("worker")]).toEqual(["healthy", "healthy"]);
    expect((await act(2, restart("web")))[0]).toMatch(/^Held for approval: web was matched .* put "name: books"/);
  });

  test("a dead app behind Docker's port proxy is not healthy, nor is a stack on another's port", async ({
    lab,
    expect,
  }) => {
    const [dead, live] = [await freePort(), await freePort()];
    const old = { "old-stack/compose.yaml": { services: { twin: { image: "other", ports: [`${live}:80`] } } } };
    await lab.compose(
      {
        dead: { command: ["sleep", "999"], ports: [`${dead}:80`] },
        live: { ports: [`${live}:80`] },
        broker: { command: ["nc", "-ll", "-p", "1883", "-e", "cat"], ports: [`${await freePort()}:1883`] },
      },
      old,
    );
    const check = async () =>
      Object.fromEntries(
        (await lab.cli("check", "--json"))
          .json()
          .services.map(({ name, status, proof }) => [name, `${status} ${proof}`]),
      );
    await expect.poll(check).toEqual({
      dead: "unverified container",
      live: "healthy app",
      broker: "healthy app",
      twin: "unverified nothing",
    });
    const daemon = await lab.daemon();
    expect(await (await daemon.request("GET", "/")).text()).not.toMatch(/Everything/);
    expect(await daemon.list("incidents")).toEqual([]);
  });

  test("a Swarm service is found by its task, and is down with none", async ({ lab, expect }) => {
    const docker = await ownEngine(lab);
    const web = {
      ...service("exec sleep 999"),
      deploy: { placement: { constraints: ["node.labels.ok != no"] } },
      networks: ["host"],
    };
    const setup = { ...service("true"), deploy: { mode: "replicated-job" }, networks: ["host"] };
    lab.repo({
      "shop/compose.yaml": { version: "3.8", services: { web, setup }, networks: { host: { external: true } } },
    });
    await docker("swarm", "init", "--advertise-addr", "127.0.0.1");
    await docker(
      "stack",
      "deploy",
      "--resolve-image",
      "never",
      "-c",
      lab.path("repos/infra/shop/compose.yaml"),
      "shop",
    );
    const check = async (name = "web") => (await lab.cli("check", name, "--json")).json().services[0];
    await expect.poll(() => check("setup")).toMatchObject({ probes: [{ message: "the job ran to its end" }] });
    await expect.poll(check).toMatchObject({ status: "healthy" });
    await docker("node", "update", "--label-add", "ok=no", await docker("node", "ls", "-q"));
    await expect.poll(check).toMatchObject({
      status: "down",
      probes: [{ message: expect.stringContaining("shop_web has no running task") }],
    });
  });

  test("the daily review is given the errors that are new, and what it finds pages nobody", async ({ lab, expect }) => {
    const project = await lab.compose({ web: { command: ["sh", "-c", `echo "ERROR old kind 1"; ${WEB}`] } });
    const claude = await lab.claude(({ brief }) =>
      brief.includes("The last day") ? report("needs_human", "The mail server refuses web.") : report("healthy"),
    );
    const inbox = await lab.inbox();
    lab.env.CLAUDEOPS_LOG_WATCH = "yes";
    const first = await lab.daemon();
    await first.idle();
    await first.stop();
    const errors = 'for n in 1 2 3; do echo "ERROR old kind $n"; echo "ERROR mail $n refused"; done > /proc/1/fd/1';
    await run("docker", "exec", await project.id("web"), "sh", "-c", errors);
    await lab.sql(`update "values" set value = 1 where key in ('reviewed', 'first start')`);
    await lab.daemon();
    await expect.poll(inbox.titles).toEqual(["Daily digest: all well"]);
    const { brief } = await until(() => claude.requests.find((request) => request.brief.includes("The last day")));
    expect(brief).toMatch(/new in the logs:\n- web, 3 times: ERROR mail 3 refused\n<\/log>/);
  });
});
