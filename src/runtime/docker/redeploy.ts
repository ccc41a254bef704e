// Gives a service other settings or files by replacing its containers, and takes that back.

import { posix } from "node:path";
import type Docker from "dockerode";
import { composeLabel, nameOf } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import { listOf } from "../../text/words.ts";
import { isProgramOrSetting, isTransient } from "../file-names.ts";
import type { Standing, Touch } from "../runtime.ts";
import type { RedeployStep } from "../steps.ts";
import type { NewEntry } from "./archive.ts";
import { carryOver, copyLayer, restoreFromImage, restoreKept, surveyLayers } from "./carry-over.ts";
import {
  changesIn,
  isAnonymous,
  markChanged,
  overlay,
  ownMountsOf,
  removeOverlays,
  sameImage,
  specOf,
} from "./container-spec.ts";
import { fullName } from "./healthy-state.ts";
import { folderOf } from "./helpers.ts";
import { hasImage } from "./images.ts";
import { releasedLayerOf } from "./kept.ts";
import { readMounts } from "./mounts.ts";
import { replaceContainer, requireGuestImages, whyNotReplaceable } from "./replace.ts";
import type { DockerService } from "./service.ts";
import { containersNow, existingContainers, plannedContainers } from "./service.ts";
import { guestsOfService } from "./shared-network.ts";

/** A file or folder to mount at `path`. An entry with an empty path is the file or folder itself. */
export interface Overlay {
  path: string;
  entries: NewEntry[];
}

export interface Redeployment {
  /** The container to take the settings from, in the place of `current`. */
  base(current: Inspected): Inspected;
  image(current: Inspected): { id: string; name: string };
  overlays: Overlay[];
  /** Runs before the old container's files are carried over. */
  prepare?(next: Docker.Container): Promise<void>;
}

/** A container as it was, and the paths of it that are kept. The second release kept what it had `written` as an image. */
type Before = { container: Inspected; kept?: string[]; written?: string[] };

export const TEMPORARY_NOTES = [
  "An updater such as Watchtower is paused for it meanwhile.",
  'Your next "docker compose up" replaces it.',
];

/** What holds for every replacement of these containers. */
export async function surveyReplacement(target: DockerService, containers: Inspected[], room: number) {
  const problem = containers.map(whyNotReplaceable).find(Boolean);
  if (problem) throw new Error(problem);
  await requireGuestImages(target, containers);
  const guests = await guestsOfService(target, containers);
  const { facts, bytes, fits, reset } = await surveyLayers(target, containers, room);
  const touches: Touch[] = [{ part: "settings", name: target.service.name }];
  return {
    proposal: { facts: [...guests.facts, ...facts], touches, keeps: fits ? bytes : 0 },
    keepsLayer: fits,
    reset,
    guests: guests.declared.map(nameOf),
  };
}

async function saveOverlays({ helpers }: DockerService, change: string, overlays: Overlay[]): Promise<string[]> {
  const placeOf = (i: number) => `${folderOf(change)}/overlay-${i}`;
  const entries = overlays.flatMap(({ entries: own }, i) =>
    own.map((entry) => ({ ...entry, path: posix.join(placeOf(i), entry.path) })),
  );
  await helpers.save([{ path: folderOf(change), type: "directory", mode: 0o700 }, ...entries]);
  return Promise.all(overlays.map((_, i) => helpers.hostPathOf(placeOf(i))));
}

const layerIn = (change: string, replica: number, suffix = "") => `${folderOf(change)}/layer-${replica}${suffix}`;
const beforeIn = (change: string, replica: number) => `${folderOf(change)}/before-${replica}.json`;

/** Carries a container's files over to the next, and saves what its undo needs. */
export async function handOver(
  target: DockerService,
  { change, replica, keepsLayer }: { change: string; replica: number; keepsLayer: boolean },
  container: Inspected,
  next: Docker.Container,
): Promise<void> {
  const kept = await carryOver(target, container, next, keepsLayer ? layerIn(change, replica) : undefined);
  const content = Buffer.from(JSON.stringify({ container, kept } satisfies Before));
  await target.helpers.save([{ path: beforeIn(change, replica), content }]);
}

export async function redeploy(
  target: DockerService,
  change: string,
  step: RedeployStep,
  plan: Redeployment,
): Promise<void> {
  const hostPaths = await saveOverlays(target, change, plan.overlays);
  const containers = await plannedContainers(target, step.containers);
  try {
    for (const [replica, current] of containers.entries()) {
      const spec = async (stopped: Inspected) => {
        const base = plan.base(current);
        const made = specOf(base, stopped);
        markChanged(made, current, change, plan.image(current));
        const mounts = ownMountsOf(base, target.helpers);
        for (const [i, { path }] of plan.overlays.entries()) overlay(made, path, hostPaths[i] ?? "", mounts);
        return made;
      };
      const beforeStart = async (next: Docker.Container) => {
        await plan.prepare?.(next);
        await handOver(target, { change, replica, keepsLayer: step.keepsLayer }, current, next);
      };
      await replaceContainer(target, current, { image: plan.image(current).id, spec, beforeStart });
    }
  } catch (error) {
    // Replicas that were replaced before the one that failed.
    await undoRedeploy(target, change).catch(() => {});
    throw error;
  }
}

