import { existsSync, readFileSync } from "node:fs";
import { describe, expect } from "vitest";
import { browse } from "./lab/browser.js";
import { call, report } from "./lab/claude.js";
import { ROOT, test, until } from "./lab/lab.js";
import { lacks } from "./lab/programs.js";

const AXE = readFileSync(`${ROOT}node_modules/axe-core/axe.min.js`, "utf8");
const LISTS = [
  "/",
  "/incidents",
  "/approvals",
  "/sessions",
  "/repos",
  "/events",
  "/memories",
  "/cooldowns",
  "/settings",
];

/** What is wrong with each page, on a desk in the light and on a phone in the dark. */
async function faultsOf(page, daemon, paths) {
  const faults = [];
  for (const [width, colorScheme] of [
    [1280, "light"],
    [390, "dark"],
  ]) {
    await page.setViewportSize({ width, height: 800 });
    await page.emulateMedia({ colorScheme });
    for (const path of paths) {
      await page.goto(daemon.url + path);
      await page.evaluate(AXE);
      const { violations } = await page.evaluate("axe.run({ preload: false })");
      faults.push(
        ...violations
          .filter(({ impact }) => /serious|critical/.test(impact))
          .map(({ id, nodes }) => `${path} at ${width}: ${id} ${nodes[0].html}`),
      );
      if (await page.evaluate("document.documentElement.scrollWidth > innerWidth"))
        faults.push(`${path} at ${width} scrolls sideways`);
      if (await page.locator("main img, main script, main marquee").count()) faults.push(`${path} shows markup`);
    }
  }
  return faults;
}

describe.skipIf(lacks("chromium"))("the dashboard, in Chromium", () => {
  test("asks for a sign-in, and with no repos shows how to mount one", async ({ lab }) => {
    const daemon = await lab.daemon();
    const { page, errors } = await browse(lab);
    expect(await faultsOf(page, daemon, ["/repos"])).toEqual([]);
    await page.getByLabel("admin token").fill(daemon.token);
    await page.keyboard.press("Enter");
    await page.getByText("Mount the repo that you already have").waitFor();
    // The browser logs each 401 that led to the sign-in page.
    errors.length = 0;
    await page.goto(`${daemon.url}/api/docs/`);
    await page.getByText("Start a session; 409 while one runs").waitFor();
    expect([await faultsOf(page, daemon, LISTS), errors]).toEqual([[], []]);
  });

  test("follows a failure live, takes an approval, a stop and an edit, and shows markup as text", async ({ lab }) => {
    const spy = await lab.http();
    const markup = `<img src="${spy.url}/a"><marquee>x</marquee> ![b](${spy.url}/b)`;
    const site = await lab.http((_, response) =>
      response.writeHead(existsSync(lab.path("fixed")) ? 200 : site.status).end(),
    );
    const odd = "<img src=x>";
    lab.repo({
      "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| web | ${site.url} |\n| \`${odd}\` | ${site.url.replace("http", "tcp")} |`,
      "compose.yml": { services: { ghost: { image: "x", ports: ["1:80"] } } },
    });
    const fix = {
      text: markup,
      calls: [
        call("remember", { category: "behavior", observation: markup }),
        call("run_command", { argv: ["touch", lab.path("fixed")] }),
      ],
    };
    const claude = await lab.claude({
      haiku: [report("escalate", markup)],
      sonnet: [fix, report("needs_human", markup)],
    });
    const daemon = await lab.daemon();
    const { page, errors } = await browse(lab, { timezoneId: "Asia/Tokyo", locale: "en-GB" });
    await page.goto((await lab.cli("login")).stdout);
    const verdict = page.locator("h1");
    expect(await verdict.textContent()).toBe("Everything that is watched is healthy");
    const tokyo = new Date((await daemon.get("stats")).next_run).toLocaleTimeString("en-GB", {
      timeZone: "Asia/Tokyo",
    });
    expect(await page.locator(".tiles time").textContent()).toBe(tokyo);
    await page.getByLabel("Search the services").fill("we");
    site.status = 500;
    await expect.poll(() => verdict.textContent()).toBe("web is down");
    expect(await page.locator(".services li:visible a").allTextContents()).toEqual(["web"]);
    await until(async () => (await daemon.list("approvals")).length);
    await daemon.idle();
    await daemon.request("POST", "webhook", markup);
    await daemon.idle();
    const details = ["/services/web?range=90d", `/services/${encodeURIComponent(odd)}`, "/incidents/1", "/sessions/3"];
    expect(await faultsOf(page, daemon, [...LISTS, ...details])).toEqual([]);
    expect(await page.locator(".answer").textContent()).toBe(markup);

    await page.goto(`${daemon.url}/approvals#approval-1`);
    expect(existsSync(lab.path("fixed"))).toBe(false);
    await page.goto(daemon.url);
    await page.locator("#approval-1").getByRole("button", { name: "Approve" }).press("Enter");
    await expect.poll(() => verdict.textContent()).toBe("Everything that is watched is healthy");

    claude.script = () => new Promise(() => {});
    await page.getByLabel("Ask Claude").fill("Think for ever.");
    await page.getByRole("button", { name: "Run now" }).click();
    await page.getByRole("button", { name: "Stop" }).click();
    await expect.poll(() => verdict.textContent()).toMatch(/stopped$/);

    await page.goto(`${daemon.url}/memories`);
    await page.getByText("Edit").click();
    await page.locator(".memory textarea").fill("Edited by hand.");
    await page.getByRole("button", { name: "Save" }).click();
    await page.locator(".memory > p", { hasText: "Edited by hand." }).waitFor();
    expect([errors, spy.seen]).toEqual([[], []]);

    await daemon.stop();
    await page.getByText("has been out of reach").waitFor();
  });
});
