// What every repair tool shares: the setting that limits them, and the record that each change gets.
import { z } from "zod";
import type { Service } from "../discovery/inventory.ts";
import type { Change } from "../gate/decide.ts";
import { forbidden } from "../gate/decide.ts";
import type { Prepared } from "../gate/gate.ts";
import { repairModeOf } from "../plan/repair-modes.ts";
import type { Repair } from "../runtime/runtime.ts";
import { ForbiddenRepair } from "../runtime/runtime.ts";
import type { ToolContext } from "./tool.ts";
import { serviceNamed } from "./tool.ts";

export const why = z.string().min(1).max(500).describe("One sentence for the operator");

export const canRepairWorkloads = ({ plan, runtimes, config }: ToolContext): boolean =>
  [...plan.services.values()].some(
    (one) => runtimes.mayChangeWorkload(one) && repairModeOf(one, plan, config).mode !== "off",
  );

/** For a tool that works on Docker and on Kubernetes. Its description says only what holds in this install. */
export const onBothRuntimes = (docker: string, kubernetes: string, common: string) => ({
  description: `${docker} ${common}`,
  describe: (context: ToolContext) =>
    [canRepair(context) && docker, canRepairWorkloads(context) && kubernetes, common].filter(Boolean).join(" "),
  useful: (context: ToolContext) => canRepair(context) || canRepairWorkloads(context),
});

/** Whether repairs are on for any service on Docker. */
export const canRepair = ({ plan, runtimes, config }: ToolContext): boolean =>
  [...plan.services.values()].some(
    (one) => runtimes.allows(one, "create") && repairModeOf(one, plan, config).mode !== "off",
  );

/** The refusal, if repairs are off for this service. */
export function refusalIfOff(service: Service, { plan, config }: ToolContext): Prepared | undefined {
  const { mode, setBy } = repairModeOf(service, plan, config);
  return mode === "off" ? refused(`repairs of ${service.name} are switched off by ${setBy}`) : undefined;
}

export const refused = (reason: string): Prepared => ({ intent: forbidden(reason), run: async () => "" });

/** Why even a safe change to this service needs a person's word, if it does. */
export function whyAskAnyway(service: Service, { plan, config, isNeeded }: ToolContext): string | undefined {
  const { mode, setBy } = repairModeOf(service, plan, config);
  if (mode === "ask") return `${setBy} says to ask before a repair`;
  return isNeeded(service.name) ? undefined : `neither ${service.name} nor anything that depends on it is failing`;
}

interface RepairCall extends Pick<Change, "tier" | "charge" | "repair"> {
  kind: string;
  service: string;
  why: string;
  plan(service: Service): Promise<Repair>;
}

/** Plans a repair, and gives the gate what it must know of it. */
export async function prepareRepair(call: RepairCall, context: ToolContext): Promise<Prepared> {
  const { changes, caller, config } = context;
  const service = serviceNamed(call.service, context);
  const off = refusalIfOff(service, context);
  if (off) return off;
  const repair = await call
    .plan(service)
    .catch((error) => (error instanceof ForbiddenRepair ? error : Promise.reject(error)));
  if (repair instanceof ForbiddenRepair) return refused(repair.message);
  if (repair.forbidden) return refused(repair.forbidden);
  const { kind, tier, charge } = call;
  const { summary, effect, changedAt, fingerprint } = repair;
  const rejected = (await changes.wasRejected(service.name, repair))
    ? "you stopped or undid the same repair before"
    : undefined;
  const { actor, by, incidents, session } = caller;
  return {
    intent: {
      type: "change",
      services: [service.name],
      ...{ tier, charge, summary, effect, fingerprint },
      repair: call.repair,
      effectVaries: repair.effectVaries,
      why: call.why,
      ask: repair.ask ?? rejected ?? whyAskAnyway(service, context),
      notBefore: changedAt && changedAt + config.rollbackDelay,
    },
    run: () => changes.apply({ service: service.name, kind, why: call.why, actor, by, incidents, session }, repair),
  };
}
