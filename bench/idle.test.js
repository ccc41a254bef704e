import { setTimeout as delay } from "node:timers/promises";
import { expect } from "vitest";
import { test, until } from "../tests/lab/lab.js";
import { ntfy, phoneOn } from "../tests/lab/ntfy.js";
import { lacks } from "../tests/lab/programs.js";
import { cpuOf, figure, growth, mean, megabytesOf, processOf } from "./measure.js";

const [SERVICES, STARTS] = [50, 2];
/** Garbage is collected about this often, so a shorter look would see one collection or none, by chance. */
const MINUTES = 5;

/** The share of a core in each minute, and the most memory that was seen. */
async function watchIdle(watchdog) {
  const [shares, megabytes] = [[], []];
  const sampling = setInterval(() => megabytes.push(megabytesOf(watchdog)), 1000);
  while (shares.length < MINUTES) {
    const [seconds] = await growth(60, () => [cpuOf(watchdog)]);
    shares.push((seconds / 60) * 100);
  }
  clearInterval(sampling);
  return { shares, megabytes: Math.max(...megabytes) };
}

test.skipIf(lacks("docker", "ntfy"))(`${SERVICES} containers, idle, with everything on`, async ({ lab }) => {
  const service = (i) => ({ volumes: ["./app.conf:/etc/app.conf:ro", "/data"], ...(i % 2 && { ports: undefined }) });
  const services = Object.fromEntries(Array.from({ length: SERVICES }, (_, i) => [`app${i}`, service(i)]));
  await lab.compose(services, {
    [`${lab.id}/app.conf`]: "setting = value\n".repeat(200),
    ".claude-ops/checks/quick.md": "",
  });
  const claude = await lab.claude();
  phoneOn(lab, await ntfy(lab), "ops-3f9c2a71d0b84e65a1c7");
  for (let start = 1; start <= STARTS; start++) {
    const daemon = await lab.daemon({
      CLAUDEOPS_PROBE_INTERVAL: "30",
      CLAUDEOPS_INSIDE_PROBES: "yes",
      CLAUDEOPS_LOG_WATCH: "yes",
    });
    const calls = claude.requests.length;
    await daemon.idle();
    await daemon.request("POST", "sessions/trigger", { prompt: "How are things?" });
    await until(async () => {
      await delay(3000);
      return (await daemon.list("services")).every(({ proof, healthy_state }) => proof === "app" && healthy_state);
    }, 300_000);
    // The work of a start is over within a minute.
    await delay(60_000);
    const watchdog = await processOf(daemon);
    const { shares, megabytes } = await watchIdle(watchdog);
    expect(claude.requests.length).toBeGreaterThan(calls);
    const [share, busiest] = [mean(shares), Math.max(...shares)];
    figure(`start ${start}: ${megabytes} MB, and ${megabytesOf(watchdog, "VmHWM")} MB at its busiest`, megabytes < 120);
    figure(
      `start ${start}: ${share.toFixed(2)}% of a core, and ${busiest.toFixed(2)}% in its busiest minute`,
      share <= 1,
    );
    await daemon.stop();
  }
});
