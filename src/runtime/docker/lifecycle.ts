// Restarting and starting, which keep a service's settings as they are.

import { setTimeout as delay } from "node:timers/promises";
import type Docker from "dockerode";
import { composeCommand } from "../../hosts/compose.ts";
import { findContainer, nameOf, networkOwnerOf } from "../../hosts/containers.ts";
import type { Inspected, Listed } from "../../hosts/engine.ts";
import { deadline } from "../../hosts/engine.ts";
import { succeeded, whyFailed } from "../../system/program.ts";
import { MINUTE, SECOND } from "../../text/units.ts";
import { listOf } from "../../text/words.ts";
import type { Proposal, ServiceHistory } from "../runtime.ts";
import type { RestartStep, StartStep } from "../steps.ts";
import { unlessMissing } from "./answers.ts";
import { createContainer, keepMacAddresses, sameImage, specOf } from "./container-spec.ts";
import type { SavedCopy } from "./healthy-state.ts";
import { factsOf, loadCopy, writeInjected } from "./healthy-state.ts";
import { imageSource, requireImagesOf } from "./images.ts";
import { moveGuest, settleAbandoned } from "./replace.ts";
import { checkVolumes } from "./rollback.ts";
import type { DockerService } from "./service.ts";
import {
  containerName,
  containersNow,
  existingContainers,
  idsOf,
  isSteady,
  isUp,
  onHost,
  plannedContainers,
} from "./service.ts";
import { guestsOfService, runningOwnerOf } from "./shared-network.ts";
import { reconnectGuests, startContainer } from "./start-stop.ts";

function proposal<Step>(target: DockerService, verb: string, containers: Inspected[], step: Step): Proposal<Step> {
  const { name } = target.service;
  const what = containers.length ? `the container ${listOf(containers.map(containerName))}` : name;
  return { summary: `${verb} ${what}${onHost(target)}`, facts: [], touches: [{ part: "process", name }], step };
}

/** Compose, where it can be run in the folder that the project was started from. */
const composeOf = ({ service, learned, hosts, config }: DockerService) =>
  composeCommand(service, learned.places[service.name], hosts, config.inImage);

async function composeUp(target: DockerService, signal: AbortSignal): Promise<void> {
  const compose = await composeOf(target);
  if (!compose) throw new Error("Compose can no longer be run in the project's folder");
  const output = await compose.run(["up", "-d", "--no-recreate", "--", target.service.compose?.key ?? ""], signal);
  target.engine.forget();
  if (!succeeded(output)) throw new Error(whyFailed(output));
}

/** For a guest whose owner was replaced, the new owner. Such a guest has to be made again. */
async function newOwnerOf(target: DockerService, container: Inspected): Promise<Listed | undefined> {
  const named = networkOwnerOf(container);
  const owner = named ? await runningOwnerOf(target, container) : undefined;
  return owner && !findContainer([owner], named) ? owner : undefined;
}

async function planStarting(
  target: DockerService,
  verb: "start" | "restart",
  containers: Inspected[],
  followsOthers = false,
) {
  const owners = Promise.all(containers.map((one) => newOwnerOf(target, one)));
  const owner = (await (followsOthers ? owners.catch(() => []) : owners)).find(Boolean);
  if (owner) await requireImagesOf(target, containers);
  const renewed = containers.filter(({ State }) => verb === "restart" || !State.Paused);
  const guests = (await guestsOfService(target, renewed)).declared.filter(({ State }) => State === "running");
  const planned = proposal(target, verb, containers, { type: "containers" as const, containers: idsOf(containers) });
  const more = guests.length ? `, and restart what shares its network: ${listOf(guests.map(nameOf))}` : "";
  const moved = owner ? `, by recreating it in the network of the new ${nameOf(owner)}` : "";
  return { ...planned, summary: planned.summary + moved + more };
}

export async function startPlanned(target: DockerService, verb: "start" | "restart", ids: string[]): Promise<void> {
  for (const container of await plannedContainers(target, ids)) {
    const owner = await newOwnerOf(target, container);
    if (owner) await moveGuest(target, container, owner.Id, "must");
    else await startContainer(target, container.Id, verb === "start" && container.State.Paused ? "unpause" : verb);
  }
}

