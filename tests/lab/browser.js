import { chromium } from "playwright-core";
import { installed } from "./programs.js";

export const QUIET_FLAGS = [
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
