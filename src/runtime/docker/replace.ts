// Replaces a container so that a failure or a crash at any step leaves the old one or the new one, and never neither.

import type Docker from "dockerode";
import { nameWhileReplaced, networkOwnerOf } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import { deadline } from "../../hosts/engine.ts";
import { MINUTE } from "../../text/units.ts";
import type { ContainerSpec } from "./container-spec.ts";
import { createContainer, sameImage, specOf } from "./container-spec.ts";
import type { Replacement } from "./replacement-journal.ts";
import type { DockerHost } from "./service.ts";
import { containerName, unlessDone, unlessMissing } from "./service.ts";
import { findOwner, guestsOf } from "./shared-network.ts";
import { copyPaths, writtenPaths } from "./writable-layer.ts";

const REPLACES_LABEL = "claude-ops.replaces";

export interface ReplaceSteps {
  /** The new container. It is given the old one, by then stopped. */
  spec(stopped: Inspected): Promise<ContainerSpec>;
  beforeStart?(next: Docker.Container): Promise<void>;
  /** `try` keeps the new container even if it does not start. */
  start?: "must" | "try" | "no";
}

export function whyNotReplaceable({ HostConfig }: Inspected): string | undefined {
  return HostConfig.AutoRemove
    ? "it was started with --rm, so stopping it would delete its anonymous volumes"
    : undefined;
}

export async function replaceContainer(docker: DockerHost, old: Inspected, steps: ReplaceSteps): Promise<void> {
  const problem = whyNotReplaceable(old);
  if (problem) throw new Error(problem);
  const owner = networkOwnerOf(old) ? await findOwner(docker, old) : undefined;
  const entry: Replacement = {
    host: docker.host,
    oldId: old.Id,
    name: containerName(old),
    wasRunning: old.State.Running,
  };
  try {
    await docker.journal.write(entry);
    const newId = await swap(docker, entry, steps, owner?.Id);
    await docker.journal.write({ ...entry, newId });
    entry.newId = newId;
  } finally {
    await settleReplacement(docker, entry).finally(() => docker.journal.abandon(entry));
  }
}

async function swap(
  { engine }: DockerHost,
  { oldId, name, wasRunning }: Replacement,
  steps: ReplaceSteps,
  networkOwner: string | undefined,
): Promise<string> {
  const api = await engine.api();
  const old = api.getContainer(oldId);
  // Stopped first: a container in a crash loop has no network sandbox, and cannot be renamed while Docker revives it.
  if (wasRunning) await unlessDone(old.stop(deadline(3 * MINUTE)));
  const spec = await steps.spec(await old.inspect(deadline()));
  spec.options.name = name;
  // The ID that it names may be that of a container which has been replaced.
  const named = networkOwnerOf(spec.options);
  if (named && networkOwner && !(await unlessMissing(api.getContainer(named).inspect(deadline()))))
    spec.options.HostConfig.NetworkMode = `container:${networkOwner}`;
  spec.options.Labels[REPLACES_LABEL] = oldId;
  await old.rename({ name: nameWhileReplaced(name, oldId) });
  const next = await createContainer(api, spec);
  await steps.beforeStart?.(next);
  const starting = steps.start === "no" ? undefined : next.start(deadline(MINUTE));
  await (steps.start === "try" ? starting?.catch(() => {}) : starting);
  return next.id;
}

/** Finishes or reverses a replacement, from whatever step it has reached. */
export async function settleReplacement(docker: DockerHost, entry: Replacement): Promise<void> {
  await (entry.newId ? finish(docker, entry, entry.newId) : reverse(docker, entry));
  await docker.journal.remove(entry);
  docker.engine.forget();
}

async function finish(docker: DockerHost, entry: Replacement, newId: string): Promise<void> {
  const api = await docker.engine.api();
  docker.engine.forget();
  for (const { Id } of await guestsOf(docker.engine, [entry.oldId, entry.name])) {
    const guest = await api.getContainer(Id).inspect(deadline());
    if (networkOwnerOf(guest) === entry.oldId)
      await moveGuest(docker, guest, newId, guest.State.Running ? "try" : "no");
    else if (guest.State.Running) await api.getContainer(Id).restart(deadline(3 * MINUTE));
  }
  // Last, since Podman keeps a container for as long as another one names its network.
  await unlessMissing(api.getContainer(entry.oldId).remove({ v: false, force: true }));
}

/** A guest names its host by ID, so it must be made again. What it wrote outside its mounts goes with it. */
export async function moveGuest(
  docker: DockerHost,
  guest: Inspected,
  hostId: string,
  start: ReplaceSteps["start"],
): Promise<void> {
  const api = await docker.engine.api();
  await replaceContainer(docker, guest, {
    async spec(stopped) {
      const spec = specOf(guest, stopped);
      spec.options.Image = await sameImage(api, guest);
      spec.options.HostConfig.NetworkMode = `container:${hostId}`;
      return spec;
    },
    beforeStart: async (next) => copyPaths(api.getContainer(guest.Id), next, await writtenPaths(api, guest)),
    start,
  });
}

async function reverse({ engine }: DockerHost, entry: Replacement): Promise<void> {
  const api = await engine.api();
  const old = api.getContainer(entry.oldId);
  const found = await unlessMissing(old.inspect(deadline()));
  const named = await unlessMissing(api.getContainer(entry.name).inspect(deadline()));
  const isOurs = named?.Config.Labels?.[REPLACES_LABEL] === entry.oldId;
  // The operator has removed or replaced it meanwhile, and that stands.
  if (!found || (named && named.Id !== entry.oldId && !isOurs)) return;
  if (named && isOurs) await api.getContainer(named.Id).remove({ force: true });
  if (containerName(found) !== entry.name) await old.rename({ name: entry.name });
  if (!entry.wasRunning) return;
  // A stop that we asked for before a crash may still be on its way.
  await unlessDone(old.stop(deadline(3 * MINUTE)));
  // A container that failed to start before may do so again, and is then as it was.
  await old.start(deadline(MINUTE)).catch(() => {});
  engine.forget();
  for (const { Id, State } of await guestsOf(engine, [entry.oldId, entry.name]))
    if (State === "running")
      await api
        .getContainer(Id)
        .restart(deadline(3 * MINUTE))
        .catch(() => {});
}
