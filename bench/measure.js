import { readFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { BUILT } from "../tests/lab/engine.js";
import { block, docker } from "../tests/lab/lab.js";

/** The watchdog's own process, which in the image is not the one that was started. */
export async function processOf(daemon) {
  if (!process.env.TEST_IMAGE_FILE) return daemon;
  const listed = await docker("top", await docker("ps", "-qf", `ancestor=${BUILT}`), "-eo", "pid,comm");
  return { pid: /^(\d+) +(node|MainThread)/m.exec(listed)[1] };
}

/** Seconds on a processor, over all of a process's threads. */
export function cpuOf({ pid }, withChildren = false) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  return fields.slice(11, withChildren ? 15 : 13).reduce((sum, ticks) => sum + Number(ticks), 0) / 100;
}

export const megabytesOf = ({ pid }, key = "VmRSS") =>
  Math.round(Number(new RegExp(`${key}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024);

/** How much `read` grows in `seconds`. */
export async function growth(seconds, read) {
  const before = await read();
  await delay(seconds * 1000);
  return (await read()).map((value, i) => value - before[i]);
}

export const lateRuns = async (daemon) =>
  Number(/^claudeops_probe_late_runs_total (\d+)/m.exec(await (await daemon.request("GET", "/metrics")).text())[1]);

export const probes = (count, fields) => ({
  ".claude-ops/checks/all.md": block(
    "probe",
    Array.from({ length: count }, (_, i) => ({ service: `service-${i}`, ...fields(i) })),
  ),
});

export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

export function figure(text, met) {
  const verdict = met ? "met" : "MISSED";
  process.stdout.write(`${(met === undefined ? "" : verdict).padEnd(6)} ${text}\n`);
}
