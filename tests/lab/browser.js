import { chromium } from "playwright-core";
import { until } from "./lab.js";
import { installed } from "./programs.js";

const QUIET_FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

/** A page in the system's Chromium, and whatever its console complains of. */
export async function browse(lab, options = {}) {
  const browser = await chromium.launch({ executablePath: installed("chromium"), args: QUIET_FLAGS });
  lab.onEnd(() => browser.close());
  const page = await browser.newPage(options);
  page.setDefaultTimeout(90_000);
  const errors = [];
  page.on("console", (message) => message.type() === "error" && errors.push(`${page.url()}: ${message.text()}`));
  page.on("pageerror", (error) => errors.push(String(error)));
  return { page, errors };
}

/** A Chromium that is reached over CDP, as the sidecar is. */
export async function sidecar(lab) {
  const root = process.getuid() === 0 ? ["--no-sandbox"] : [];
  const browser = lab.spawn("chromium", [
    "--headless",
    ...root,
    ...QUIET_FLAGS,
    "--remote-debugging-port=0",
    `--user-data-dir=${lab.path("chrome")}`,
  ]);
  const [, address] = await until(() => /DevTools listening on (ws:\/\/[^/]+)/.exec(browser.output));
  lab.env.CLAUDEOPS_BROWSER_URL = address;
}
