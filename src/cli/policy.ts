import { type Config, UsageError } from "../config/config.ts";
import { findHost, LOCAL } from "../discovery/inventory.ts";
import { withoutSudo } from "../gate/commands/classify.ts";
import { commandIntent } from "../gate/commands/intent.ts";
import { allowanceIn } from "../gate/cooldown.ts";
import { decide, forbidden, UNCONSTRAINED } from "../gate/decide.ts";
import { Scope } from "../plan/scope.ts";
import { CooldownFile } from "../store/cooldown-file.ts";
import { openOffline } from "./offline.ts";
import { print, printJson } from "./output.ts";

export async function policy(
  config: Config,
  options: Record<string, string | undefined>,
  argv: string[],
): Promise<boolean> {
  if (!/^[123]$/.test(options.tier ?? "")) throw new UsageError(`--tier is "${options.tier}"; it takes 1, 2 or 3`);
  if (argv.length === 1 && /^[^\s/]+\s/.test(argv[0] ?? ""))
    throw new UsageError(`give the command word by word, with no quotes around it: -- ${argv[0]}`);
  const { plan, secrets } = await openOffline(config, false);
  const scope = new Scope(plan, config, Number(options.tier));
  const service = options.service === undefined ? undefined : scope.service(options.service);
  if (options.service !== undefined && !service)
    throw new UsageError(`no repo declares a service named "${options.service}"`);
  const host = options.host === LOCAL ? (service?.host ?? LOCAL) : findHost(plan.hosts, options.host ?? "")?.name;
  const services = service ? [service.name] : [];
  const intent = host
    ? commandIntent({ argv: withoutSudo(argv), host, services }, scope)
    : forbidden(`${options.host} is not a host of the inventory`);
  const cooldowns = new CooldownFile(config.stateDir);
  const { decision, reason } = decide(intent, {
    ...UNCONSTRAINED,
    tier: Math.min(Number(options.tier), config.maxTier),
    dryRun: config.dryRun,
    askAlways: config.approval === "all",
    own: services,
    allowance: (name, charge) => allowanceIn(cooldowns, name, charge),
  });
  const why = secrets.mask(reason);
  if (options.json) printJson({ decision, reason: why });
  else print(`${decision}: ${why}`);
  return decision === "allow";
}
