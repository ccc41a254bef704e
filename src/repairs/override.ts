import { posix } from "node:path";
import { z } from "zod";
import { MalformedCall } from "../gate/call.ts";
import type { Overrides, SettingsStep } from "../runtime/steps.ts";
import { settingsStep } from "../runtime/steps.ts";
import { MASK } from "../secrets/spans.ts";
import { parseSize } from "../text/units.ts";
import { planLimited } from "./planning.ts";
import { mayRepair, onBothRuntimes, withDocker } from "./reach.ts";
import type { RepairContext } from "./repair.ts";
import { defineRepair, Forbidden, why } from "./repair.ts";
import { settingsSteps } from "./settings-steps.ts";

/** Docker and Compose count in powers of 1024, with or without the "i". */
function parseMemory(text: string): number {
  const bytes = parseSize(text.trim().replace(/([kmgt])i?b?$/i, "$1ib"));
  if (!bytes || bytes < 6 * 2 ** 20)
    throw new MalformedCall(`"memory" is "${text}"; it takes a size of at least 6m, such as 512m or 2g`);
  return bytes;
}

function checkValues({ memory, image, files = {}, environment = {} }: Overrides, { scope, mask }: RepairContext): void {
  const paths = Object.keys(files);
  if (!memory && !image && !paths.length && !Object.keys(environment).length)
    throw new MalformedCall('give "memory", "environment", "image" or "files"');
  const odd = paths.find((path) => !path.startsWith("/") || posix.normalize(path) !== path || path.endsWith("/"));
  if (odd) throw new MalformedCall(`"${odd}" is not a plain absolute path`);
  const texts = [...Object.values(files), ...Object.entries(environment).map((entry) => entry.join("="))];
  if (texts.some((text) => text.includes(MASK) || mask(text) !== text))
    throw new Forbidden("it holds a secret, or would put the mask in the place of one");
  const refusal = paths.map((path) => scope.refusesFile(path)).find(Boolean);
  if (refusal) throw new Forbidden(refusal);
}

/** Oldest first. */
const stepsInEffect = (service: string, { changes }: RepairContext): SettingsStep[] =>
  changes
    .inEffect(service)
    .flatMap(({ plan }) => plan.steps ?? [])
    .flatMap((step) => (step.service === service && settingsStep.safeParse(step.data).data) || []);

export const override = defineRepair({
  name: "override",
  ...onBothRuntimes(
    "Give a service a value that it never had, until it is next deployed.",
    "For a Kubernetes workload it takes only memory.",
    "Raising its memory limit after an out-of-memory kill, to at most double, runs at once; anything else asks the operator. To go back to an earlier value, use rollback. Spends the redeployment.",
  ),
  tier: 3,
  charge: "redeployment",
  isCorrectable: true,
  input: {
    service: z.string(),
    memory: z.string().optional().describe("The new limit, such as 512m, which is 512 MiB"),
    environment: z.record(z.string().regex(/^[\w.-]+$/), z.string().max(4000)).optional(),
    image: z
      .string()
      .regex(/^\w[\w.:/@-]*$/)
      .optional()
      .describe("One that is on the host already"),
    files: z
      .record(z.string(), z.string().max(100_000))
      .optional()
      .describe("A path in the container, and its whole new content"),
    why,
  },
  worksOn: mayRepair,
  brief: (service, { runtimes }) => (runtimes.isInCluster(service) ? "override of its memory limit" : "override"),
  deniedWith: [...withDocker("override"), "mcp__docker__recreate_container"],
  plan({ service, memory, environment, image, files }, context) {
    const values = { environment, image, files, memory: memory ? parseMemory(memory) : undefined };
    checkValues(values, context);
    return planLimited(service, context, async ({ settings }, { name }) => ({
      ...(await settings.planOverride(values, stepsInEffect(name, context), context.changes.room())),
      // Whoever has undone one does not want a slightly different value tried next.
      fault: "override",
    }));
  },
  ...settingsSteps,
});
