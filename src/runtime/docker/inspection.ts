import { posix } from "node:path";
import { containersOf } from "../../hosts/containers.ts";
import { deadline, type Inspected, LISTING_AGE } from "../../hosts/engine.ts";
import { type LogLine, linesIn } from "../../text/log-lines.ts";
import { dig, itemsOf } from "../../text/shapes.ts";
import { SECOND } from "../../text/units.ts";
import { oneLine, shellWords } from "../../text/words.ts";
import type { DataMount, FileFacts, FileSample, Inspection, Usage } from "../inspection.ts";
import { unlessMissing } from "./answers.ts";
import { imageNameOf, isAnonymous, type Mount } from "./container-spec.ts";
import { helperMount, isSystemMount } from "./mounts.ts";
import { parseMountInfo } from "./observer.ts";
import { scriptCommand } from "./scripts.ts";
import type { DockerService } from "./service.ts";

const MAX_REPLICAS = 3;
const MAX_MOUNTS = 30;

/** From the engine's last listing, since this is asked all the time. Inspecting teaches the masker their secrets. */
async function containersLately({ service, engine }: DockerService): Promise<Inspected[]> {
  const listed = containersOf(service, await engine.list(LISTING_AGE)).sort((a, b) => a.Created - b.Created);
  return Promise.all(listed.slice(0, MAX_REPLICAS).map((one) => engine.inspect(one)));
}

const runningContainer = async (target: DockerService) =>
  (await containersLately(target)).find(({ State }) => State.Status === "running" && State.Pid);

export async function rawLogLines(target: DockerService, since: number, most: number): Promise<LogLine[]> {
  const containers = await containersLately(target);
  if (!containers.length) throw new Error("it has no container");
  const logs = await Promise.all(containers.map(({ Id }) => target.engine.logs(Id, most, Math.floor(since / SECOND))));
  return logs
    .flatMap(linesIn)
    .filter(({ at }) => at > since)
    .sort((a, b) => a.at - b.at);
}

function asDataMount(mount: Mount): DataMount {
  const volume = isAnonymous(mount) ? "anonymous volume" : "volume";
  const type = mount.Name ? volume : "folder";
  return { path: mount.Destination, source: mount.Name ?? mount.Source, type, isMeantWritable: mount.RW };
}

function dataMountsOf({ Mounts }: Inspected, { helpers }: DockerService): DataMount[] {
  const own = Mounts.filter(
    (mount) => ["bind", "volume"].includes(mount.Type) && !isSystemMount(mount) && !helpers.isOurs(mount.Source),
  );
  return own.slice(0, MAX_MOUNTS).map(asDataMount);
}

const filesIn = (printed: string): FileFacts[] =>
  [...printed.matchAll(/^(\d+)\|(-?\d+)\|(-?\d+)\|(?:\.\/)?(.*)$/gm)].map(
    ([, bytes, modified, changed, path = ""]) => ({
      path,
      bytes: Number(bytes),
      modifiedAt: Number(modified) * SECOND,
      changedAt: Number(changed) * SECOND,
    }),
  );

function sampleIn(printed: string): FileSample | undefined {
  const identity = /^folder (\d+ \w*)$/m.exec(printed)?.[1];
  return identity ? { identity, files: filesIn(printed) } : undefined;
}

/** A volume that is removed and made anew often gets the same inode. Before Docker 23, any write changed its date. */
async function creationOf({ engine }: DockerService, volume: string): Promise<string> {
  const api = await engine.api();
  if (Number.parseInt((await api.version()).Version, 10) < 23 && !(await engine.isPodman())) return "";
  return String(Date.parse(String(dig(await api.getVolume(volume).inspect(), "CreatedAt"))));
}

async function sampleAtSource(
  target: DockerService,
  { source, type }: Pick<DataMount, "source" | "type">,
  most: number,
) {
  const isVolume = type !== "folder";
  // To mount a volume that is gone would make it anew.
  if (isVolume && !(await unlessMissing((await target.engine.api()).getVolume(source).inspect()))) return undefined;
  const mounts = [helperMount(isVolume ? { Name: source, Source: "" } : { Source: source }, "/source", true)];
  const command = [
    "sh",
    "-c",
    'cat /proc/self/mountinfo; exec "$@"',
    "sh",
    ...scriptCommand("sample-files", "/source", String(most)),
  ];
  const printed = await target.helpers
    .read(command, { mounts, capabilities: ["DAC_READ_SEARCH"], routine: true }, 20 * SECOND)
    .catch((error) => (Object(error).statusCode === 400 ? "" : Promise.reject(error)));
  const sample = sampleIn(printed);
  return (
    sample && { ...sample, fileSystem: parseMountInfo(printed.split(/^folder /m)[0] ?? "").get("/source")?.name ?? "" }
  );
}

