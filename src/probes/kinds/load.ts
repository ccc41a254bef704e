import { setTimeout as delay } from "node:timers/promises";
import { nameOf } from "../../hosts/containers.ts";
import { LISTING_AGE } from "../../hosts/engine.ts";
import { within } from "../../system/time-limit.ts";
import { percent, word } from "../../text/shapes.ts";
import { MINUTE, SECOND } from "../../text/units.ts";
import { count, messageOf, oneLine } from "../../text/words.ts";
import { heaviestIn, type Resource } from "../heaviest.ts";
import { defineKind, fail, type HostLoad, type ProbeContext, pass, type Result, skip } from "../probe.ts";
import { readProc } from "../proc-files.ts";

const FILES = ["loadavg", "stat", "meminfo", "pressure/cpu", "pressure/memory", "pressure/io"].map(
  (one) => `/proc/${one}`,
);
/** A process list costs the host something too. */
const CULPRIT_LASTS = MINUTE;
/** A host that is overloaded may be too slow to say so. */
const LAST_RESULT_LASTS = 3 * MINUTE;

export interface Reading extends HostLoad {
  /** In percent of the last ten seconds. Not every kernel counts these. */
  cpuPressure?: number;
  ioPressure?: number;
  /** Since the host started. */
  ticks: { idle: number; all: number };
}

export function readingOf(files: Map<string, string>): Reading | undefined {
  const figure = (file: string, pattern: RegExp) => {
    const found = pattern.exec(files.get(`/proc/${file}`) ?? "")?.[1];
    return found === undefined ? undefined : Number(found);
  };
  const stat = files.get("/proc/stat") ?? "";
  const ticks = /^cpu +(.*)/.exec(stat)?.[1]?.split(" ").slice(0, 8).map(Number) ?? [];
  const [load, total] = [figure("loadavg", /^([\d.]+)/), figure("meminfo", /^MemTotal: +(\d+)/m)];
  if (load === undefined || !total) return undefined;
  return {
    load,
    cores: stat.match(/^cpu\d/gm)?.length ?? 1,
    memoryUsed: Math.round(100 - (100 * (figure("meminfo", /^MemAvailable: +(\d+)/m) ?? total)) / total),
    cpuPressure: figure("pressure/cpu", /^some avg10=([\d.]+)/m),
    memoryPressure: figure("pressure/memory", /^some avg10=([\d.]+)/m),
    ioPressure: figure("pressure/io", /^full avg10=([\d.]+)/m),
    ticks: { idle: (ticks[3] ?? 0) + (ticks[4] ?? 0), all: ticks.reduce((sum, one) => sum + one, 0) },
  };
}

/** A container that is held to its own limit raises the pressure too, so the host itself must have nothing to spare. */
export async function shortageIn(
  reading: Reading,
  limit: number,
  again: () => Promise<Reading>,
): Promise<Resource | undefined> {
  const { load, cores, cpuPressure, memoryPressure, memoryUsed, ioPressure = 0, ticks } = reading;
  const isQueueing = load >= 2 * cores;
  if (memoryUsed >= 90 && (memoryPressure === undefined ? isQueueing : memoryPressure >= limit / 2)) return "memory";
  if (cpuPressure === undefined ? isQueueing : cpuPressure >= limit) {
    const later = (await again()).ticks;
    if (later.idle - ticks.idle < (later.all - ticks.all) / 10) return "cpu";
  }
  return ioPressure >= limit ? "io" : undefined;
}

export const describeLoad = ({ load, cores, memoryUsed, memoryPressure }: HostLoad): string =>
  `load ${load.toFixed(1)} on ${count(cores, "core")}, memory ${memoryUsed}% used${memoryPressure === undefined ? "" : `, memory pressure ${Math.round(memoryPressure)}%`}`;

const SHORT_OF = { cpu: "processor time", memory: "memory", io: "disk speed" };

interface Culprit {
  text: string;
  container?: string;
}

async function findCulprit(host: string, resource: Resource, { processes, hosts }: ProbeContext): Promise<Culprit> {
  const heaviest = heaviestIn(await processes(host), resource);
  if (!heaviest) throw new Error("no process shows it");
  const { program, container, share } = heaviest;
  const listing = container ? hosts.engine(host).list(LISTING_AGE) : Promise.resolve([]);
  const listed = (
    await within(
      3 * SECOND,
      listing.catch(() => []),
      [],
    )
  ).find(({ Id }) => Id === container);
  const place = container && `in the container ${listed ? nameOf(listed) : container.slice(0, 12)}`;
  return { text: `The largest user, at ${share}%, is ${program}, ${place ?? "outside any container"}`, container };
}

/** By host, while it is overloaded. */
const culprits = new Map<string, { at: number; found: Promise<Culprit> }>();
const lastFailures = new Map<string, { at: number; result: Result }>();

function culpritOn(host: string, resource: Resource, context: ProbeContext): Promise<Culprit> {
  const known = culprits.get(host);
  if (known && performance.now() - known.at < CULPRIT_LASTS) return known.found;
  const unknown = (why: string) => ({ text: `What uses it cannot be seen: ${why}` });
  const looking = findCulprit(host, resource, context).catch((error) => unknown(oneLine(messageOf(error), 120)));
  const found = within(15 * SECOND, looking, unknown("the host is too slow to say"));
  culprits.set(host, { at: performance.now(), found });
  return found;
}

async function judge(host: string, limit: number, context: ProbeContext): Promise<Result> {
  const read = async () => {
    const reading = readingOf(await readProc(context.hosts, host, FILES));
    if (!reading) throw new Error("it has no /proc as Linux has");
    return reading;
  };
  const reading = await read();
  const calm = { ...pass(describeLoad(reading)), load: reading };
  const isFelt = context.slowServices(host).length > 0;
  const resource = isFelt && (await shortageIn(reading, limit, () => delay(SECOND / 2).then(read)));
  if (!resource) {
    culprits.delete(host);
    return calm;
  }
  const { text, container } = await culpritOn(host, resource, context);
  const slow = context.slowServices(host, container).length;
  if (!slow) return calm;
  const result = fail(`it is short of ${SHORT_OF[resource]}: ${calm.message}. ${text}`);
  // One slow service may have a fault of its own, so it only waits a while for the others to show the same.
  const status = slow > 1 || lastFailures.has(host) ? "fail" : "wait";
  const headline = { condition: "overloaded" };
  return { ...result, status, load: reading, overload: { culprit: container }, headline, verifies: true };
}

/** A host's load. It fails only while that makes its services too slow to answer. */
export const load = defineKind("load", { load: word, pressure: percent.optional() }, async (spec, context) => {
  const { load: host, pressure = Infinity } = spec;
  try {
    const result = await judge(host, pressure, context);
    if (result.status === "fail") lastFailures.set(host, { at: performance.now(), result });
    else lastFailures.delete(host);
    return result;
  } catch (error) {
    const last = lastFailures.get(host);
    if (last && performance.now() - last.at < LAST_RESULT_LASTS) return last.result;
    return skip(`its load cannot be seen: ${oneLine(messageOf(error), 200)}`);
  }
});
