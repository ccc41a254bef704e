// The disks of a Docker host: how full they are, and what can be freed on Docker's own.

import { posix } from "node:path";
import { containersOf } from "../../hosts/containers.ts";
import type { Disk } from "../../hosts/disk.ts";
import { deadline } from "../../hosts/engine.ts";
import { groupBy } from "../../text/lists.ts";
import { formatSize, MINUTE, SECOND } from "../../text/units.ts";
import { count, listOf } from "../../text/words.ts";
import type { Proposal } from "../runtime.ts";
import type { FreeDiskStep } from "../steps.ts";
import type { Mount } from "./container-spec.ts";
import { helperMount, isSystemMount, sideBySide } from "./mounts.ts";
import { scriptCommand } from "./scripts.ts";
import type { DockerHost, DockerService } from "./service.ts";
import { containersNow, onHost } from "./service.ts";

/** A smaller log is worth more than its room. */
const MIN_LOG = 1_000_000;
const ROOM_FOR_RESERVE = 50_000_000;

/** The logs on a disk with less than this share in use are not what fills anything. */
const ROOMY = 0.75;

const DATA_DISK = "Docker's disk";
const IMAGE_DISK = "Docker's image disk";

interface Use {
  service: string;
  mount: Mount;
}

/** Each folder or volume that a declared service writes to. */
async function usesOf({ engine, observer }: DockerHost, targets: DockerService[]): Promise<Use[]> {
  const listed = await engine.list();
  return targets.flatMap(({ service }) =>
    containersOf(service, listed)
      .flatMap((one) => one.Mounts as Mount[])
      .filter((mount) => mount.RW && ["bind", "volume"].includes(mount.Type) && !isSystemMount(mount))
      .filter(({ Name, Source }) => !observer.faultySources.has(Name ?? Source))
      .map((mount) => ({ service: service.name, mount })),
  );
}

/**
 * A helper's root lies with the images, and its /etc/hostname with the logs and volumes. Those are two disks if Docker's
 * data-root has been moved and containerd's has not. Podman keeps that file in memory.
 */
const ownPlaces = (isPodman: boolean) => [
  { name: DATA_DISK, path: isPodman ? "/" : "/etc/hostname" },
  { name: IMAGE_DISK, path: "/" },
];

async function measure({ helpers, engine }: DockerHost, uses: Use[]): Promise<Disk[]> {
  const mounts = sideBySide(uses.map(({ mount }) => mount));
  const own = ownPlaces(await engine.isPodman());
  const paths = [...own.map(({ path }) => path), ...mounts.map(({ Target }) => Target)];
  const command = ["stat", "-f", "-c", "%S %b %c %f %a %d", ...paths];
  const printed = await helpers.read(command, { mounts, routine: true }, 20 * SECOND);
  const readings = printed
    .trim()
    .split("\n")
    .map((line, i) => ({ figures: line.split(" ").map(Number), name: own[i]?.name, use: uses[i - own.length] }));
  // An overlay has an ID of its own, so a file system is known by its size and by how much of it is used.
  const keyOf = ({ figures: [size, blocks = 1, inodes, free = 0] }: (typeof readings)[number]) =>
    `${size} ${blocks} ${inodes} ${Math.round((free / blocks) * 100)}`;
  return [...groupBy(readings, keyOf).values()].map((same) => {
    const [size = 0, blocks = 0, inodes = 0, free = 0, available = 0, freeInodes = 0] = same[0]?.figures ?? [];
    const users = same.flatMap(({ use }) => use ?? []);
    const isDockers = users.length < same.length;
    return {
      name: same[0]?.name ?? `the disk of ${users[0]?.service}:${users[0]?.mount.Destination}`,
      isDockers,
      services: [...new Set(users.map(({ service }) => service))],
      usedBytes: (blocks - free) * size,
      freeBytes: available * size,
      usedInodes: inodes - freeInodes,
      freeInodes,
    };
  });
}

