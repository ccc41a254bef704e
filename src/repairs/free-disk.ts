import { z } from "zod";
import type { Fact } from "../changes/policy.ts";
import { LOCAL } from "../discovery/inventory.ts";
import { MalformedCall } from "../gate/call.ts";
import { repairModeOf } from "../plan/repair-modes.ts";
import { hostSubject } from "../probes/probe.ts";
import type { FreeDiskStep } from "../runtime/steps.ts";
import { freeDiskStep } from "../runtime/steps.ts";
import { mayRepairContainer, withDocker } from "./reach.ts";
import type { RepairContext, RepairPlan } from "./repair.ts";
import { defineRepair, Forbidden, why } from "./repair.ts";

async function plan(host: string, context: RepairContext): Promise<RepairPlan<FreeDiskStep>> {
  const { runtimes, histories, shortOfRoom } = context;
  const services = runtimes
    .servicesOn(host)
    .map((service) => ({ service, ...repairModeOf(service, context.plan, context.config) }));
  if (!services.length) throw new MalformedCall(`no declared container runs on "${host}"`);
  // Only the logs of the services with the freest setting are emptied.
  const freest = services.find(({ mode }) => mode === "auto") ?? services.find(({ mode }) => mode === "ask");
  if (!freest) throw new Forbidden(`repairs are switched off by ${services[0]?.setBy}`);
  const chosen = services.flatMap(({ service, mode }) => (mode === freest.mode ? service : []));
  const spared = services.flatMap(({ service }) => histories.of(service.name).healthy?.imageId ?? []);
  const { step, ...proposal } = await runtimes.planFreeDisk(host, chosen, spared);
  const facts: Fact[] = [
    { type: "repair_mode", subject: host, mode: freest.mode, setBy: freest.setBy },
    { type: "dockers_disk", isShortOfRoom: Boolean((await shortOfRoom(host))?.dockers) },
  ];
  return { ...proposal, facts, steps: [{ service: hostSubject(host), data: step }] };
}

export const freeDisk = defineRepair({
  name: "free_disk",
  description:
    "Free Docker's own disk on a host: remove dangling images and build cache, and empty the large container logs of declared services. Read any log that you need first. It touches no volume. It runs at once if that disk is short of room.",
  tier: 2,
  charge: "other",
  input: { host: z.string().default(LOCAL), why },
  worksOn: mayRepairContainer,
  isForHosts: true,
  brief: () => "free_disk, and clear_files on a service",
  deniedWith: withDocker("free_disk"),
  data: freeDiskStep,
  plan: ({ host }, context) => plan(host.replace(/^host:/, ""), context),
  apply: ({ data }, { runtimes }) => runtimes.freeDisk(data),
});
