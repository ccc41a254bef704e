// Replaces a container with one of the same settings, so that the files which its image ships are as shipped again.
import { networkOwnerOf } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import { listOf } from "../../text/words.ts";
import type { Proposal } from "../runtime.ts";
import type { RecreateStep } from "../steps.ts";
import { carryOver } from "./carry-over.ts";
import { sameImage, specOf } from "./container-spec.ts";
import { requireImagesOf } from "./images.ts";
import { handOver, putBack, surveyReplacement } from "./redeploy.ts";
import { replaceContainer } from "./replace.ts";
import type { DockerService } from "./service.ts";
import { containerName, containersNow, existingContainers, idsOf, onHost, plannedContainers } from "./service.ts";
import { runningOwnerOf } from "./shared-network.ts";

/** The name of the change that made this container. */
const RECREATED_LABEL = "claude-ops.recreated";

export async function planRecreate(target: DockerService, room: number): Promise<Proposal<RecreateStep>> {
  const containers = await existingContainers(target);
  for (const guest of containers.filter(networkOwnerOf)) await runningOwnerOf(target, guest);
  await requireImagesOf(target, containers);
  const { proposal, keepsLayer, reset } = await surveyReplacement(target, containers, room);
  // With nothing to reset it is the same container again, and there is nothing to undo.
  const isKept = keepsLayer && reset.length > 0;
  const resets = reset.length ? ` It resets ${listOf(reset, 5)}${isKept ? ", which is kept for an undo" : ""}.` : "";
  const { name } = target.service;
  return {
    summary: `recreate the container ${listOf(containers.map(containerName))}${onHost(target)}`,
    effect: `Its mounts and the files that it added stay. Files of its image that it deleted come back.${resets}`,
    effectVaries: true,
    facts: proposal.facts,
    touches: [{ part: "process", name }],
    keeps: isKept ? proposal.keeps : undefined,
    step: { containers: idsOf(containers), keepsLayer: isKept },
  };
}

export async function recreate(target: DockerService, step: RecreateStep, change: string): Promise<void> {
  const api = await target.engine.api();
  for (const [replica, container] of (await plannedContainers(target, step.containers)).entries()) {
    await replaceContainer(target, container, {
      async spec(stopped) {
        const spec = specOf(container, stopped);
        spec.options.Image = await sameImage(api, container);
        spec.options.Labels[RECREATED_LABEL] = change;
        return spec;
      },
      async beforeStart(next) {
        if (step.keepsLayer) await handOver(target, { change, replica, keepsLayer: true }, container, next);
        else await carryOver(target, container, next);
      },
    });
  }
}

const isMadeBy = (change: string, { Config }: Inspected) => Config.Labels?.[RECREATED_LABEL] === change;

export const isRecreatedBy = async (target: DockerService, change: string): Promise<boolean> =>
  (await containersNow(target)).some((one) => isMadeBy(change, one));

export async function undoRecreate(target: DockerService, change: string): Promise<string | undefined> {
  let said: string | undefined;
  if (!(await isRecreatedBy(target, change)))
    throw new Error("its container has been replaced since, so the old files do not belong in it");
  for (const [replica, current] of (await existingContainers(target)).entries()) {
    const { [RECREATED_LABEL]: _, ...Labels } = current.Config.Labels;
    const unmarked = { ...current, Config: { ...current.Config, Labels } };
    if (isMadeBy(change, current)) said = (await putBack(target, { change, replica }, current, () => unmarked)) ?? said;
  }
  return said;
}