export async function disksOf(docker: DockerHost, targets: DockerService[]): Promise<Disk[]> {
  const uses = await usesOf(docker, targets);
  const disks = await measure(docker, uses).catch(async (error) => {
    if (Object(error).statusCode !== 400) throw error;
    // The engine refuses the whole helper over one missing source, and says which.
    const others = uses.filter(({ mount }) => !mount.Source || !String(error).includes(mount.Source));
    return measure(docker, others).catch(() => measure(docker, []));
  });
  if (disks.some(({ name, freeBytes }) => name === DATA_DISK && freeBytes > ROOM_FOR_RESERVE))
    await docker.helpers.keepReserve().catch(() => {});
  return disks;
}

async function emptyLogs({ helpers }: DockerHost, logPaths: string[]): Promise<number> {
  if (!logPaths.length) return 0;
  const mounts = logPaths.map((path, i) => helperMount({ Source: posix.dirname(path) }, `/logs/${i}`, false));
  const logs = logPaths.map((path, i) => `/logs/${i}/${posix.basename(path)}`);
  const printed = await helpers.read(
    scriptCommand("empty-logs", String(MIN_LOG), ...logs),
    { mounts, capabilities: ["DAC_OVERRIDE"] },
    10 * MINUTE,
  );
  return printed.split("\n").reduce((sum, line) => sum + Number(line), 0);
}

const shareUsed = ({ usedBytes, freeBytes, usedInodes, freeInodes }: Disk) =>
  Math.max(usedBytes / (usedBytes + freeBytes), usedInodes / (usedInodes + freeInodes) || 0);

/** An emptied log is lost, and gives no room to another disk. */
async function onlyImagesNeedRoom(docker: DockerHost): Promise<boolean> {
  const [data, images] = await measure(docker, []).catch(() => []);
  return Boolean(data && images && shareUsed(data) < Math.min(ROOMY, shareUsed(images)));
}

/** `targets` are the services whose logs may go, and `spared` the IDs of last healthy images. */
export async function planFreeDisk(
  docker: DockerHost,
  targets: DockerService[],
  spared: string[],
): Promise<Proposal<FreeDiskStep>> {
  const api = await docker.engine.api();
  const inUse = (await docker.engine.list()).map(({ ImageID }) => ImageID);
  const dangling = (await api.listImages({ filters: { dangling: ["true"] } })).filter(
    ({ Id }) => ![...spared, ...inUse].includes(Id),
  );
  const logged = (await onlyImagesNeedRoom(docker)) ? [] : targets;
  const containers = (await Promise.all(logged.map((target) => containersNow(target).catch(() => [])))).flat();
  const logPaths = containers.flatMap(
    ({ HostConfig, LogPath }) => (HostConfig.LogConfig?.Type === "json-file" && LogPath) || [],
  );
  const names =
    listOf(
      logged.map(({ service }) => service.name),
      10,
    ) || "no service";
  return {
    summary: `free Docker's disk${onHost(docker)}`,
    effect: `It removes ${count(dangling.length, "dangling image")} and the unused build cache, and empties any log over ${formatSize(MIN_LOG)} of ${names}. That cannot be undone.`,
    effectVaries: true,
    facts: [],
    touches: logPaths.map((path) => ({ part: "content", name: `${docker.host}:${path}` })),
    step: { host: docker.host, images: dangling.map(({ Id }) => Id), logs: logPaths },
  };
}

export async function freeDisk(docker: DockerHost, { images, logs }: FreeDiskStep): Promise<string> {
  const api = await docker.engine.api();
  // Images go first, since the logs take a helper container, which needs room.
  let removed = 0;
  for (const id of images)
    removed += await api
      .getImage(id)
      .remove()
      .then(
        () => 1,
        () => 0,
      );
  const cache = await api.pruneBuilder(deadline(5 * MINUTE)).catch(() => undefined);
  const emptied = await emptyLogs(docker, logs);
  return `It removed ${count(removed, "image")}, ${formatSize(cache?.SpaceReclaimed ?? 0)} of build cache and ${formatSize(emptied)} of logs.`;
}
