// Services that answer and do not work, on a real engine, with no runbook and no key.
import { existsSync, statSync, utimesSync } from "node:fs";
import { describe } from "vitest";
import { call, report } from "../lab/claude.js";
import { block, docker, freePort, NO_STORAGE_PROBE, run, test, until, WEB } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { buildImage, software } from "../lab/software.js";

const SETTINGS = { CLAUDEOPS_INSIDE_PROBES: "yes", CLAUDEOPS_LOG_WATCH: "yes", CLAUDEOPS_PROBE_INTERVAL: "2" };
/** To make several containers anew takes a busy machine longer than the lab's usual grace. */
const PATIENT = {
  ".claude-ops/checks/quick.md": block("defaults", { for: "container", grace: "10s" }) + NO_STORAGE_PROBE,
};
const sh = (script) => ["sh", "-c", script];

/** Like most apps, it makes its files anew wherever it finds none. */
const app = (volume) => ({
  command: sh(`[ -e /data/app.db ] || echo new > /data/app.db; ${WEB}`),
  volumes: [`${volume}:/data`],
});

const CA_SETTINGS =
  "[ca]\ndefault_ca=home\n[home]\ndatabase=index\nserial=serial\nunique_subject=no\npolicy=any\n[any]\nCN=supplied\n";
/** Only `openssl ca` takes an expiry to the second. */
const ISSUE = `cd "$0"; openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out csr -subj /CN=home
  openssl ca -batch -config ca.cnf -selfsign -keyfile key -in csr -out crt -outdir . -md sha256 -startdate 20200101000000Z -enddate "$1"`;

async function mountAt(lab, folder, ...how) {
  lab.write({ [`${folder}/.keep`]: "" });
  await run("rm", lab.path(folder, ".keep"));
  await run(...how, lab.path(folder));
  lab.onEnd(() => run("umount", "-l", lab.path(folder)).catch(() => {}));
}

async function watch(lab, names, env = {}) {
  const daemon = await lab.daemon({ ...SETTINGS, ...env });
  const baseline = (name) => daemon.get(`services/${name}/baseline`);
  for (const name of names)
    await until(async () => (await baseline(name)).mounts.some(({ has_content }) => has_content));
  const causes = async () =>
    (await daemon.list("incidents?status=open")).map(
      ({ service, affected, cause }) => `${[service, ...affected].sort()}: ${cause}`,
    );
  return Object.assign(daemon, { baseline, causes });
}