/** Replicas that work are left running, unless nothing tells which of them is at fault. */
export async function planRestart(target: DockerService): Promise<Proposal<RestartStep>> {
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

/** What it takes to make a removed container again from its last healthy state, with its own volumes. */
async function restorable(target: DockerService, { healthy }: ServiceHistory) {
  const api = await target.engine.api();
  const copy = target.config.dryRun ? undefined : await loadCopy(target, healthy);
  if (!healthy || !copy)
    throw new Error(
      `${target.service.name} has no container, and no saved copy of a healthy one. Run from the mounted repo, Compose would bind empty folders in place of the data, so this needs an SSH host or a human`,
    );
  const { image } = factsOf(healthy);
  await checkVolumes(api, copy.container);
  return { copy, image, fetchImage: await imageSource(target, image) };
}

async function planRestore(target: DockerService, history: ServiceHistory): Promise<Proposal<StartStep>> {
  const { copy, image } = await restorable(target, history);
  const mounts = copy.container.Mounts.map(({ Name, Source, Destination }) => `${Name ?? Source} at ${Destination}`);
  const warning = history.trial ? "\nIt has run another image since then, which may have migrated its data." : "";
  return {
    ...proposal<StartStep>(target, "bring back", [copy.container], { type: "restore" }),
    effect: `As it was when last healthy: the image ${image.name}, with ${listOf(mounts) || "no mounts"}.${warning}`,
    facts: [{ type: "removed_container", service: target.service.name }],
  };
}

async function restore(target: DockerService, history: ServiceHistory): Promise<void> {
  const api = await target.engine.api();
  const { copy, fetchImage } = await restorable(target, history);
  await fetchImage();
  await restoreNetworks(api, copy);
  const spec = specOf(copy.container);
  keepMacAddresses(spec, copy.container, target.service.macAddresses);
  spec.options.Image = await sameImage(api, copy.container);
  if (networkOwnerOf(copy.container))
    spec.options.HostConfig.NetworkMode = `container:${(await runningOwnerOf(target, copy.container)).Id}`;
  const container = await createContainer(api, spec);
  const fillAndStart = () => writeInjected(container, copy).then(() => container.start(deadline(MINUTE)));
  await fillAndStart().catch(async (error) => {
    await container.remove({ force: true });
    throw error;
  });
  target.engine.forget();
}

export async function planStart(
  target: DockerService,
  history: ServiceHistory,
  followsOthers: boolean,
): Promise<Proposal<StartStep>> {
  const containers = await containersNow(target);
  const throughCompose = proposal<StartStep>(target, "compose up", [], { type: "compose" });
  if (!containers.length) return (await composeOf(target)) ? throughCompose : planRestore(target, history);
  const idle = containers.filter((one) => !isUp(one));
  if (idle.length) return planStarting(target, "start", idle, followsOthers);
  if (containers.length >= (target.service.replicas ?? 1))
    throw new Error(`${target.service.name} is running already; restart_container restarts it`);
  if (await composeOf(target)) return throughCompose;
  throw new Error("only Compose can add the missing replicas, and that needs an SSH host or a human");
}

/** As Compose does for `service_healthy`. One that takes longer is left to its dependents' own retries. */
async function untilHealthy(target: DockerService, signal: AbortSignal): Promise<void> {
  const isStarting = ({ State }: Inspected) => State.Running && State.Health?.Status === "starting";
  const end = performance.now() + 3 * MINUTE;
  while (performance.now() < end && !signal.aborted && (await containersNow(target)).some(isStarting))
    await delay(SECOND);
}

export async function start(
  target: DockerService,
  step: StartStep,
  history: ServiceHistory,
  signal: AbortSignal,
): Promise<void> {
  if (step.type === "containers") await startPlanned(target, "start", step.containers);
  else await (step.type === "compose" ? composeUp(target, signal) : restore(target, history));
  if (step.isAwaited) await untilHealthy(target, signal);
}

export async function finishLifecycle(target: DockerService): Promise<void> {
  await settleAbandoned(target, target.service.name);
  for (const { Id } of await containersNow(target)) await reconnectGuests(target, Id);
}
