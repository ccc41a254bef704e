// Changes files in a mount so that they can be put back. The work is done by shell/edit-files.sh.
import type { FilesStep } from "../../steps.ts";
import { SAVED } from "../helpers.ts";
import { folderOf } from "../kept.ts";
import { scriptCommand } from "../scripts.ts";
import type { DockerService } from "../service.ts";
import { startIfDown, whileNotRunning, whileStopped } from "../start-stop.ts";
import { inHelper, onMount } from "./helper.ts";

type Action = "apply" | "check" | "undo" | "settle" | "look";

function editFiles(target: DockerService, action: Action, { mount, edits }: FilesStep, name: string): Promise<string> {
  const args = edits.flatMap(({ verb, path, value = "", saved = true }) => [
    verb,
    inHelper(mount, path),
    value,
    String(saved),
  ]);
  const command = scriptCommand("edit-files", action, `${SAVED}/${folderOf(name)}`, ...args);
  return onMount(target, mount, action === "look" ? "read" : "write", command);
}

export async function applyEdits(
  target: DockerService,
  step: FilesStep,
  name: string,
  first?: () => Promise<void>,
): Promise<void> {
  const apply = async () => {
    await first?.();
    await editFiles(target, "apply", step, name).catch(async (error) => {
      // Its answer may be all that was lost.
      const printed = await editFiles(target, "settle", step, name).catch(() => "");
      if (!printed.includes("stands")) throw error;
    });
  };
  await (step.stops ? whileStopped(target, apply) : apply().finally(() => startIfDown(target)));
}

export async function undoEdits(target: DockerService, step: FilesStep, name: string): Promise<void> {
  const undo = () => editFiles(target, "undo", step, name);
  if (!step.stops) return void (await undo());
  // Asked first, so that a service is not stopped for an undo that is refused.
  await editFiles(target, "check", step, name);
  await whileNotRunning(target, undo);
}

export async function areEditsInEffect(target: DockerService, step: FilesStep, name: string): Promise<boolean> {
  return (await editFiles(target, "look", step, name)).includes("stands");
}

export async function finishEdits(target: DockerService, step: FilesStep, name: string): Promise<boolean> {
  const settle = () => editFiles(target, "settle", step, name);
  return (await settle().finally(() => step.stops && startIfDown(target))).includes("stands");
}
