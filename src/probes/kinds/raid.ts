import { word } from "../../text/shapes.ts";
import { listOf, messageOf, oneLine } from "../../text/words.ts";
import { defineKind, pass, type Result, skip, warn } from "../probe.ts";
import { readProc } from "../proc-files.ts";

const MDSTAT = "/proc/mdstat";
const POOL_STATES = "/proc/spl/kstat/zfs/*/state";

interface DiskArray {
  name: string;
  fault?: string;
}

function faultOfArray(text: string): string | undefined {
  const [firstLine = ""] = text.split("\n");
  // The container of an Intel or DDF array holds only its metadata, and is always inactive.
  if (/: inactive/.test(firstLine)) return /super external:(imsm|ddf)/.test(text) ? undefined : "is inactive";
  if (/: broken/.test(firstLine)) return "is broken";
  const [, wanted, working] = /\[(\d+)\/(\d+)\]/.exec(text)?.map(Number) ?? [];
  const failed = [...firstLine.matchAll(/(\S+)\[\d+\](?:\(\w\))*\(F\)/g)].map(([, disk = ""]) => disk);
  const rebuilt = /recovery *= *([\d.]+%)/.exec(text)?.[1];
  const faults = [
    wanted && working !== undefined && working < wanted && `is degraded, with ${working} of its ${wanted} disks`,
    failed.length > 0 && `has lost ${listOf(failed)}`,
  ].filter(Boolean);
  return faults.length ? faults.join(", and ") + (rebuilt ? ` (${rebuilt} rebuilt)` : "") : undefined;
}

export function arraysIn(files: Map<string, string>): DiskArray[] {
  const blocks = (files.get(MDSTAT) ?? "").split(/^(?=md\w* : )/m).filter((block) => block.startsWith("md"));
  const arrays = blocks.map((text) => ({ name: `the RAID array ${text.split(" ")[0]}`, fault: faultOfArray(text) }));
  const pools = [...files]
    .filter(([path]) => path !== MDSTAT)
    .map(([path, text]) => ({
      name: `the ZFS pool ${path.split("/").at(-2)}`,
      // A pool passes through this state while it is imported or exported.
      fault: /^(ONLINE|TRANSITIONING)$/.test(text.trim()) ? undefined : `is ${oneLine(text, 20)}`,
    }));
  return [...arrays, ...pools];
}

export function judgeArrays(arrays: DiskArray[]): Result {
  const faults = arrays.flatMap(({ name, fault }) => (fault ? `${name} ${fault}` : []));
  if (faults.length) return warn(faults.join("; "));
  if (!arrays.length) return { ...pass("it has no RAID array or ZFS pool"), isMoot: true };
  return pass(`${listOf(arrays.map(({ name }) => name))} ${arrays.length > 1 ? "are" : "is"} whole`);
}

/** By host. A host that is away for a moment must not end its warning. */
const lastWarnings = new Map<string, Result | undefined>();

/** A host's Linux RAID arrays and ZFS pools. One that is degraded still serves, so it is a warning. */
export const raid = defineKind("raid", { raid: word }, async ({ raid: host }, { hosts }) => {
  try {
    const result = judgeArrays(arraysIn(await readProc(hosts, host, [MDSTAT, POOL_STATES])));
    lastWarnings.set(host, result.status === "warn" ? result : undefined);
    return result;
  } catch (error) {
    const unseen = skip(`its arrays cannot be seen: ${oneLine(messageOf(error), 200)}`);
    return lastWarnings.get(host) ?? { ...unseen, isMoot: true };
  }
});
