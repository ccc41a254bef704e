// Where a repair can be tried in this install, and what carries it out there.
import type { Service } from "../discovery/inventory.ts";
import { repairModeOf } from "../plan/repair-modes.ts";
import type { Files } from "../runtime/files.ts";
import type { Containers, Runtime } from "../runtime/runtime.ts";
import type { Install, Means } from "./repair.ts";

const repairsAreOn = (service: Service, { plan, config }: Install) =>
  repairModeOf(service, plan, config).mode !== "off";

export const mayRepairContainer = (service: Service, install: Install): boolean =>
  install.runtimes.allows(service, "create") && repairsAreOn(service, install);

export const mayRepairWorkload = (service: Service, install: Install): boolean =>
  install.runtimes.mayChangeWorkload(service) && repairsAreOn(service, install);

export const mayRepair = (service: Service, install: Install): boolean =>
  mayRepairContainer(service, install) || mayRepairWorkload(service, install);

export const forAnyService = (holds: (service: Service, install: Install) => boolean, install: Install): boolean =>
  [...install.plan.services.values()].some((service) => holds(service, install));

/** For a tool that works on Docker and on Kubernetes. Its description says only what holds in this install. */
export const onBothRuntimes = (docker: string, kubernetes: string, common: string) => ({
  description: `${docker} ${common}`,
  describe: (install: Install) =>
    [
      forAnyService(mayRepairContainer, install) && docker,
      forAnyService(mayRepairWorkload, install) && kubernetes,
      common,
    ]
      .filter(Boolean)
      .join(" "),
});

/** An entry of a deny list that was written to keep a model away from Docker also covers the tools that came after it. */
export const withDocker = (tool: string): string[] => [`mcp__docker__${tool}`, "Bash(docker)"];

export function runtimeOf({ service }: { service: string }, { runtimes }: Means): Runtime {
  const runtime = runtimes.of(service);
  if (!runtime) throw new Error(`${service} is no longer declared, or its host cannot be reached`);
  return runtime;
}

const onlyOnDocker = (service: string) => new Error(`${service} runs on Kubernetes, and this tool is for Docker`);

export function containersOf(step: { service: string }, means: Means): Containers {
  const { containers } = runtimeOf(step, means);
  if (!containers) throw onlyOnDocker(step.service);
  return containers;
}

export function filesOf(step: { service: string }, means: Means): Files {
  const { files } = runtimeOf(step, means);
  if (!files) throw onlyOnDocker(step.service);
  return files;
}

/** For a step with no undo. Whether it came to its end is not known, but the service is left whole. */
export async function finishContainers({ service }: { service: string }, { runtimes }: Means): Promise<boolean> {
  await runtimes.of(service)?.containers?.finish();
  return false;
}