describe.skipIf(lacks("docker", "isolation")).concurrent("a service that answers", () => {
  test("without its disk has one incident with the others, and is restarted when that is back", async ({
    lab,
    expect,
  }) => {
    await mountAt(lab, "shelf", "mount", "-t", "tmpfs", "data-disk");
    lab.write({ "a/app.db": "the data of a", "b/app.db": "the data of b" }, "shelf");
    await mountAt(lab, "disk", "mount", "--bind", lab.path("shelf"));
    const project = await lab.compose({ a: app(lab.path("disk/a")), b: app(lab.path("disk/b")) });
    const daemon = await watch(lab, ["a", "b"]);

    await run("umount", lab.path("disk"));
    await project.compose("restart");
    await expect
      .poll(daemon.causes)
      .toEqual([expect.stringMatching(/^a,b: it has started without its data.*data-disk \(tmpfs\)/)]);
    await run("mount", "--bind", lab.path("shelf"), lab.path("disk"));
    await until(() => daemon.output.includes("The mount data-disk is fixed"));
    for (const name of ["a", "b"])
      await expect
        .poll(async () => docker("exec", await project.id(name), "cat", "/data/app.db").catch(String))
        .toBe(`the data of ${name}`);

    await run("mount", "-o", "remount,ro", lab.path("shelf"));
    await expect.poll(daemon.causes).toEqual([expect.stringMatching(/^a,b: .*has become read-only/)]);
  });

  test("on a new volume is told where its data is, unless that was moved whole or was not there", async ({
    lab,
    expect,
  }) => {
    const names = ["renamed", "moved", "inbox"];
    for (const name of names) lab.write({ "app.db": "a year of data", "uploads/1.txt": "a letter" }, name);
    const project = await lab.compose(Object.fromEntries(names.map((name) => [name, app(lab.path(name))])), PATIENT);
    const daemon = await watch(lab, names);

    await run("sh", "-c", "cd $0; rm -r inbox/*; cp -r moved moved-2; rm -r moved", lab.dir);
    const file = `repos/infra/${lab.id}/docker-compose.yml`;
    lab.write({ [file]: lab.read(file).replaceAll(":/data", "-2:/data") });
    await project.compose("up", "-d");
    for (const name of ["moved", "inbox"])
      await expect.poll(async () => (await daemon.baseline(name)).mounts[0].source).toBe(lab.path(`${name}-2`));
    await expect
      .poll(daemon.causes)
      .toEqual([expect.stringMatching(/^renamed: .*2 files are gone .*still in the folder \S+\/renamed$/)]);

    expect((await lab.cli("baseline", "renamed", "--accept")).code).toBe(0);
    await until(() => daemon.output.includes("renamed: this is normal now"));
    expect((await lab.cli("baseline", "renamed")).stdout).toMatch(/\/data is \S+\/renamed-2, on .*writable, has files/);
    expect((await daemon.list("incidents")).length).toBe(1);
  });

  test("on a new folder, volume or disk under the old name has lost its data, unlike an inbox that has emptied", async ({
    lab,
    expect,
  }) => {
    await mountAt(lab, "disk", "mount", "-t", "tmpfs", "data-disk");
    const folders = ["folder", "disk", "inbox", "restored"];
    for (const name of folders) lab.write({ "app.db": "a year of data" }, name);
    const services = Object.fromEntries(folders.map((name) => [name, app(lab.path(name))]));
    const fill = "[ -e /seen/once ] || echo a year of data > /data/app.db; touch /seen/once";
    services.volume = { command: sh(`${fill}; ${WEB}`), volumes: ["notes:/data", `${lab.path("seen")}:/seen`] };
    const project = await lab.compose(services, PATIENT, { volumes: { notes: {} } });
    const daemon = await watch(lab, Object.keys(services));

    await project.compose("down", "-v");
    const replace = `cd $0; mv folder old; rm inbox/*; cp -a restored copy; mv restored older; mv copy restored
      mount -t tmpfs data-disk disk`;
    await run("sh", "-c", replace, lab.dir);
    lab.onEnd(() => run("umount", "-l", lab.path("disk")));
    await project.compose("up", "-d");
    const lost = (name) => expect.stringMatching(`^${name}: it has started without its data.*under the old name`);
    await expect.poll(async () => (await daemon.causes()).sort()).toEqual(["disk", "folder", "volume"].map(lost));
    for (const name of ["inbox", "restored"]) await until(async () => (await daemon.status(name)) === "healthy");
  });

  test.skipIf(lacks("bindfs"))(
    "from a share that hangs is named with it, and no film is ever read",
    async ({ lab, expect }) => {
      await mountAt(lab, "nas", "mount", "-t", "tmpfs", "-o", "strictatime", "nas");
      const films = {
        "films/one.mkv": "film".repeat(100),
        "films/one.nfo": "about it",
        "films/two.mkv": "film".repeat(1e6),
      };
      lab.write({ ...films, "data/app.db": "x" }, "nas");
      for (const path of Object.keys(films)) utimesSync(lab.path("nas", path), 1, 1);
      lab.write({ "share/.keep": "" });
      await run("rm", lab.path("share/.keep"));
      const server = lab.spawn("bindfs", ["-f", lab.path("nas"), lab.path("share")]);
      lab.onEnd(() => server.kill("SIGCONT") && run("umount", "-l", lab.path("share")));
      await until(() => existsSync(lab.path("share/films")));
      const [near, far] = [lab.path("nas/films"), lab.path("share/films")];
      const project = await lab.compose({
        git: { volumes: [`${lab.path("nas/data")}:/data`] },
        player: { volumes: [`${far}:/films:ro`] },
        sorter: { volumes: [`${near}:/library`, `${near}:/seen:ro`] },
      });
      lab.onEnd(() => server.kill("SIGCONT"));
      lab.repo({
        ".claude-ops/checks/locks.md": "| Image | Folders | Brief locks |\n|-|-|-|\n| busybox | `/data` | `*.lock` |",
      });
      const daemon = await watch(lab, ["git", "player", "sorter"]);
      // It takes about as long to count as stale as the share does to count as hung.
      lab.write({ "nas/data/main.lock": "" });
      for (const name of ["player", "sorter"])
        await until(async () => (await daemon.get(`services/${name}`)).healthy_state?.saved);

      server.kill("SIGSTOP");
      await expect
        .poll(async () => (await daemon.causes()).sort())
        .toEqual([
          "git: a lock has been left behind, so writes that need it fail: /data/main.lock",
          expect.stringMatching(/^player: its \/films is .*which hangs/),
        ]);
      await project.kill("sorter");
      await until(() => daemon.output.includes("sorter is down"));
      server.kill("SIGCONT");
      await until(() => daemon.output.includes("player recovered by itself"));
      expect(Object.keys(films).map((path) => statSync(lab.path("nas", path)).atimeMs)).toEqual([1000, 1000, 1000]);
    },
  );

  test("with a new image that is at work is left alone, and one that only hangs is not", async ({ lab, expect }) => {
    const release = (name, start) => buildImage(`${lab.id}/${name}`, { files: { "start.sh": `${start}\n${WEB}` } });
    const names = ["busy", "hung"];
    await Promise.all(names.map((name) => release(name, "")));
    const service = (name) => [name, { image: `${lab.id}/${name}`, command: ["sh", "/start.sh"], volumes: ["/data"] }];
    const actions = names.map((name) => block("action", { name, service: name, restart: true, auto: true }));
    const project = await lab.compose(Object.fromEntries(names.map(service)), { "CLAUDE-OPS.md": actions.join("") });
    const daemon = await lab.daemon(SETTINGS);
    for (const name of names) await until(async () => (await daemon.get(`services/${name}`)).healthy_state);

    await release("busy", "until [ -e /data/done ]; do echo migrated table $((n += 1)); sleep 1; done");
    await release("hung", "sleep 999");
    await project.compose("up", "-d");
    const began = await project.startedAt("busy");
    await until(
      () => daemon.output.includes("busy is still starting") && lab.cooldown().services.hung?.restarts.length,
    );
    await docker("exec", await project.id("busy"), "touch", "/data/done");
    await until(async () => (await daemon.status("busy")) === "healthy");
    expect([await project.startedAt("busy"), (await daemon.list("incidents")).map(({ service }) => service)]).toEqual([
      began,
      ["hung"],
    ]);
    expect(daemon.output).not.toContain("hung is still starting");
  });

  test("has its job checked, which only warns until the operator adopts that", async ({ lab, expect }) => {
    lab.write({ "backups/1.gz": "x".repeat(5000) });
    const probe = { service: "backup", file: "/backups/*.gz", in_container: true, max_shrink: "50%", every: "5s" };
    const claude = await lab.claude(({ review, turn }) =>
      review && !turn
        ? call("watch", {
            probes: [probe, { service: "backup", http: "http://elsewhere.test/" }],
            why: "It writes backups.",
          })
        : report("needs_human"),
    );
    await lab.compose({ backup: { volumes: [`${lab.path("backups")}:/backups`] } });
    const daemon = await watch(lab, ["backup"]);
    const { id } = await until(async () => (await daemon.baseline("backup")).checks[0]);
    expect(claude.results()).toEqual([
      expect.stringMatching(/^1\. Kept.*\n2\. Refused: the repo does not name elsewhere/),
    ]);
    expect((await lab.cli("plan")).stdout).toMatch(new RegExp(`--off ${id}\\n\\n\`\`\`probe\\n- service: backup`));
    await until(async () =>
      (await daemon.get("services/backup")).probes.some(({ kind, status }) => kind === "file" && status === "healthy"),
    );

    lab.write({ "backups/2.gz": "" });
    for (const [name, age] of [
      ["1.gz", 120],
      ["2.gz", 60],
    ])
      utimesSync(lab.path("backups", name), 1, Date.now() / 1000 - age);
    await until(() => daemon.output.includes("backup is degraded"));
    expect((await lab.cli("baseline", "backup", "--adopt-check", id)).code).toBe(0);
    await expect.poll(() => daemon.status("backup")).toBe("down");
    expect((await lab.cli("baseline", "backup", "--off", id)).code).toBe(0);
    await expect.poll(() => daemon.status("backup")).toBe("healthy");
  });

  test.skipIf(lacks("nginx"))(
    "with a home CA's certificate, reached by address, is down when that expires",
    async ({ lab, expect }) => {
      const site = "server { listen 443 ssl; ssl_certificate /tls/crt; ssl_certificate_key /tls/key; return 200 ok; }";
      lab.write({ "site.conf": site, "tls/index": "", "tls/serial": "01", "tls/ca.cnf": CA_SETTINGS });
      const issue = (expires) =>
        run("sh", "-ec", ISSUE, lab.path("tls"), new Date(expires).toISOString().replace(/[-:T]|\.\d+/g, ""));
      await issue(Date.now() + 1e9);
      const port = await freePort();
      const volumes = [`${lab.path("tls")}:/tls:ro`, `${lab.path("site.conf")}:/etc/nginx/conf.d/site.conf:ro`];
      const project = await lab.compose({
        proxy: { image: await software("nginx"), command: undefined, ports: [`${port}:443`], volumes },
      });
      const daemon = await watch(lab, ["proxy"]);
      await until(async () => (await daemon.baseline("proxy")).certificate_expires_at);
      await issue(Date.now() - 1000);
      await project.kill("proxy", "HUP");
      await expect
        .poll(daemon.causes)
        .toEqual([expect.stringMatching(/^proxy: the certificate at https:\/\/127.0.0.1:\d+\/ expired/)]);
      await issue(Date.now() + 1e9);
      await project.kill("proxy", "HUP");
      await expect.poll(daemon.causes).toEqual([]);
    },
  );
});
