import { z } from "zod";
import { recreateStep } from "../runtime/steps.ts";
import { planOn } from "./planning.ts";
import { containersOf, finishContainers } from "./reach.ts";
import { defineRepair } from "./repair.ts";

export const recreate = defineRepair({
  name: "mcp__docker__recreate_container",
  description:
    "Replace a service's container with a fresh one, for damage outside its mounts. Volumes and bind mounts are kept. Spends the redeployment.",
  tier: 3,
  charge: "redeployment",
  input: { service: z.string() },
  worksOn: (service, { runtimes }) => runtimes.allows(service, "create"),
  brief: () => "recreate_container",
  deniedWith: [],
  data: recreateStep,
  plan: ({ service }, context) =>
    planOn(service, context, (_, { name }) => containersOf({ service: name }, context).planRecreate()),
  apply: (step, means, signal) => containersOf(step, means).recreate(step.data, signal),
  finish: finishContainers,
});
