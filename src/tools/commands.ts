import { z } from "zod";
import type { Service } from "../discovery/inventory.ts";
import { hasContainer, LOCAL } from "../discovery/inventory.ts";
import type { Prepared } from "../gate/call.ts";
import { MalformedCall, serviceNamed } from "../gate/call.ts";
import { withoutSudo } from "../gate/commands/classify.ts";
import { commandIntent } from "../gate/commands/intent.ts";
import { chargeFor, forbidden } from "../gate/decide.ts";
import type { Action } from "../plan/actions.ts";
import { prepareRepair } from "../repairs/planning.ts";
import { restartContainer } from "../repairs/restart.ts";
import { rollback } from "../repairs/rollback.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { expandAll } from "../text/variables.ts";
import { didYouMean, listOf, shellWords } from "../text/words.ts";
import { previewKubectl, refuseKubectlExec } from "./kubectl.ts";
import { checkCanRun, checkInstalled, describeCommands } from "./programs.ts";
import { defineTool, outputOf, type ToolContext } from "./tool.ts";

export function hostNamed(name: string, { hosts, plan }: ToolContext): string {
  const host = name === LOCAL ? LOCAL : hosts.find(name)?.name;
  if (!host)
    throw new MalformedCall(
      `"${name}" is not a host of the inventory; there are ${listOf([LOCAL, ...plan.hosts.map((known) => known.name)], 20)}`,
    );
  const problem = hosts.noShell(host);
  if (problem) throw new Error(problem);
  return host;
}

/** Why one of these files must not be read, now that its links are resolved on the host. */
export async function refusedBehindLinks(files: string[], host: string, { hosts, scope, signal }: ToolContext) {
  for (const file of files) {
    const { stdout, failure } = await hosts.run(host, ["readlink", "-f", "--", file], {
      timeout: 10 * SECOND,
      signal,
      privilege: "read",
    });
    if (failure) throw new Error(failure);
    const refusal = stdout.trim() && scope.refusesFile(stdout.replace(/\n$/, ""));
    if (refusal) return refusal;
  }
  return undefined;
}

/** The host of the one service or host that the session is about. */
function impliedHost({ caller, scope }: ToolContext): string | undefined {
  const [own, second] = caller.services;
  if (!own || second) return undefined;
  return own.startsWith("host:") ? own.slice(5) : scope.service(own)?.host;
}

export function refuseShellSyntax(argv: string[]): void {
  if (/\s/.test(argv[0] ?? "") || argv.some((word) => /^(\||\|\||&&|>|>>|2>&1|2>\/dev\/null)$/.test(word)))
    throw new MalformedCall("there is no shell here: give one program, with each argument as its own item");
}

export const runCommand = defineTool({
  name: "run_command",
  description: "Run one program on a host.",
  describe: describeCommands,
  input: {
    argv: z.array(z.string()).min(1).describe('Such as ["df", "-h"]'),
    host: z.string().optional().describe("Default: the service's host"),
    service: z.string().optional().describe("The service that it is for"),
    why: z.string().max(500).optional().describe("For a change: one sentence for the operator"),
  },
  async prepare(input, context) {
    const { caller, hosts, scope, signal } = context;
    const service = input.service === undefined ? undefined : serviceNamed(input.service, context);
    const host = hostNamed(input.host ?? (service ? service.host : impliedHost(context)) ?? LOCAL, context);
    const argv = withoutSudo(input.argv);
    const intent = commandIntent({ argv, host, services: service ? [service.name] : caller.services }, scope);
    if (intent.type !== "never") refuseShellSyntax(argv);
    if (intent.type !== "never") refuseKubectlExec(argv, host);
    if (intent.type === "change") await checkCanRun(argv, host, context);
    const mayTry = intent.type === "change" && host === LOCAL && caller.tier > 1 && !context.config.dryRun;
    const { effect, forbidden: harm } = mayTry && argv[0] === "kubectl" ? await previewKubectl(argv, context) : {};
    const refusal = harm ?? (await refusedBehindLinks(intent.files ?? [], host, context));
    const isRead = intent.type === "read";
    const options = {
      timeout: isRead ? 30 * SECOND : 5 * MINUTE,
      signal,
      privilege: isRead ? ("read" as const) : ("change" as const),
    };
    return {
      intent: refusal
        ? forbidden(refusal)
        : {
            ...intent,
            ...(intent.type === "change" && { why: input.why, ...(effect && { effect, effectVaries: true }) }),
          },
      run: async () => outputOf(await hosts.run(host, argv, options), !isRead),
    };
  },
});

