import { z } from "zod";
import { planLimited } from "./planning.ts";
import { mayRepair, onBothRuntimes, withDocker } from "./reach.ts";
import { defineRepair, why } from "./repair.ts";
import { settingsSteps } from "./settings-steps.ts";

export const rollback = defineRepair({
  name: "rollback",
  ...onBothRuntimes(
    "Recreate a service's container as it was when last healthy: its image, settings and mounted configuration files.",
    "Take a Kubernetes workload, or its Helm release, back to the revision that was last healthy. A ConfigMap goes back only with its Helm release.",
    "Data and the repo are not touched. Call it whenever a change broke the service: code decides whether it runs now, waits, or asks the operator. Spends the redeployment.",
  ),
  tier: 3,
  charge: "redeployment",
  isCorrectable: true,
  input: { service: z.string(), why },
  worksOn: mayRepair,
  brief(service, { histories, runtimes }) {
    if (!histories.of(service.name).healthy?.saved) return undefined;
    return runtimes.isInCluster(service)
      ? "rollback of its pod template or Helm release"
      : "rollback (of a bad image, setting or configuration file)";
  },
  deniedWith: [...withDocker("rollback"), "mcp__docker__recreate_container"],
  plan: ({ service }, context) =>
    planLimited(service, context, ({ settings }, { name }) =>
      settings.planRollback(context.histories.of(name), context.changes.room()),
    ),
  ...settingsSteps,
});
