// Restarting, starting and recreating, which keep a service's settings as they are.

import type Docker from "dockerode";
import { LOCAL } from "../../discovery/inventory.ts";
import { composeCommand } from "../../hosts/compose.ts";
import { findContainer, nameOf, networkOwnerOf } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import { deadline } from "../../hosts/engine.ts";
import { succeeded, whyFailed } from "../../system/program.ts";
import { MINUTE } from "../../text/units.ts";
import { listOf } from "../../text/words.ts";
import type { Operation, ServiceHistory } from "../runtime.ts";
import { createContainer, sameImage, specOf } from "./container-spec.ts";
import type { SavedCopy } from "./healthy-state.ts";
import { factsOf, loadCopy } from "./healthy-state.ts";
import { moveGuest, replaceContainer, whyNotReplaceable } from "./replace.ts";
import { checkVolumes, imageSource } from "./rollback.ts";
import type { DockerHost, DockerService } from "./service.ts";
import { containerName, containersNow, existingContainers, isSteady, isUp, onHost, unlessMissing } from "./service.ts";
import { guestsOfService, runningOwnerOf } from "./shared-network.ts";

function operation(
  target: DockerService,
  verb: string,
  containers: Inspected[],
  run: () => Promise<unknown>,
): Operation {
  const what = containers.length ? `the container ${listOf(containers.map(containerName))}` : target.service.name;
  return {
    summary: `${verb} ${what}${onHost(target)}`,
    async run() {
      await run().finally(() => target.engine.forget());
      return undefined;
    },
  };
}

/** Compose, where it can be run in the folder that the project was started from. */
async function viaCompose({ service, learned, hosts, config }: DockerService, flags: string[], signal: AbortSignal) {
  const compose = await composeCommand(service, learned.places[service.name], hosts, config.inImage);
  if (!compose || (flags.includes("--force-recreate") && !compose.canRecreate)) return undefined;
  return async () => {
    const output = await compose.run(["up", "-d", ...flags, "--", service.compose?.key ?? ""], signal);
    if (!succeeded(output)) throw new Error(whyFailed(output));
  };
}

/** How to start or restart a container. A guest whose owner was replaced has to be made again. */
async function starterOf(target: DockerService, container: Inspected, verb: "start" | "restart") {
  const api = await target.engine.api();
  const named = networkOwnerOf(container);
  const owner = named ? await runningOwnerOf(target, container) : undefined;
  if (owner && !findContainer([owner], named))
    return { movesTo: nameOf(owner), start: () => moveGuest(target, container, owner.Id, "must") };
  const action = verb === "start" && container.State.Paused ? "unpause" : verb;
  return { start: () => api.getContainer(container.Id)[action](deadline(3 * MINUTE)) };
}

/** A container gets a new network at each start, and its guests keep the old one until they start again too. */
async function planStarting(
  target: DockerService,
  verb: "start" | "restart",
  containers: Inspected[],
): Promise<Operation> {
  const api = await target.engine.api();
  const starters = await Promise.all(containers.map((one) => starterOf(target, one, verb)));
  const renewed = containers.filter(({ State }) => verb === "restart" || !State.Paused);
  const guests = (await guestsOfService(target, renewed)).declared.filter(({ State }) => State === "running");
  const planned = operation(target, verb, containers, async () => {
    for (const { start } of starters) await start();
    for (const { Id } of guests) await api.getContainer(Id).restart(deadline(3 * MINUTE));
  });
  const more = guests.length ? `, and restart what shares its network: ${listOf(guests.map(nameOf))}` : "";
  const owner = starters.find(({ movesTo }) => movesTo)?.movesTo;
  const moved = owner ? `, by recreating it in the network of the new ${owner}` : "";
  return { ...planned, summary: planned.summary + moved + more };
}

/** Replicas that work are left running, unless nothing tells which of them is at fault. */
export async function planRestart(target: DockerService): Promise<Operation> {
  const containers = await existingContainers(target);
  const failed = containers.filter((one) => !isSteady(one) || one.State.Health?.Status === "unhealthy");
  return planStarting(target, "restart", failed.length ? failed : containers);
}

