// Gives a service other settings or files by replacing its containers, and takes that back.

import { posix } from "node:path";
import type Docker from "dockerode";
import { composeLabel, nameOf } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import type { RuntimeFact } from "../facts.ts";
import type { Standing, Touch } from "../runtime.ts";
import type { RedeployStep } from "../steps.ts";
import { unlessMissing } from "./answers.ts";
import type { NewEntry } from "./archive.ts";
import type { ContainerSpec } from "./container-spec.ts";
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
import { folderOf, layerOf } from "./kept.ts";
import { readMounts } from "./mounts.ts";
import { replaceContainer, whyNotReplaceable } from "./replace.ts";
import type { DockerService } from "./service.ts";
import { containersNow, existingContainers, plannedContainers } from "./service.ts";
import { guestsOfService } from "./shared-network.ts";
import { copyPaths, keepLayer, writtenBytes, writtenPaths } from "./writable-layer.ts";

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
}

/** The containers as they were, each with the paths that it wrote outside its mounts. */
type Before = { container: Inspected; written: string[] };

export const TEMPORARY_NOTES = [
  "An updater such as Watchtower is paused for it meanwhile.",
  'Your next "docker compose up" replaces it.',
];

/** What holds for every replacement of these containers. */
export async function surveyReplacement(target: DockerService, containers: Inspected[], room: number) {
  const api = await target.engine.api();
  const problem = containers.map(whyNotReplaceable).find(Boolean);
  if (problem) throw new Error(problem);
  const guests = await guestsOfService(target, containers);
  const bytes = (await Promise.all(containers.map((one) => writtenBytes(api, one)))).reduce(
    (sum, size) => sum + size,
    0,
  );
  const keepsLayer = bytes <= room;
  const facts: RuntimeFact[] = [...guests.facts, { type: "writable_layer", bytes, room }];
  const touches: Touch[] = [{ part: "settings", name: target.service.name }];
  return { facts, touches, keeps: keepsLayer ? bytes : 0, keepsLayer, guests: guests.declared.map(nameOf) };
}

async function saveOverlays({ helpers }: DockerService, change: string, overlays: Overlay[]): Promise<string[]> {
  const placeOf = (i: number) => `${folderOf(change)}/overlay-${i}`;
  const entries = overlays.flatMap(({ entries: own }, i) =>
    own.map((entry) => ({ ...entry, path: posix.join(placeOf(i), entry.path) })),
  );
  await helpers.save([{ path: folderOf(change), type: "directory", mode: 0o700 }, ...entries]);
  return Promise.all(overlays.map((_, i) => helpers.hostPathOf(placeOf(i))));
}

async function replaceOne(
  target: DockerService,
  change: string,
  replica: number,
  current: Inspected,
  steps: { keepsLayer: boolean; spec(stopped: Inspected): ContainerSpec },
) {
  const api = await target.engine.api();
  await replaceContainer(target, current, {
    async spec(stopped) {
      const written = steps.keepsLayer ? await keepLayer(api, current, layerOf(target, change, replica)) : [];
      const content = Buffer.from(JSON.stringify({ container: current, written } satisfies Before));
      await target.helpers.save([{ path: `${folderOf(change)}/before-${replica}.json`, content }]);
      return steps.spec(stopped);
    },
  });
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
      const spec = (stopped: Inspected) => {
        const base = plan.base(current);
        const made = specOf(base, stopped);
        markChanged(made, current, change, plan.image(current));
        const mounts = ownMountsOf(base, target.helpers);
        for (const [i, { path }] of plan.overlays.entries()) overlay(made, path, hostPaths[i] ?? "", mounts);
        return made;
      };
      await replaceOne(target, change, replica, current, { keepsLayer: step.keepsLayer, spec });
    }
  } catch (error) {
    // Replicas that were replaced before the one that failed.
    await undoRedeploy(target, change).catch(() => {});
    throw error;
  }
}

async function restoreLayer(
  target: DockerService,
  image: string,
  written: string[],
  next: Docker.Container,
): Promise<void> {
  const kept = written.length && (await unlessMissing((await target.engine.api()).getImage(image).inspect()));
  if (kept) await target.helpers.withContainer({ image }, (helper) => copyPaths(helper, next, written));
}

async function putBack(target: DockerService, change: string, replica: number, current: Inspected): Promise<void> {
  const api = await target.engine.api();
  const saved = await target.helpers.load(`${folderOf(change)}/before-${replica}.json`);
  if (!saved?.length)
    throw new Error(`what was kept of the old container is gone from the volume ${target.helpers.volumeName}`);
  const { container, written }: Before = JSON.parse(saved.toString());
  if (!(await unlessMissing(api.getImage(container.Image).inspect())))
    throw new Error("the image that it ran before has been removed");
  await replaceContainer(target, current, {
    async spec(stopped) {
      await keepLayer(api, current, layerOf(target, change, replica, "-undone"));
      const spec = specOf(inPlaceOf(container, current), stopped);
      spec.options.Image = await sameImage(api, container);
      return spec;
    },
    beforeStart: (next) => restoreLayer(target, fullName(layerOf(target, change, replica)), written, next),
    start: container.State.Running ? "must" : "try",
  });
}

async function uncoverOne(target: DockerService, current: Inspected): Promise<void> {
  const api = await target.engine.api();
  await replaceContainer(target, current, {
    async spec(stopped) {
      const spec = specOf(current, stopped);
      removeOverlays(spec, target.helpers);
      return spec;
    },
    beforeStart: async (next) => copyPaths(api.getContainer(current.Id), next, await writtenPaths(api, current)),
  });
}

const runsWith = ({ Config }: Inspected, change: string) => changesIn(Config.Labels).includes(change);

export async function undoRedeploy(target: DockerService, change: string): Promise<void> {
  for (const [replica, current] of (await existingContainers(target)).entries())
    if (runsWith(current, change)) await putBack(target, change, replica, current);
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
