// Replaces a container so that a failure or a crash at any step leaves the old one or the new one, and never neither.

import { randomUUID } from "node:crypto";
import type Docker from "dockerode";
import { nameWhileReplaced, networkOwnerOf, usualName } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import { deadline } from "../../hosts/engine.ts";
import { MINUTE } from "../../text/units.ts";
import { unlessMissing } from "./answers.ts";
import { copyLayer } from "./carry-over.ts";
import type { ContainerSpec } from "./container-spec.ts";
import { createContainer, keepMacAddresses, sameImage, specOf } from "./container-spec.ts";
import { hasImage, requireImagesOf } from "./images.ts";
import { lockSubjectOf } from "./locks.ts";
import type { Replacement } from "./replacement-journal.ts";
import type { DockerHost, DockerService } from "./service.ts";
import { containerName, idsOf } from "./service.ts";
import { findOwner, guestsOf } from "./shared-network.ts";
import { reconnectGuests, startContainer, stopContainer } from "./start-stop.ts";

export const REPLACES_LABEL = "claude-ops.replaces";
const TOKEN_LABEL = "claude-ops.replacement";

export interface ReplaceSteps {
  /** The ID of the new container's image. Default: the old one's. */
  image?: string;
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

/** Each guest is made again too, and by then there is no way back. */
export async function requireGuestImages(docker: DockerHost, owners: Inspected[]): Promise<void> {
  const guests = await guestsOf(docker.engine, idsOf(owners));
  await requireImagesOf(docker, await Promise.all(guests.map((guest) => docker.engine.inspect(guest))));
}

async function requireImages(docker: DockerHost, old: Inspected, image = old.Image): Promise<void> {
  if (image === old.Image) await requireImagesOf(docker, [old]);
  else if (!(await hasImage(docker, image))) throw new Error("the image that it is to run has been removed");
  await requireGuestImages(docker, [old]);
}

const withMacAddresses = (docker: DockerHost | DockerService, old: Inspected, steps: ReplaceSteps): ReplaceSteps => ({
  ...steps,
  async spec(stopped) {
    const spec = await steps.spec(stopped);
    keepMacAddresses(spec, old, "service" in docker ? docker.service.macAddresses : undefined);
    return spec;
  },
});

export async function replaceContainer(
  docker: DockerHost | DockerService,
  old: Inspected,
  steps: ReplaceSteps,
): Promise<void> {
  const problem = whyNotReplaceable(old);
  if (problem) throw new Error(problem);
  await requireImages(docker, old, steps.image);
  const owner = networkOwnerOf(old) ? await findOwner(docker, old) : undefined;
  const entry: Replacement = {
    host: docker.host,
    service: "service" in docker ? docker.service.name : undefined,
    token: randomUUID(),
    oldId: old.Id,
    // A watchdog that is gone may have left it under its temporary name.
    name: usualName(containerName(old)),
    wasRunning: old.State.Running,
  };
  try {
    await docker.journal.write(entry);
    const newId = await swap(docker, entry, withMacAddresses(docker, old, steps), owner?.Id);
    await docker.journal.write({ ...entry, newId });
    entry.newId = newId;
  } finally {
    await settleReplacement(docker, entry).finally(() => docker.journal.abandon(entry));
  }
}

async function swap(
  docker: DockerHost,
  { oldId, name, token = "" }: Replacement,
  steps: ReplaceSteps,
  networkOwner: string | undefined,
): Promise<string> {
  const api = await docker.engine.api();
  // Stopped first: a container in a crash loop has no network sandbox, and cannot be renamed while Docker revives it.
  const stopped = await stopContainer(docker, oldId);
  const spec = await steps.spec(stopped);
  spec.options.name = name;
  // The ID that it names may be that of a container which has been replaced.
  const named = networkOwnerOf(spec.options);
  if (named && networkOwner && !(await unlessMissing(api.getContainer(named).inspect(deadline()))))
    spec.options.HostConfig.NetworkMode = `container:${networkOwner}`;
  spec.options.Labels[REPLACES_LABEL] = oldId;
  spec.options.Labels[TOKEN_LABEL] = token;
  const aside = nameWhileReplaced(name, oldId);
  if (containerName(stopped) !== aside) await api.getContainer(oldId).rename({ name: aside });
  const next = await createContainer(api, spec);
  await steps.beforeStart?.(next);
  const starting = steps.start === "no" ? undefined : next.start(deadline(MINUTE));
  await (steps.start === "try" ? starting?.catch(() => {}) : starting);
  return next.id;
}

/** Finishes or reverses a replacement, from whatever step it has reached. */
async function settleReplacement(docker: DockerHost, entry: Replacement): Promise<void> {
  await (entry.newId ? finish(docker, entry, entry.newId) : reverse(docker, entry));
  await docker.journal.remove(entry);
  docker.engine.forget();
}

/** A new container that has started may have served, and written, ever since. So it stays. */
async function startedSuccessorOf(api: Docker, entry: Replacement): Promise<string | undefined> {
  const named = await unlessMissing(api.getContainer(entry.name).inspect(deadline())).catch(() => undefined);
  return named && isMadeFor(named, entry) && named.State.Status !== "created" ? named.Id : undefined;
}

async function settleUnderLock(docker: DockerHost, entry: Replacement): Promise<void> {
  const api = await docker.engine.api();
  const old = await unlessMissing(api.getContainer(entry.oldId).inspect(deadline()));
  const finished = docker.engine.letFinish();
  try {
    const release = await docker.locks.acquire([lockSubjectOf(entry.name, old?.Config.Labels)]);
    const newId = entry.newId ?? (await startedSuccessorOf(api, entry));
    await settleReplacement(docker, { ...entry, newId }).finally(release);
  } finally {
    finished();
  }
}

/** Settles the replacements on a host that a crash cut short, or only those of one service. Throws if one is left. */
export function settleAbandoned(docker: DockerHost, only?: string): Promise<void> {
  return docker.journal.settling.run(docker.host, async () => {
    const isWanted = ({ host, service = only }: Replacement) => host === docker.host && (!only || service === only);
    const errors: unknown[] = [];
    for (const entry of docker.journal.abandoned().filter(isWanted))
      await settleUnderLock(docker, entry).catch((error) => errors.push(error));
    if (errors.length) throw errors[0];
  });
}

async function finish(docker: DockerHost, entry: Replacement, newId: string): Promise<void> {
  const api = await docker.engine.api();
  docker.engine.forget();
  const exists = async (id: string) => Boolean(await unlessMissing(api.getContainer(id).inspect(deadline())));
  const newStands = await exists(newId);
  // Somebody has removed the new one, and put nothing in its place.
  if (!newStands && !(await exists(entry.name))) return reverse(docker, entry);
  for (const { Id } of newStands ? await guestsOf(docker.engine, [entry.oldId]) : []) {
    const guest = await api.getContainer(Id).inspect(deadline());
    // One that failed to start, as while its host kept crashing, was meant to run too.
    await moveGuest(docker, guest, newId, guest.State.Running || guest.State.Error ? "try" : "no");
  }
  await reconnectGuests(docker, newId);
  // Last, since Podman keeps a container for as long as another one names its network.
  const old = await unlessMissing(api.getContainer(entry.oldId).inspect(deadline()));
  if (old && containerName(old) !== entry.name)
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
    beforeStart: (next) => copyLayer(docker, guest, next),
    start,
  });
}

/** The second release marked a new container only with the ID of the old one. */
function isMadeFor({ Config: { Labels } }: Inspected, { oldId, token }: Replacement): boolean {
  return token ? Labels?.[TOKEN_LABEL] === token : Labels?.[REPLACES_LABEL] === oldId;
}

async function reverse(docker: DockerHost, entry: Replacement): Promise<void> {
  const api = await docker.engine.api();
  const old = api.getContainer(entry.oldId);
  const found = await unlessMissing(old.inspect(deadline()));
  const named = await unlessMissing(api.getContainer(entry.name).inspect(deadline()));
  const isOurs = named && isMadeFor(named, entry);
  // The operator has removed or replaced it meanwhile, and that stands.
  if (!found || (named && named.Id !== entry.oldId && !isOurs)) return;
  if (named && isOurs) await api.getContainer(named.Id).remove({ force: true });
  if (containerName(found) !== entry.name) await old.rename({ name: entry.name });
  if (!entry.wasRunning) return;
  // A stop that we asked for before a crash may still be on its way.
  await stopContainer(docker, entry.oldId);
  // A container that failed to start before may do so again, and is then as it was.
  await startContainer(docker, entry.oldId, "start").catch(() => {});
}
