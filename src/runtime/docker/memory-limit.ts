// Raises a container's memory limit in place.
import type { Inspected } from "../../hosts/engine.ts";
import { formatMemory, MINUTE } from "../../text/units.ts";
import type { RuntimeFact } from "../facts.ts";
import type { Proposal, Standing } from "../runtime.ts";
import type { MemoryStep } from "../steps.ts";
import { Checkout } from "./checkout.ts";
import { memoryEdit } from "./lasting-edits.ts";
import { REPLACES_LABEL } from "./replace.ts";
import type { DockerService } from "./service.ts";
import { containerName, containersNow, isUp, onHost, plannedContainers } from "./service.ts";
import { startIfDown, whileNotRunning } from "./start-stop.ts";

/** An out-of-memory kill explains a failure for this long. */
const RECENT = 15 * MINUTE;
/** What the host must have left once the service has taken its new limit. */
const HOST_RESERVE = 128 * 2 ** 20;
const NOTE = "It lasts until the container is next recreated.";

/** Swap keeps its share. Docker's figure is memory and swap together, with -1 for no limit. */
export function limitsFor({ HostConfig: { Memory = 0, MemorySwap = 0 } }: Inspected, bytes: number) {
  const scaled = Memory && MemorySwap > 0 ? Math.round((MemorySwap * bytes) / Memory) : 2 * bytes;
  return { Memory: bytes, MemorySwap: MemorySwap < 0 ? -1 : scaled };
}

async function wasKilledForMemory({ engine }: DockerService, { Id, State }: Inspected): Promise<boolean> {
  return State.OOMKilled || Date.now() - ((await engine.events(Id)).outOfMemory ?? 0) < RECENT;
}

async function freeMemoryOf({ helpers }: DockerService): Promise<number | undefined> {
  const printed = await helpers.read(["cat", "/proc/meminfo"], {}).catch(() => "");
  const kilobytes = /MemAvailable:\s+(\d+)/.exec(printed)?.[1];
  return kilobytes === undefined ? undefined : Number(kilobytes) * 1024;
}

/** `declared` is the limit before any change of ours. */
export async function planMemory(
  target: DockerService,
  containers: [Inspected, ...Inspected[]],
  to: number,
  declared: number | undefined,
): Promise<Proposal<MemoryStep>> {
  const from = containers[0].HostConfig.Memory ?? 0;
  if (to === from) throw new Error(`its memory limit is ${formatMemory(from)} already`);
  const fact: RuntimeFact = {
    type: "memory_limit",
    from,
    to,
    declared: declared ?? from,
    wasKilled: (await Promise.all(containers.map((one) => wasKilledForMemory(target, one)))).includes(true),
    needed: containers.reduce((sum, one) => sum + (isUp(one) ? to - from : to), HOST_RESERVE),
    free: await freeMemoryOf(target),
  };
  const before = containers.map((one) => ({
    id: one.Id,
    name: containerName(one),
    memory: from,
    swap: one.HostConfig.MemorySwap ?? 0,
  }));
  return {
    summary: `set the memory limit of ${target.service.name}${onHost(target)} to ${formatMemory(to)}`,
    effect: `memory limit: ${formatMemory(from)} → ${formatMemory(to)}`,
    facts: [fact],
    touches: [{ part: "settings", name: target.service.name }],
    temporary: { notes: [NOTE], edits: await memoryEdit(Checkout.of(target, containers[0]), to) },
    keeps: 0,
    step: { type: "memory", to, before },
  };
}

export async function setMemory(target: DockerService, { to, before }: MemoryStep): Promise<void> {
  const api = await target.engine.api();
  const ids = before.map(({ id }) => id);
  for (const one of await plannedContainers(target, ids)) await api.getContainer(one.Id).update(limitsFor(one, to));
  await startIfDown(target);
}

export async function standingOfMemory(target: DockerService, { to, before }: MemoryStep): Promise<Standing> {
  // An undo of a later change makes the container anew, with the same limit.
  const isOurs = ({ Id, Config }: Inspected) =>
    before.some(({ id }) => id === Id) || REPLACES_LABEL in (Config.Labels ?? {});
  const stands = (await containersNow(target)).some((one) => isOurs(one) && one.HostConfig.Memory === to);
  return stands ? "in_effect" : "gone";
}

export async function undoMemory(target: DockerService, { before }: MemoryStep): Promise<void> {
  const api = await target.engine.api();
  // The kernel refuses a limit below what is in use.
  await whileNotRunning(target, async () => {
    for (const { name, memory, swap } of before)
      await api.getContainer(name).update({ Memory: memory, MemorySwap: swap });
  });
}
