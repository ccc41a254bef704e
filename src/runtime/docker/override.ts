import { posix } from "node:path";
import { z } from "zod";
import type { Inspected } from "../../hosts/engine.ts";
import { deadline } from "../../hosts/engine.ts";
import { isInside } from "../../repos/files.ts";
import { asPatch, editsBetween } from "../../repos/line-edits.ts";
import { isSecretName } from "../../secrets/names.ts";
import { MASK } from "../../secrets/spans.ts";
import { MINUTE } from "../../text/units.ts";
import { listOf } from "../../text/words.ts";
import type { MadeChange, Overrides, Repair } from "../runtime.ts";
import type { NewEntry } from "./archive.ts";
import { readArchive } from "./archive.ts";
import { NO_BUSYBOX } from "./busybox.ts";
import { Checkout } from "./checkout.ts";
import { imageNameOf, ownMountsOf } from "./container-spec.ts";
import { imageOf } from "./healthy-state.ts";
import { environmentEdit, imageEdit, memoryEdit } from "./lasting-edits.ts";
import type { RedeployUndo } from "./redeploy.ts";
import { obstacles, redeploy, TEMPORARY_NOTES } from "./redeploy.ts";
import type { DockerService } from "./service.ts";
import {
  containerName,
  containersNow,
  environmentOf,
  existingContainers,
  isSteady,
  isUp,
  onHost,
  unlessDone,
  unlessMissing,
} from "./service.ts";
import { formatMemory } from "./settings.ts";

/** An out-of-memory kill explains a failure for this long. */
const RECENT = 15 * MINUTE;
/** What the host must have left once the service has taken its new limit. */
const HOST_RESERVE = 128 * 2 ** 20;
const NOTE = "It lasts until the container is next recreated.";

const memoryUndo = z.object({
  type: z.literal("memory"),
  to: z.number(),
  before: z.array(z.object({ id: z.string(), name: z.string(), memory: z.number(), swap: z.number() })),
});

/** Swap keeps its share. Docker's figure is memory and swap together, with -1 for no limit. */
function limitsFor({ HostConfig: { Memory = 0, MemorySwap = 0 } }: Inspected, bytes: number) {
  const scaled = Memory && MemorySwap > 0 ? Math.round((MemorySwap * bytes) / Memory) : 2 * bytes;
  return { Memory: bytes, MemorySwap: MemorySwap < 0 ? -1 : scaled };
}

async function wasKilledForMemory({ engine }: DockerService, { Id, State }: Inspected): Promise<boolean> {
  return State.OOMKilled || Date.now() - ((await engine.events(Id)).outOfMemory ?? 0) < RECENT;
}

async function whyAskForMemory(
  target: DockerService,
  containers: [Inspected, ...Inspected[]],
  bytes: number,
  declared: number,
) {
  const limit = containers[0].HostConfig.Memory ?? 0;
  if (!limit || bytes < limit) return "it lowers the memory that the service may use";
  if (bytes > 2 * declared) return `it more than doubles the limit of ${formatMemory(declared)}`;
  if (!(await Promise.all(containers.map((one) => wasKilledForMemory(target, one)))).includes(true))
    return "no recent kill for lack of memory was reported";
  if (!(await target.helpers.hasBusybox())) return `the host's free memory cannot be read: ${NO_BUSYBOX}`;
  const free =
    Number(/MemAvailable:\s+(\d+)/.exec(await target.helpers.script("cat /proc/meminfo", [], {}))?.[1]) * 1024;
  const needed = containers.reduce((sum, one) => sum + (isUp(one) ? bytes - limit : bytes), HOST_RESERVE);
  return free >= needed ? undefined : `the host has only ${formatMemory(free)} free`;
}

