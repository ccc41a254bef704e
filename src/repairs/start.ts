import { z } from "zod";
import type { Service } from "../discovery/inventory.ts";
import { serviceNamed } from "../gate/call.ts";
import { type StartStep, startStep } from "../runtime/steps.ts";
import { listOf, messageOf, unique } from "../text/words.ts";
import { planOn } from "./planning.ts";
import { containersOf, finishContainers } from "./reach.ts";
import { defineRepair, type RepairContext, type RepairPlan } from "./repair.ts";

/** Each comes after those of them that it depends on. */
function inOrder(services: Service[], { plan }: RepairContext): Service[] {
  const [ordered, visited] = [[] as string[], new Set<string>()];
  const visit = (name: string) => {
    if (visited.has(name)) return;
    visited.add(name);
    for (const other of plan.services.get(name)?.dependsOn ?? []) visit(other);
    ordered.push(name);
  };
  for (const { name } of services) visit(name);
  return services.toSorted((a, b) => ordered.indexOf(a.name) - ordered.indexOf(b.name));
}

const planOne = (name: string, context: RepairContext, followsOthers: boolean) =>
  planOn(name, context, (_, service) =>
    containersOf({ service: service.name }, context).planStart(context.histories.of(service.name), followsOthers),
  );

/** One that cannot be started is left out, so that it does not keep the others down. */
async function planSeveral(services: Service[], context: RepairContext): Promise<RepairPlan<StartStep>> {
  const [plans, leftOut] = [[] as RepairPlan<StartStep>[], [] as string[]];
  for (const { name } of services)
    await planOne(name, context, plans.length > 0).then(
      (plan) => plans.push(plan),
      (error) => leftOut.push(`Left out: ${messageOf(error)}.`),
    );
  if (!plans.length) throw new Error(leftOut.join(" "));
  const isAwaited = (name: string) => services.some(({ dependsOn }) => dependsOn.includes(name));
  const steps = plans
    .flatMap((plan) => plan.steps)
    .map(({ service, data }) => ({ service, data: { ...data, isAwaited: isAwaited(service) } }));
  const effects = plans.map(({ summary, effect }) => (effect ? `${summary}. ${effect}` : summary));
  return {
    summary: `start ${listOf(
      steps.map(({ service }) => service),
      50,
    )}, in this order`,
    effect: [...effects, ...leftOut].join("\n"),
    facts: plans.flatMap(({ facts }) => facts),
    touches: plans.flatMap(({ touches }) => touches),
    steps,
  };
}

export const start = defineRepair({
  name: "mcp__docker__compose_up",
  description:
    "Bring up a service whose container is stopped or missing. Spends a restart. It applies no edits of the repo.",
  tier: 2,
  charge: "restart",
  input: { service: z.string(), also: z.array(z.string()).max(200).optional().describe("More services") },
  worksOn: (service, { runtimes }) => runtimes.allows(service, "restart"),
  brief: () => undefined,
  deniedWith: [],
  data: startStep,
  plan({ service, also = [] }, context) {
    const services = unique([service, ...also].map((name) => serviceNamed(name, context)));
    return services.length > 1 ? planSeveral(inOrder(services, context), context) : planOne(service, context, false);
  },
  apply: (step, means, signal) => containersOf(step, means).start(step.data, means.histories.of(step.service), signal),
  finish: finishContainers,
});