/** Gives a sentence for the operator if the files are gone. */
async function restoreReleasedLayer(target: DockerService, image: string, written: string[], next: Docker.Container) {
  if (!(await hasImage(target, image)))
    return "what the old container had written outside its mounts was kept as an image, which has been removed";
  await restoreFromImage(target, next, image, written);
  return undefined;
}

/** `settingsFrom` gives the container whose settings the new one gets. Gives a sentence if something did not come back. */
export async function putBack(
  target: DockerService,
  { change, replica }: { change: string; replica: number },
  current: Inspected,
  settingsFrom: (before: Inspected) => Inspected,
): Promise<string | undefined> {
  const api = await target.engine.api();
  const saved = await target.helpers.load(beforeIn(change, replica));
  if (!saved?.length)
    throw new Error(`what was kept of the old container is gone from the volume ${target.helpers.volumeName}`);
  const { container, kept = [], written = [] }: Before = JSON.parse(saved.toString());
  const base = settingsFrom(container);
  if (!(await hasImage(target, base.Image))) throw new Error("the image that it ran before has been removed");
  let said: string | undefined;
  await replaceContainer(target, current, {
    image: base.Image,
    async spec(stopped) {
      const spec = specOf(base, stopped);
      spec.options.Image = await sameImage(api, base);
      return spec;
    },
    async beforeStart(next) {
      const newer = layerIn(change, replica, "-undone");
      const setAside = await carryOver(target, current, next, newer, written);
      const lasting = setAside.filter(
        (path) => !isTransient(path) && (kept.includes(path) || !isProgramOrSetting(path)),
      );
      if (lasting.length)
        said = `${listOf(lasting, 3)} had been written since, and that version is kept in ${await target.helpers.hostPathOf(newer)}`;
      await restoreKept(target, next, layerIn(change, replica), kept);
      const image = fullName(releasedLayerOf(target, change, replica));
      if (written.length) said = (await restoreReleasedLayer(target, image, written, next)) ?? said;
    },
    start: container.State.Running ? "must" : "try",
  });
  return said;
}

async function uncoverOne(target: DockerService, current: Inspected): Promise<void> {
  await replaceContainer(target, current, {
    async spec(stopped) {
      const spec = specOf(current, stopped);
      removeOverlays(spec, target.helpers);
      return spec;
    },
    beforeStart: (next) => copyLayer(target, current, next),
  });
}

const runsWith = ({ Config }: Inspected, change: string) => changesIn(Config.Labels).includes(change);

export async function undoRedeploy(target: DockerService, change: string): Promise<string | undefined> {
  let said: string | undefined;
  for (const [replica, current] of (await existingContainers(target)).entries()) {
    const settingsFrom = (before: Inspected) => inPlaceOf(before, current);
    if (runsWith(current, change)) said = (await putBack(target, { change, replica }, current, settingsFrom)) ?? said;
  }
  return said;
}

export async function uncoverFiles(target: DockerService, change: string): Promise<void> {
  for (const current of await existingContainers(target))
    if (runsWith(current, change)) await uncoverOne(target, current);
}

/** An earlier container's settings, with what belongs to the one that it is to replace: its place, data and network. */
export function inPlaceOf(earlier: Inspected, current: Inspected): Inspected {
  const result = structuredClone(earlier);
  const sharesNetwork = ({ HostConfig }: Inspected) => HostConfig.NetworkMode?.startsWith("container:");
  if (sharesNetwork(earlier) && sharesNetwork(current)) result.HostConfig.NetworkMode = current.HostConfig.NetworkMode;
  const number = composeLabel(current.Config.Labels, "container-number");
  if (number) result.Config.Labels["com.docker.compose.container-number"] = number;
  for (const mount of result.Mounts.filter(isAnonymous)) {
    const name = current.Mounts.find((other) => other.Destination === mount.Destination && isAnonymous(other))?.Name;
    if (!name || !mount.Name) continue;
    result.HostConfig = JSON.parse(JSON.stringify(result.HostConfig).replaceAll(mount.Name, name));
    mount.Name = name;
  }
  return result;
}

export async function standingOfRedeploy(
  target: DockerService,
  { covers }: RedeployStep,
  change: string,
): Promise<Standing> {
  const container = (await containersNow(target)).find((one) => runsWith(one, change));
  if (!container) return "gone";
  if (!covers.length || !container.Mounts.some(({ Source }) => target.helpers.isOurs(Source))) return "in_effect";
  const readings = await readMounts(target, container, !target.config.dryRun);
  const hashNow = (destination: string, path: string) => {
    const { entries = [] } = readings.find(({ mount }) => mount.Destination === destination) ?? {};
    const content = entries.find((entry) => entry.path === path && entry.type === "file")?.content;
    return content && target.hash(content);
  };
  return covers.some(({ mount, path, hash }) => hashNow(mount, path) !== hash) ? "edited" : "in_effect";
}