async function planMemory(
  target: DockerService,
  containers: [Inspected, ...Inspected[]],
  bytes: number,
  declared?: number,
): Promise<Repair> {
  const limit = containers[0].HostConfig.Memory ?? 0;
  if (bytes === limit) throw new Error(`its memory limit is ${formatMemory(limit)} already`);
  const before = containers.map((one) => ({
    id: one.Id,
    name: containerName(one),
    memory: limit,
    swap: one.HostConfig.MemorySwap ?? 0,
  }));
  return {
    summary: `set the memory limit of ${target.service.name}${onHost(target)} to ${formatMemory(bytes)}`,
    effect: `memory limit: ${limit ? formatMemory(limit) : "none"} → ${formatMemory(bytes)}`,
    ask: await whyAskForMemory(target, containers, bytes, declared ?? limit),
    temporary: { notes: [NOTE], edits: await memoryEdit(Checkout.of(target, containers[0]), bytes) },
    undo: { type: "memory", to: bytes, before } satisfies z.infer<typeof memoryUndo>,
    async run() {
      const api = await target.engine.api();
      for (const one of containers) {
        await api.getContainer(one.Id).update(limitsFor(one, bytes));
        // Docker may wait a minute before its own next try, and a start by us ends the crash loop in its books.
        if (!isSteady(one)) await api.getContainer(one.Id).restart(deadline(3 * MINUTE));
      }
      return undefined;
    },
  };
}

export const memoryBefore = ({ undo }: MadeChange): number | undefined =>
  memoryUndo.safeParse(undo).data?.before[0]?.memory;

export async function standingOfMemory(target: DockerService, { undo }: MadeChange): Promise<"in_effect" | "gone"> {
  const { to, before } = memoryUndo.parse(undo);
  // An undo of a later change makes the container anew, with the same limit.
  const isOurs = ({ Id, Config }: Inspected) =>
    before.some(({ id }) => id === Id) || "claude-ops.replaces" in (Config.Labels ?? {});
  return (await containersNow(target)).some((one) => isOurs(one) && one.HostConfig.Memory === to)
    ? "in_effect"
    : "gone";
}

export async function undoMemory(target: DockerService, { undo }: MadeChange): Promise<void> {
  const api = await target.engine.api();
  for (const { name, memory, swap } of memoryUndo.parse(undo).before) {
    const container = api.getContainer(name);
    // The kernel refuses a limit below what is in use.
    await unlessDone(container.stop(deadline(3 * MINUTE)));
    await container.update({ Memory: memory, MemorySwap: swap }).finally(() => container.start(deadline(MINUTE)));
  }
}

async function fileOverride(target: DockerService, container: Inspected, path: string, content: string) {
  const from = (await target.engine.api()).getContainer(container.Id);
  const [now] = (await unlessMissing(readArchive(from, path, { entries: 1, bytes: 256_000 })))?.entries ?? [];
  const mount = ownMountsOf(container, target.helpers).findLast(({ Destination }) => isInside(Destination, path));
  if (now && (now.type !== "file" || !now.content)) throw new Error(`${path} is not a small file`);
  // Docker would make an empty file there, to mount over.
  if (!now && mount) throw new Error(`${path} does not exist, and no file can be added inside a mount`);
  const inner = mount && posix.relative(mount.Destination, path);
  const checkout = Checkout.of(target, container);
  const inRepo = mount && checkout?.pathOf(posix.join(mount.Source, inner ?? ""));
  const name = inRepo === undefined ? path : (checkout?.nameOf(inRepo) ?? path);
  const edits = await editsBetween(name, target.secrets.mask(now?.content?.toString() ?? ""), content);
  const entry: NewEntry = {
    uid: now?.uid,
    gid: now?.gid,
    mode: (now?.mode ?? 0o644) & 0o777,
    path: "",
    content: Buffer.from(content),
  };
  const covers =
    mount && now?.content ? [{ mount: mount.Destination, path: inner ?? "", hash: target.hash(now.content) }] : [];
  return {
    overlay: { path, entries: [entry] },
    covers,
    effect: asPatch(edits),
    edits: inRepo === undefined ? [] : edits,
  };
}

async function environmentOverride(target: DockerService, container: Inspected, [name, value]: [string, string]) {
  const now = environmentOf(container)[name];
  const shown = now !== undefined && isSecretName(name) ? MASK : (now ?? "not set");
  const edits = await environmentEdit(Checkout.of(target, container), name, now, value);
  return { effect: `environment ${name}: ${shown} → ${value}`, edits };
}

