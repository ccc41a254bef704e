// What the repairs of files in a mount share.
import { posix } from "node:path";
import { z } from "zod";
import { MalformedCall } from "../gate/call.ts";
import type { MountedPaths } from "../runtime/files.ts";
import type { FilesStep } from "../runtime/steps.ts";
import { filesStep } from "../runtime/steps.ts";
import type { Proposed } from "./planning.ts";
import { planLimited } from "./planning.ts";
import { filesOf } from "./reach.ts";
import type { RepairContext, RepairPlan, StepMethods } from "./repair.ts";

export const path = z.string().max(1000).describe("In the container");
export const paths = z.array(path).min(1).max(20);

export function plainPath(given: string): string {
  if (!given.startsWith("/") || /[*\n\0]/.test(given))
    throw new MalformedCall(`"${given}" is not an absolute path; there are no globs`);
  return posix.resolve(given);
}

export interface Located extends MountedPaths {
  service: string;
  /** The service, with its host unless that is the local one. */
  owner: string;
}

export function planOnFiles<Data extends FilesStep>(
  input: { service: string; paths: string[] },
  context: RepairContext,
  propose: (located: Located) => Promise<Omit<Proposed<Data>, "touches">>,
): Promise<RepairPlan<Data>> {
  // To plan one takes a helper container, which Tier 1 may not make.
  if (context.caller.tier < 2) throw new Error("a repair of files needs Tier 2");
  const given = input.paths.map(plainPath);
  return planLimited(input.service, context, async (_, { name, host = "local" }) => {
    const found = await filesOf({ service: name }, context).locate(given);
    const proposal = await propose({ ...found, service: name, owner: host === "local" ? name : `${name} on ${host}` });
    return { ...proposal, touches: found.touchesOf(proposal.step.edits) };
  });
}

export const fileSteps = {
  data: filesStep,
  apply: (step, means) => filesOf(step, means).edit(step.data, step.name),
  undo: (step, means) => filesOf(step, means).undo(step.data, step.name),
  standing: async (step, means) =>
    (await filesOf(step, means).isInEffect(step.data, step.name)) ? "in_effect" : "gone",
  finish: (step, means) => filesOf(step, means).finish(step.data, step.name),
} satisfies StepMethods<FilesStep>;
