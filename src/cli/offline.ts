import type { Config } from "../config/config.ts";
import { Hosts } from "../hosts/hosts.ts";
import { withChecks } from "../plan/added-checks.ts";
import { whyNoRepo } from "../plan/gaps.ts";
import { learnSecrets, secretsOf } from "../plan/known-secrets.ts";
import type { Plan } from "../plan/plan.ts";
import { type Learned, nothingLearned, survey } from "../plan/survey.ts";
import { ProbeMemory } from "../probes/probe-memory.ts";
import { where } from "../repos/source.ts";
import { Store } from "../store/store.ts";
import { count, printable } from "../text/words.ts";
import { print } from "./output.ts";

/** The plan as the daemon would make it, for commands that need no daemon and leave its state as it is. */
export async function openOffline(config: Config, network: boolean) {
  for (const warning of config.warnings) process.stderr.write(`${warning}\n`);
  const secrets = secretsOf(config);
  const hosts = new Hosts(config, false);
  const learned = (await Store.peek<Learned>(config.stateDir, "learned")) ?? nothingLearned();
  const plan = withChecks(await survey(config, learned, network ? hosts : undefined), learned);
  learnSecrets(secrets, plan, hosts);
  const memory = new ProbeMemory(hosts);
  await memory.load((key) => Store.peek(config.stateDir, key));
  return { plan, learned, hosts, secrets, verified: memory.verified };
}

export const warningsOf = (plan: Plan) =>
  plan.warnings.map(({ file, line, message }) => ({ file, line: line ?? null, message }));

export function printWarnings(plan: Plan, config: Config, mask: (text: string) => string): void {
  if (!plan.repos.length) print(whyNoRepo(config));
  if (plan.warnings.length) print(`${count(plan.warnings.length, "warning")}:`);
  for (const warning of plan.warnings) print(printable(mask(`  ${where(warning)}: ${warning.message}`)));
}