async function localImage(target: DockerService, name: string): Promise<{ id: string; name: string }> {
  const found = await unlessMissing((await target.engine.api()).getImage(name).inspect());
  if (!found) throw new Error(`the image ${name} is not on that host, and an override pulls none`);
  return { id: found.Id, name };
}

function withValues(
  current: Inspected,
  { environment = {}, memory }: Overrides,
  imageEnvironment: string[] | undefined,
): Inspected {
  const result = structuredClone(current);
  const kept = (current.Config.Env ?? []).filter(
    (line) => !imageEnvironment?.includes(line) && !((line.split("=")[0] ?? "") in environment),
  );
  result.Config.Env = [...kept, ...Object.entries(environment).map(([name, value]) => `${name}=${value}`)];
  if (memory) Object.assign(result.HostConfig, limitsFor(current, memory));
  return result;
}

/** Anything but more memory grants something new, so it always asks. */
async function planRedeploy(
  target: DockerService,
  containers: [Inspected, ...Inspected[]],
  values: Overrides,
  room: number,
): Promise<Repair> {
  const [first] = containers;
  const { environment = {}, files = {}, memory } = values;
  const image = values.image ? await localImage(target, values.image) : undefined;
  // What the old image set must not hide what the new one sets.
  const inherited = image && (await imageOf(await target.engine.api(), first)).inspected?.Config?.Env;
  const overridden = await Promise.all(
    Object.entries(files).map(([path, content]) => fileOverride(target, first, path, content)),
  );
  const parts = [
    ...(await Promise.all(Object.entries(environment).map((entry) => environmentOverride(target, first, entry)))),
    ...overridden,
    ...(image
      ? [
          {
            effect: `image: ${imageNameOf(first)} → ${image.name}`,
            edits: await imageEdit(Checkout.of(target, first), image.name),
          },
        ]
      : []),
    ...(memory
      ? [
          {
            effect: `memory limit: ${formatMemory(memory)}`,
            edits: await memoryEdit(Checkout.of(target, first), memory),
          },
        ]
      : []),
  ];
  const names = [
    ...Object.keys(environment),
    ...Object.keys(files),
    ...(image ? ["the image"] : []),
    ...(memory ? ["the memory limit"] : []),
  ];
  const { guests: _, keepsLayer, ...limits } = await obstacles(target, containers, room);
  const undo: RedeployUndo = {
    type: "redeploy",
    keepsLayer,
    covers: overridden.flatMap(({ covers }) => covers),
    onlyFiles: parts.length === overridden.length,
  };
  return {
    ...limits,
    summary: `override ${listOf(names, 5)} of ${target.service.name}${onHost(target)}`,
    effect: parts.map(({ effect }) => effect).join("\n"),
    ask: ["it gives the service a new value, which only you can judge", limits.ask].filter(Boolean).join(", and "),
    temporary: { notes: TEMPORARY_NOTES, edits: parts.flatMap(({ edits }) => edits) },
    undo,
    async run(change) {
      await redeploy(target, change, containers, undo, {
        overlays: overridden.map(({ overlay }) => overlay),
        base: (current) => withValues(current, values, inherited),
        image: (current) => image ?? { id: current.Image, name: imageNameOf(current) },
      });
      return undefined;
    },
  };
}

/** `earlier` are the changes of ours that are in effect, oldest first. */
export async function planOverride(
  target: DockerService,
  values: Overrides,
  earlier: MadeChange[],
  room: number,
): Promise<Repair> {
  const containers = await existingContainers(target);
  const { memory, ...others } = values;
  const onlyMemory = Object.values(others).every((value) => value === undefined);
  // Docker cannot take a limit off a container again, so the first one needs a new container.
  if (!memory || !onlyMemory || !containers[0].HostConfig.Memory) return planRedeploy(target, containers, values, room);
  return planMemory(target, containers, memory, earlier.map(memoryBefore).find(Boolean));
}
