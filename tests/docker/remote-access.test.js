// The recipes of docs/remote-access.md are taken from that page.
import { readFileSync } from "node:fs";
import { describe } from "vitest";
import { browse } from "../lab/browser.js";
import { accepts, freePort, ROOT, run, test, until } from "../lab/lab.js";
import { machine } from "../lab/machine.js";
import { outage } from "../lab/outage.js";
import { lacks } from "../lab/programs.js";

const recipe = (language, start) =>
  new RegExp(`\`\`\`${language}\n(${start}[^\`]*)\n\`\`\``).exec(
    readFileSync(`${ROOT}docs/remote-access.md`, "utf8"),
  )[1];

async function behindNginx(lab) {
  const [port, own] = [await freePort(), await freePort()];
  const location = recipe("nginx", "location").replace("8080", own);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((kind) => `${kind}_temp_path ${lab.dir};`)
    .join("");
  lab.write({
    "nginx.conf": `daemon off; pid ${lab.path("nginx.pid")}; events {} http { access_log off; ${temporary} server { listen 127.0.0.9:${port}; ${location} } }`,
  });
  lab.spawn("nginx", ["-e", "stderr", "-c", lab.path("nginx.conf")]);
  await until(() => accepts(port, "127.0.0.9"));
  Object.assign(lab.env, { CLAUDEOPS_DASHBOARD_PORT: String(own), CLAUDEOPS_PUBLIC_URL: `http://127.0.0.9:${port}` });
}

describe.skipIf(lacks("apprise", "chromium", "nginx", "docker", "docker compose", "sshd"))(
  "from another machine",
  () => {
    test("a signed link needs no sign-in, and only its button changes anything", async ({ lab, expect }) => {
      await behindNginx(lab);
      const inbox = await lab.inbox();
      const { isMended } = await outage(lab);
      const daemon = await lab.daemon();
      const { message } = await until(() => inbox.messages().find(({ title }) => /approval wanted/.test(title)));
      const link = message.split("\n").at(-1);
      expect((await fetch(link)).status).toBe(200);
      expect((await fetch(link.replaceAll(".1.", ".2."))).status).toBe(404);
      expect((await fetch(link, { method: "POST", body: new URLSearchParams({ tap: "approve.1" }) })).status).toBe(400);
      expect([isMended(), (await daemon.list("approvals"))[0].status]).toEqual([false, "pending"]);

      const { page, errors } = await browse(lab, { viewport: { width: 390, height: 700 } });
      const signedIn = await fetch(link, { headers: { authorization: `Bearer ${daemon.token}` } });
      expect(await signedIn.text()).toMatch(/See the whole incident<\/a><\/p>/);
      await page.goto(link);
      await page.getByText("See the whole incident (needs a sign-in)").waitFor();
      await page.getByRole("button", { name: "Approve" }).click();
      await page.getByText("It ran, and paperless is back.").waitFor();
      expect([await page.getByRole("button").count(), errors]).toEqual([0, []]);
      expect((await daemon.list("approvals"))[0]).toMatchObject({ always: false, outcome: "recovered" });
    });

    test("behind a proxy it signs in, can be installed, and asks before an approval for always", async ({
      lab,
      expect,
    }) => {
      await behindNginx(lab);
      await outage(lab);
      const daemon = await lab.daemon();
      const { stdout, stderr } = await lab.cli("login");
      expect(stderr).toMatch(/([█▀▄ ]{30,}\n){15}/);
      const { page, errors } = await browse(lab);
      await page.goto(stdout.trim());
      const session = await page.context().newCDPSession(page);
      const { errors: faults, data } = await session.send("Page.getAppManifest");
      const { installabilityErrors } = await session.send("Page.getInstallabilityErrors");
      expect([faults, JSON.parse(data).display]).toEqual([[], "standalone"]);
      expect(installabilityErrors.filter(({ errorId }) => errorId !== "in-incognito")).toEqual([]);

      await page.getByText("Always allow this…").click();
      expect((await daemon.list("approvals"))[0].status).toBe("pending");
      await page.getByRole("button", { name: "Yes, always allow it" }).click();
      await page.getByText("It ran, and paperless is back.").waitFor();
      expect([(await daemon.list("approvals"))[0].always, errors]).toEqual([true, []]);
    });

    test("an SSH tunnel reaches it", async ({ lab, expect }) => {
      const [nas, daemon, port] = [await machine(lab), await lab.daemon(), await freePort()];
      const [, ...args] = recipe("sh", "ssh")
        .replace("8080:127.0.0.1:8080", `${port}:${daemon.url.slice(7)}`)
        .replace("you@nas", `ops@${nas.address}`)
        .split(" ");
      const trust = ["-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null"];
      lab.spawn("ssh", [
        "-F",
        "none",
        ...trust,
        "-i",
        lab.path("home/.ssh/id_ed25519"),
        "-p",
        String(nas.port),
        ...args,
      ]);
      await until(() => accepts(port));
      const link = (await lab.cli("login")).stdout.trim().replace(daemon.url, `http://127.0.0.1:${port}`);
      expect((await fetch(link, { redirect: "manual" })).headers.get("set-cookie")).toMatch(/^claudeops=/);
    });

    test("one setting moves the published port, and doctor says when a link needs it", async ({ lab, expect }) => {
      lab.write({
        "docker-compose.yaml": readFileSync(`${ROOT}docker-compose.yaml`, "utf8"),
        ".env": "CLAUDEOPS_DASHBOARD_BIND=192.0.2.7",
      });
      const { services } = JSON.parse(
        await run("docker", "compose", "--project-directory", lab.dir, "config", "--format=json"),
      );
      expect(services.watchdog.ports).toMatchObject([{ host_ip: "192.0.2.7", published: "8080" }]);
      Object.assign(lab.env, { CLAUDEOPS_DASHBOARD_PORT: "8080", CLAUDEOPS_PUBLIC_URL: "http://nas.invalid:8080" });
      expect((await lab.cli("doctor")).stdout).toMatch(
        /FAULT +Links in messages +.*open only on 127.0.0.1. Set CLAUDEOPS_DASHBOARD_HOST/,
      );
    });
  },
);
