import { setTimeout as delay } from "node:timers/promises";
import { expect } from "vitest";
import { docker, test, until, WEB } from "../tests/lab/lab.js";
import { lacks } from "../tests/lab/programs.js";
import { cpuOf, figure, growth, megabytesOf, processOf } from "./measure.js";

const SERVICES = 50;
const MINUTES = 4;

const CHATTER =
  'while :; do echo "$$(date) INFO synced $$RANDOM items from 10.0.0.$$((n += 1)) in $$RANDOM ms"; sleep 1; done';
/** 50,000 lines of 100 bytes in each second. */
const FLOOD = `line=$(printf 'INFO flood %088d' 0); while :; do yes "$line" | head -n 50000 & sleep 1; done > /proc/1/fd/1`;

async function shareOf(watchdog, minutes) {
  const megabytes = [];
  const sampling = setInterval(() => megabytes.push(megabytesOf(watchdog)), 1000);
  const [seconds] = await growth(minutes * 60, () => [cpuOf(watchdog)]);
  clearInterval(sampling);
  return { share: (seconds / (minutes * 60)) * 100, megabytes: Math.max(...megabytes) };
}

test.skipIf(lacks("docker"))(`${SERVICES} containers that each log a line a second`, async ({ lab }) => {
  const service = (i) => ({
    command: ["sh", "-c", `(${CHATTER}) & ${WEB}`],
    volumes: ["/data"],
    logging: { options: { "max-size": "50m" } },
    ...(i % 2 && { ports: undefined }),
  });
  const services = Object.fromEntries(Array.from({ length: SERVICES }, (_, i) => [`app${i}`, service(i)]));
  const project = await lab.compose(services, { ".claude-ops/checks/quick.md": "" });
  const claude = await lab.claude();
  const daemon = await lab.daemon({
    CLAUDEOPS_PROBE_INTERVAL: "30",
    CLAUDEOPS_INSIDE_PROBES: "yes",
    CLAUDEOPS_LOG_WATCH: "yes",
  });
  await until(async () => {
    await delay(3000);
    return (await daemon.list("services")).every(({ healthy_state }) => healthy_state);
  }, 400_000);
  // The work of a start is over within a minute.
  await delay(60_000);
  const watchdog = await processOf(daemon);
  const calm = await shareOf(watchdog, MINUTES);
  figure(`logs: ${calm.megabytes} MB`, calm.megabytes <= 130);
  figure(`logs: ${calm.share.toFixed(2)}% of a core`, calm.share <= 1.5);

  await docker("exec", "-d", await project.id("app0"), "sh", "-c", FLOOD);
  const flooded = await shareOf(watchdog, 2);
  const added = flooded.share - calm.share;
  figure(`one floods at 5 MB a second: ${added.toFixed(2)}% of a core more, and ${flooded.megabytes} MB`, added <= 5);

  const countOf = async (name, text) =>
    (await daemon.get(`services/${name}/baseline`)).log_kinds.find(({ template }) => template.includes(text)).count;
  expect([await countOf("app1", "synced"), await countOf("app0", "flood")].every((lines) => lines > MINUTES * 60)).toBe(
    true,
  );
  const bytes = claude.requests.reduce((sum, { raw }) => sum + raw.length, 0);
  figure(
    `sent to the model meanwhile, with the first review: ${(bytes / 1000).toFixed(1)} KB in ${claude.requests.length} requests`,
    bytes < 40_000,
  );
});
