import { z } from "zod";
import { startStep } from "../runtime/steps.ts";
import { planOn } from "./planning.ts";
import { containersOf, finishContainers } from "./reach.ts";
import { defineRepair } from "./repair.ts";

export const start = defineRepair({
  name: "mcp__docker__compose_up",
  description:
    "Bring up a service whose container is stopped or missing. Spends a restart. It applies no edits of the repo.",
  tier: 2,
  charge: "restart",
  input: { service: z.string() },
  worksOn: (service, { runtimes }) => runtimes.allows(service, "restart"),
  brief: () => undefined,
  deniedWith: [],
  data: startStep,
  plan: ({ service }, context) =>
    planOn(service, context, (_, { name }) =>
      containersOf({ service: name }, context).planStart(context.histories.of(name)),
    ),
  apply: (step, means, signal) => containersOf(step, means).start(step.data, means.histories.of(step.service), signal),
  finish: finishContainers,
});
