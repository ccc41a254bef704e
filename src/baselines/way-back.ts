import type { Config } from "../config/config.ts";
import type { Service } from "../discovery/inventory.ts";
import type { Plan } from "../plan/plan.ts";
import { repairModeOf } from "../plan/repair-modes.ts";
import type { ServiceHistory } from "../runtime/runtime.ts";
import { count, listOf } from "../text/words.ts";

/** The sentence for those of `services` that may be repaired, and that a rollback has nothing to go back to. */
export function whyNoWayBack(
  services: Service[],
  historyOf: (service: string) => ServiceHistory | undefined,
  plan: Plan,
  config: Config,
): string | undefined {
  const names = services
    .filter((one) => !one.oneShot && !one.dormant && repairModeOf(one, plan, config).mode !== "off")
    .filter(({ name }) => !historyOf(name)?.healthy?.saved)
    .map(({ name }) => name);
  if (!names.length) return undefined;
  const when = config.dryRun ? "A dry run saves none." : "One is saved as soon as a service is seen to work.";
  return `${count(names.length, "service has", "services have")} no saved healthy state, so there is no way back by a rollback: ${listOf(names, 5)}. ${when}`;
}