function prepareUnitRestart(name: string, context: ToolContext): Prepared {
  const service = serviceNamed(name, context);
  if (!service.unit) throw new Error(`${service.name} has no systemd unit in the inventory`);
  const host = hostNamed(service.host ?? LOCAL, context);
  if (host === LOCAL && context.config.inImage)
    throw new Error(`systemd cannot be reached from inside the container; ${service.name} needs an SSH host`);
  const argv = ["systemctl", "restart", "--", service.unit];
  const options = { timeout: 3 * MINUTE, signal: context.signal, privilege: "change" as const };
  return {
    intent: {
      type: "change",
      tier: 2,
      services: [service.name],
      charge: "restart",
      summary: `restart the unit ${service.unit} on ${host}`,
    },
    async run() {
      outputOf(await context.hosts.run(host, argv, options), true);
      return `Restarted ${service.unit}.`;
    },
  };
}

export const restartUnit = defineTool({
  name: "restart_unit",
  description: "Restart a service's systemd unit. Spends a restart.",
  tier: 2,
  useful: ({ plan, hosts, config }) =>
    [...plan.services.values()].some(
      ({ unit, host = LOCAL }) => unit && !hosts.noShell(host) && !(host === LOCAL && config.inImage),
    ),
  input: { service: z.string() },
  prepare: ({ service }, context) => prepareUnitRestart(service, context),
});

async function prepareDeclaredCommand(
  { name, repo, timeout, ...action }: Action,
  run: string[],
  service: Service,
  context: ToolContext,
): Promise<Prepared> {
  const { plan, scope, hosts, signal } = context;
  const host = hostNamed(action.host ?? service.host ?? LOCAL, context);
  const { value: argv, missing } = expandAll(withoutSudo(run), plan.maker.variablesOf(repo));
  if (missing.length) throw new Error(`${listOf(missing)} has no value`);
  const intent = commandIntent({ argv, host, services: [service.name], declared: true }, scope);
  const cwd = plan.repos.find((known) => known.name === repo)?.path;
  if (intent.type === "change") await checkInstalled(argv, host, context, cwd);
  return {
    intent: intent.type === "change" ? { ...intent, summary: `${shellWords(run)} (on ${host})` } : intent,
    async run() {
      const output = await hosts.run(host, argv, { timeout, signal, cwd, privilege: "change" });
      const text = outputOf(output, true);
      return (output.stdout + output.stderr).trim() ? text : `${name} ran to its end, and printed nothing.`;
    },
  };
}

function prepareAction(action: Action, context: ToolContext): Prepared | Promise<Prepared> {
  const service = serviceNamed(action.service, context);
  if (action.run) return prepareDeclaredCommand(action, action.run, service, context);
  if (action.rollback)
    return prepareRepair(
      rollback,
      { service: service.name, why: action.description ?? `The action ${action.name} says to.` },
      context,
    );
  return hasContainer(service) || !service.unit
    ? prepareRepair(restartContainer, { service: service.name }, context)
    : prepareUnitRestart(service.name, context);
}

export const runAction = defineTool({
  name: "run_action",
  description: "Run an action that the operator declared in a playbook. Needs no approval.",
  tier: 2,
  useful: ({ plan }) => plan.actions.length > 0,
  input: { name: z.string() },
  async prepare({ name }, context) {
    const action = context.plan.actions.find((known) => known.name === name);
    const names = context.plan.actions.map((known) => known.name);
    if (!action)
      throw new MalformedCall(
        `there is no action "${name}"${didYouMean(name, names) || `; there are ${listOf(names, 20) || "none"}`}`,
      );
    const prepared = await prepareAction(action, context);
    const { intent } = prepared;
    if (intent.type !== "change") return prepared;
    const restarts = intent.charge === "restart" || /restart|reload|start|bounce/i.test(name);
    const charge = chargeFor({ redeploys: action.tier === 3 || Boolean(action.rollback), restarts });
    const summary = `${name}: ${intent.summary}`;
    return { ...prepared, intent: { ...intent, tier: action.tier, charge, summary, action: name } };
  },
});
