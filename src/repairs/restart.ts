import { z } from "zod";
import type { RestartStep } from "../runtime/steps.ts";
import { restartStep } from "../runtime/steps.ts";
import { planOn } from "./planning.ts";
import { finishContainers, runtimeOf } from "./reach.ts";
import type { StepMethods } from "./repair.ts";
import { defineRepair } from "./repair.ts";

const restarting: StepMethods<RestartStep> = {
  data: restartStep,
  apply: (step, means) => runtimeOf(step, means).restarts.apply(step.data),
  finish: finishContainers,
};

export const restartContainer = defineRepair({
  name: "mcp__docker__restart_container",
  description: "Restart a service's container, or start it if it has exited. Spends a restart.",
  tier: 2,
  charge: "restart",
  input: { service: z.string() },
  worksOn: (service, { runtimes }) => runtimes.allows(service, "restart"),
  brief: () => "restart_container",
  deniedWith: [],
  plan: ({ service }, context) => planOn(service, context, ({ restarts }) => restarts.plan()),
  ...restarting,
});

const KUBECTL = ["", " rollout", " rollout restart", " delete", " delete pod", " delete pods"];

export const restartWorkload = defineRepair({
  name: "restart_workload",
  description:
    "Restart a service's Kubernetes workload by a rollout, or replace one of its pods. For a CronJob it asks the operator, and runs a job now. Spends a restart.",
  tier: 2,
  charge: "restart",
  input: { service: z.string(), pod: z.string().optional().describe("Replace only this pod") },
  worksOn: (service, { runtimes }) => runtimes.mayChangeWorkload(service),
  brief: () => "restart_workload",
  deniedWith: ["Bash", ...KUBECTL.map((words) => `Bash(kubectl${words})`)],
  plan: ({ service, pod }, context) => planOn(service, context, ({ restarts }) => restarts.plan(pod)),
  ...restarting,
});
