import { z } from "zod";
import { recreateStep } from "../runtime/steps.ts";
import { askingLimitsOn, planOn } from "./planning.ts";
import { containersOf } from "./reach.ts";
import { defineRepair } from "./repair.ts";

export const recreate = defineRepair({
  name: "mcp__docker__recreate_container",
  description:
    "Replace a service's container with a fresh one, to reset damaged or deleted files of its image. Its mounts, and the files that it added outside them, stay; stale locks there go. Spends the redeployment.",
  tier: 3,
  charge: "redeployment",
  input: { service: z.string() },
  worksOn: (service, { runtimes }) => runtimes.allows(service, "create"),
  brief: () => "recreate_container",
  deniedWith: [],
  data: recreateStep,
  plan: (input, context) =>
    planOn(input.service, context, async (_, service) => {
      const proposal = await containersOf({ service: service.name }, context).planRecreate(context.changes.room());
      return { ...proposal, facts: [...proposal.facts, ...askingLimitsOn(service, context)] };
    }),
  apply: (step, means) => containersOf(step, means).recreate(step.data, step.name),
  undo: (step, means) => containersOf(step, means).undoRecreate(step.name),
  standing: async (step, means) => ((await containersOf(step, means).isRecreatedBy(step.name)) ? "in_effect" : "gone"),
  async finish(step, means) {
    const containers = containersOf(step, means);
    await containers.finish();
    return Boolean(step.data.keepsLayer) && containers.isRecreatedBy(step.name);
  },
});
