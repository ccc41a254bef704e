import type { DatabaseKind } from "../discovery/database-images.ts";
import type { Service } from "../discovery/inventory.ts";
import { hasContainer, LOCAL } from "../discovery/inventory.ts";
import { denyListOf, isDisallowed } from "../gate/deny-list.ts";
import type { Action } from "../plan/actions.ts";
import { REPAIRS } from "../repairs/repairs.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import { isInstalled } from "../system/program.ts";
import { listOf } from "../text/words.ts";
import { isDatabase } from "../tools/database-access.ts";
import type { ToolDependencies } from "../tools/tool.ts";
import { deniedWith } from "../tools/toolbox.ts";

const PLAYBOOK = /^(ansible\/)?(playbooks\/[^/]+|site|main|run|deploy|playbook)\.ya?ml$/;

/** One way to change a service. */
export interface RemediationOption {
  tier: number;
  text: string;
  /** Whether it can really change the service, only trying tells. */
  uncertain?: boolean;
}

type Install = Pick<ToolDependencies, "config" | "hosts" | "runtimes" | "histories" | "scope">;
type Candidate = [available: unknown, tier: number, tool: string, text?: string];

/** The repairs that work on a service or, for a host, on one of the services on it. */
function repairOptions(subjects: Service[], isHost: boolean, given: Install): Candidate[] {
  const install = { ...given, plan: given.scope().plan };
  return REPAIRS.filter(({ isForHosts = false }) => isForHosts === isHost).map(({ name, tier, worksOn, brief }) => {
    const service = subjects.find((one) => worksOn(one, install));
    const text = service && brief(service, install);
    return [text, tier, name, text];
  });
}

function otherOptions(service: Service, install: Install): Candidate[] {
  const { config, runtimes, scope } = install;
  const is = (kind: DatabaseKind) => isDatabase(service, kind, { ...install, plan: scope().plan });
  const hasKubectl = runtimes.mayChangeWorkload(service) && isInstalled("kubectl", config);
  return [
    [is("postgres"), 2, "mcp__postgres__terminate_backend", "terminate_backend"],
    [is("mysql") || is("redis"), 2, "end_connection"],
    [hasKubectl, 2, "run_command", "kubectl (which asks; the way to edit a ConfigMap)"],
  ];
}

function hostOptions(
  host: string | undefined,
  service: Service | undefined,
  { config, hosts, scope }: Install,
): Candidate[] {
  const overSsh = host && host !== LOCAL && !hosts.noShell(host);
  const repo = scope().plan.repos.find(({ name }) => name === service?.repo);
  const playbooks = repo?.files.filter((file) => PLAYBOOK.test(file)).map((file) => `${repo.name}/${file}`) ?? [];
  const hasSystemd = overSsh || (!config.inImage && (host ?? LOCAL) === LOCAL);
  return [
    [overSsh, 2, "run_command", `commands on ${host}, with approval`],
    [service?.unit && hasSystemd, 2, "restart_unit"],
    [
      overSsh && playbooks.length && isInstalled("ansible-playbook", config),
      3,
      "ansible_playbook",
      `ansible_playbook (${listOf(playbooks, 5)})`,
    ],
    [service?.release && isInstalled("helm", config), 3, "helm_upgrade"],
  ];
}

/** An action that restarts or rolls back a container goes through its engine. */
export function canRun(action: Action, service: Service | undefined, runtimes: Runtimes): boolean {
  if (!action.run && service && runtimes.isInCluster(service)) return runtimes.mayChangeWorkload(service);
  if (action.run || !service || !hasContainer(service) || service.unit) return true;
  return runtimes.allows(service, action.rollback ? "create" : "restart");
}

function declaredOptions(
  subject: string,
  service: Service | undefined,
  { config, scope, runtimes }: Install,
): Candidate[] {
  const { probes, actions } = scope().plan;
  const inBrowser = service?.routes.some(({ url }) =>
    config.allowedOrigins.some((origin) => `${url}/`.startsWith(`${origin}/`)),
  );
  const hasLogin = probes.some(
    ({ kind, service: name, spec, target }) =>
      kind === "postgres" && name === subject && (spec.user || target.includes("@")),
  );
  const tiers = actions
    .filter((action) => action.service === subject && canRun(action, service, runtimes))
    .map(({ tier }) => tier);
  return [
    [inBrowser, 2, "mcp__chrome-devtools__navigate", "its web pages, in the browser"],
    [hasLogin, 2, "mcp__postgres__terminate_backend", "terminate_backend"],
    [tiers.length, Math.min(...tiers), "run_action", "its actions"],
  ];
}

/** The ways in which the watchdog could change a service or host, in this install. */
export function remediationOptions(subject: string, install: Install): RemediationOption[] {
  const { config, scope } = install;
  const { services, mcpServers, repos } = scope().plan;
  const service = services.get(subject);
  if (service?.adopted === "watch") return [];
  const host = service ? service.host : subject.replace(/^host:/, "");
  const candidates = [
    ...repairOptions(service ? [service] : install.runtimes.servicesOn(host ?? LOCAL), !service, install),
    ...(service ? otherOptions(service, install) : []),
    ...hostOptions(host, service, install),
    ...declaredOptions(subject, service, install),
  ];
  const hasServer = mcpServers.some(
    ({ entry, source }) => entry && (source === service?.repo || !repos.some(({ name }) => name === source)),
  );
  return [
    ...candidates.flatMap(([available, lowest, tool, text = tool]) => {
      const tier = [2, 3].find(
        (one) => one >= lowest && !isDisallowed(tool, denyListOf(config, one), deniedWith(tool)),
      );
      return available && tier ? { tier, text } : [];
    }),
    ...(hasServer ? [{ tier: 2, text: "the repo's MCP tools", uncertain: true }] : []),
  ].filter(({ tier }) => tier <= Math.max(2, config.maxTier));
}
