import { hasContainer, LOCAL } from "../discovery/inventory.ts";
import type { Hosts } from "../hosts/hosts.ts";
import type { Plan } from "../plan/plan.ts";

/** The ways in which the watchdog could change a service or host. */
export function reachOf(subject: string, plan: Plan, hosts: Hosts): string[] {
  const service = plan.services.get(subject);
  const host = service ? service.host : subject.replace(/^host:/, "");
  const ways = [
    service && hasContainer(service) && !hosts.noEngine(host ?? LOCAL) && "the docker tools",
    host && host !== LOCAL && !hosts.noShell(host) && `commands on ${host}, over SSH`,
    service?.unit && !hosts.noShell(host ?? LOCAL) && "restart_unit",
    service?.release && "helm_upgrade",
    plan.actions.some((action) => action.service === subject) && "its actions",
    plan.mcpServers.some(
      ({ entry, source }) => entry && (source === service?.repo || !plan.repos.some(({ name }) => name === source)),
    ) && "the repo's MCP tools",
  ];
  return ways.filter((way) => typeof way === "string");
}