const cpuLimitOf = ({ HostConfig: { NanoCpus, CpuQuota = 0, CpuPeriod } }: Inspected) =>
  (NanoCpus ?? 0) / 1e9 || (CpuQuota > 0 ? CpuQuota / (CpuPeriod || 100_000) : undefined);

async function usageOf({ engine }: DockerService, container: Inspected): Promise<Usage> {
  const options = { stream: false as const, "one-shot": true, ...deadline() };
  const stats: unknown = await (await engine.api()).getContainer(container.Id).stats(options);
  const figure = (...path: string[]) => Number(dig(stats, ...path)) || 0;
  // The kernel gives its cache of files back when it must.
  const cached = ["active_file", "inactive_file"].reduce((sum, name) => sum + figure("memory_stats", "stats", name), 0);
  const writes = itemsOf(dig(stats, "blkio_stats", "io_service_bytes_recursive")).filter((one) =>
    /^write$/i.test(String(dig(one, "op"))),
  );
  return {
    memory: Math.max(0, figure("memory_stats", "usage") - cached),
    memoryLimit: container.HostConfig.Memory || undefined,
    cpuTime: figure("cpu_stats", "cpu_usage", "total_usage") / 1e6,
    cpuLimit: cpuLimitOf(container),
    bytesWritten: writes.reduce((sum: number, one) => sum + Number(dig(one, "value")), 0),
  };
}

function summaryOf(container: Inspected, target: DockerService): string {
  const mounts = dataMountsOf(container, target).map(
    ({ path, isMeantWritable }) => path + (isMeantWritable ? "" : ":ro"),
  );
  const masked = target.secrets.mask(shellWords([container.Path, ...(container.Args ?? [])]));
  // This goes to the model while all is well, and masking cannot know every way to write `user:password`.
  const command = oneLine(masked.replace(/(?<=\w):(?!\/\/|\d+(?:\s|$))\S+/g, ":…"), 160);
  return `image ${imageNameOf(container)}; command ${command}; mounts ${oneLine(mounts.join(", "), 160) || "none"}`;
}

export function inspectionOf(target: DockerService): Inspection {
  const ifRunning = async <T>(use: (container: Inspected) => T | Promise<T>) => {
    const container = await runningContainer(target);
    return container && use(container);
  };
  const rootOf = async () => {
    const problem = target.whyNoResident();
    const pid = (await runningContainer(target))?.State.Pid;
    if (problem || !pid) throw new Error(problem ?? "its container is not running");
    return `/proc/${pid}/root`;
  };
  return {
    mounts: () =>
      ifRunning(async (container) => {
        const mounts = dataMountsOf(container, target);
        if (!mounts.length || target.whyNoResident()) return mounts;
        const paths = mounts.map(({ path }) => path);
        const fileSystems = await target.observer.fileSystems(container.State.Pid, paths);
        for (const [i, { source }] of mounts.entries())
          target.observer.faultySources[fileSystems[i]?.fault ? "add" : "delete"](source);
        return mounts.map((mount, i) => ({ ...mount, fileSystem: fileSystems[i] }));
      }),
    async sample({ path, type, source }, most) {
      const sample = sampleIn(await target.observer.run("sample-files", (await rootOf()) + path, most));
      if (sample && type === "volume") sample.identity += ` ${await creationOf(target, source)}`;
      return sample;
    },
    async find({ path }, paths) {
      const printed = await target.observer.sizes((await rootOf()) + path, paths);
      if (!printed.startsWith("found")) throw new Error(`${path} cannot be seen`);
      return filesIn(printed);
    },
    sampleAtSource: (mount, most) => sampleAtSource(target, mount, most),
    async newestFiles(folder, depth, pattern) {
      const root = await rootOf();
      const [from, wanted] = [root + posix.resolve(folder), root + posix.resolve(pattern)];
      return (await target.observer.run("newest-files", from, depth, wanted)).replaceAll(root, "");
    },
    async oldFiles(patterns, age) {
      const printed = await target.observer.run("old-files", await rootOf(), age / SECOND, ...patterns);
      return printed.split("\n").filter(Boolean);
    },
    usage: () => ifRunning((container) => usageOf(target, container)),
    hasLimits: async () =>
      Boolean(await ifRunning((container) => container.HostConfig.Memory || cpuLimitOf(container))),
    async summary() {
      const [container] = await containersLately(target);
      return container && summaryOf(container, target);
    },
  };
}
