import { z } from "zod";
import { containerLogs, runtimeOf } from "./docker.ts";
import type { ToolContext } from "./tool.ts";
import { defineTool, reading } from "./tool.ts";

export const hasWorkloads = ({ plan, runtimes }: ToolContext): boolean =>
  [...plan.services.values()].some((one) => runtimes.isInCluster(one));

const service = z.string();

export const KUBERNETES = [
  defineTool({
    name: "inspect_workload",
    description: "A service's Kubernetes workloads: settings, pods with their state and node, jobs, and recent events.",
    useful: hasWorkloads,
    input: { service },
    async prepare(input, context) {
      const runtime = runtimeOf(input.service, context);
      const [described, events] = await Promise.all([runtime.describe(), runtime.events?.()]);
      return reading(async () =>
        [...described.map((one) => JSON.stringify(one)), `Events:\n${events || "none"}`].join("\n"),
      );
    },
  }),
  {
    ...containerLogs,
    name: "workload_logs",
    description:
      "The end of the log of a service's Kubernetes pod: the one with the fault, with its run before a crash.",
    useful: hasWorkloads,
  },
];