/** `compose down` takes a project's networks too. */
async function restoreNetworks(api: Docker, { networks }: SavedCopy): Promise<void> {
  for (const { Name, Driver, Internal, Attachable, EnableIPv6, IPAM, Options, Labels } of networks) {
    if (await unlessMissing(api.getNetwork(Name).inspect())) continue;
    const settings = { Name, Driver, Internal, Attachable, EnableIPv6, Options, Labels };
    // Its old addresses may have gone to another network meanwhile.
    await api
      .createNetwork({ ...settings, IPAM } as Docker.NetworkCreateOptions)
      .catch(() => api.createNetwork(settings));
  }
}

/** Makes a removed container again from its last healthy state, with its own volumes. */
async function planRestore(target: DockerService, { healthy, trial }: ServiceHistory): Promise<Operation> {
  const { service } = target;
  const api = await target.engine.api();
  const copy = target.config.dryRun ? undefined : await loadCopy(target, healthy);
  if (!healthy || !copy)
    throw new Error(
      `${service.name} has no container, and no saved copy of a healthy one. Run from the mounted repo, Compose would bind empty folders in place of the data, so this needs an SSH host or a human`,
    );
  const { image } = factsOf(healthy);
  await checkVolumes(api, copy.container);
  const fetchImage = await imageSource(api, image);
  const mounts = copy.container.Mounts.map(({ Name, Source, Destination }) => `${Name ?? Source} at ${Destination}`);
  const run = async () => {
    await fetchImage();
    await restoreNetworks(api, copy);
    const spec = specOf(copy.container);
    spec.options.Image = await sameImage(api, copy.container);
    if (networkOwnerOf(copy.container))
      spec.options.HostConfig.NetworkMode = `container:${(await runningOwnerOf(target, copy.container)).Id}`;
    const container = await createContainer(api, spec);
    await container.start(deadline(MINUTE)).catch(async (error) => {
      await container.remove({ force: true });
      throw error;
    });
  };
  const warning = trial ? "\nIt has run another image since then, which may have migrated its data." : "";
  return {
    ...operation(target, "bring back", [copy.container], run),
    effect: `As it was when last healthy: the image ${image.name}, with ${listOf(mounts) || "no mounts"}.${warning}`,
    ask: `${service.name} was removed`,
  };
}

export async function planStart(
  target: DockerService,
  history: ServiceHistory,
  signal: AbortSignal,
): Promise<Operation> {
  const containers = await containersNow(target);
  if (!containers.length) {
    const compose = await viaCompose(target, ["--no-recreate"], signal);
    return compose ? operation(target, "compose up", [], compose) : planRestore(target, history);
  }
  const idle = containers.filter((one) => !isUp(one));
  if (idle.length) return planStarting(target, "start", idle);
  const isShort = containers.length < (target.service.replicas ?? 1);
  const compose = isShort ? await viaCompose(target, ["--no-recreate"], signal) : undefined;
  if (compose) return operation(target, "compose up", [], compose);
  throw new Error(
    isShort
      ? "only Compose can add the missing replicas, and that needs an SSH host or a human"
      : `${target.service.name} is running already; restart_container restarts it`,
  );
}

/** Replaces a container with one made from its own settings. If that fails, the old one is put back. */
export async function recreate(docker: DockerHost, container: Inspected): Promise<void> {
  await replaceContainer(docker, container, {
    async spec(stopped) {
      const spec = specOf(container, stopped);
      spec.options.Image = await sameImage(await docker.engine.api(), container);
      return spec;
    },
  });
}

export async function planRecreate(target: DockerService, signal: AbortSignal): Promise<Operation> {
  const containers = await existingContainers(target);
  const problem = containers.map(whyNotReplaceable).find(Boolean);
  if (problem) throw new Error(problem);
  for (const guest of containers.filter(networkOwnerOf)) await runningOwnerOf(target, guest);
  const guests = await guestsOfService(target, containers);
  // Compose would leave the guests in the old container's network.
  const compose =
    target.host === LOCAL || guests.declared.length
      ? undefined
      : await viaCompose(target, ["--force-recreate", "--no-deps"], signal);
  const byEngine = async () => {
    for (const container of containers) await recreate(target, container);
  };
  return {
    ...operation(target, "recreate", containers, compose ?? byEngine),
    forbidden: guests.forbidden,
  };
}
