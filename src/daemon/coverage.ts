import type { RemediationOption } from "../agent/remediation-options.ts";
import { canRun } from "../agent/remediation-options.ts";
import type { Comparer } from "../baselines/comparer.ts";
import type { ServiceHistories } from "../baselines/service-histories.ts";
import { whyNoWayBack } from "../baselines/way-back.ts";
import { splitUrls } from "../config/apprise-urls.ts";
import { ntfyTopicOf, telegramBotOf } from "../config/chats.ts";
import type { Config } from "../config/config.ts";
import { hasContainer, LOCAL } from "../discovery/inventory.ts";
import type { Hosts } from "../hosts/hosts.ts";
import { describeRefusal, PROXY_ADVICE } from "../hosts/permissions.ts";
import type { Coverage } from "../plan/gaps.ts";
import { describeProofs, gapsOf, waitingManifests } from "../plan/gaps.ts";
import type { Plan } from "../plan/plan.ts";
import type { ProbeStates } from "../probes/states.ts";
import { READ_ONLY } from "../runtime/kubernetes/kubernetes-runtime.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import { count, listOf, unique } from "../text/words.ts";

interface Dependencies {
  config: Config;
  hosts: Hosts;
  states: ProbeStates;
  runtimes: Runtimes;
  histories: ServiceHistories;
  comparer: Comparer;
}

/** What the watchdog can see, fix and tell. */
export function coverageOf(
  plan: Plan,
  { config, hosts, states, runtimes, histories, comparer }: Dependencies,
  optionsFor: (service: string) => RemediationOption[],
): Coverage {
  const services = [...plan.services.values()];
  const blind = services.filter(({ name }) => states.health(name, Date.now()).state === "unverified");
  const { proofs, lines: gaps } = gapsOf(plan, states, config);
  const hasKey = config.hasModel();
  const canFix = (name: string) =>
    hasKey
      ? optionsFor(name).some(({ uncertain }) => !uncertain)
      : plan.actions.some(
          (action) => action.auto && action.service === name && canRun(action, plan.services.get(name), runtimes),
        );
  const fixable =
    config.dryRun || config.maxTier < 2
      ? []
      : services.filter((service) => !blind.includes(service) && canFix(service.name));
  const urls = splitUrls(config.secret("appriseUrls")).length;
  const topic = ntfyTopicOf(config);
  const told = [topic && "ntfy", telegramBotOf(config)?.chat && "Telegram", urls && count(urls, "URL")].flatMap(
    (name) => name || [],
  );
  const noSocket = hosts.noEngine(LOCAL) && services.some((service) => hasContainer(service) && service.host === LOCAL);
  const engines = unique(services.filter((one) => !runtimes.whyNone(one)).map(({ host = LOCAL }) => host));
  const limited = engines.filter((host) => hosts.engine(host).refused.length);
  const modes = [
    !hasKey && "With no ANTHROPIC_API_KEY, only auto actions fix anything. Set it to have Claude diagnose and fix.",
    config.dryRun && "This is a dry run: nothing is changed.",
  ];
  const repairable = services.filter((one) => !blind.includes(one) && runtimes.of(one.name));
  const notSetUp = services.map(({ name }) => name).filter((name) => comparer.awaitsSetUp(name));
  const advice = [
    ...gaps,
    notSetUp.length > 0 &&
      `An installer is open to any visitor at ${listOf(notSetUp, 5)}. Please finish the set-up, or if that page is none, run: ${config.command} baseline NAME --accept`,
    whyNoWayBack(repairable, histories.of, plan, config),
    services.some(({ adopted }) => adopted === "watch") &&
      "Containers that no repo declares are watched, and never changed. To have them fixed too, set CLAUDEOPS_ADOPT=repair.",
    plan.repos.length > 0 &&
      !services.length &&
      !waitingManifests(plan, config).length &&
      "The repos declare no service that discovery knows. Add a Services table to a CLAUDE-OPS.md.",
    noSocket &&
      (config.inImage
        ? 'To see and restart containers, mount the Docker socket: "- /var/run/docker.sock:/var/run/docker.sock".'
        : "To see and restart containers, start Docker or set DOCKER_HOST."),
    ...limited.map(
      (host) => `It cannot make changes: ${describeRefusal(host, hosts.engine(host).refused)}. ${PROXY_ADVICE}`,
    ),
    services.some((one) => runtimes.isInCluster(one) && !runtimes.mayChangeWorkload(one)) &&
      `Nothing on Kubernetes is fixed, since ${READ_ONLY}. With the Helm chart, set repairs.enabled=true.`,
    plan.hosts.length > 0 &&
      !hosts.ssh.configured &&
      `To diagnose and fix on ${count(plan.hosts.length, "SSH host")}, ${config.inImage ? "mount a key as /home/claudeops/.ssh/id_ed25519" : "put a key in ~/.ssh"}.`,
    ...modes,
    config.maxTier < 2 && "CLAUDEOPS_MAX_TIER is 1: nothing is changed.",
    !told.length && "Outages reach only this log. Set CLAUDEOPS_NTFY_URL or CLAUDEOPS_APPRISE_URLS to be told.",
    topic?.whyNoButtons,
  ];
  const watching = `Watching ${services.length - blind.length} of ${count(services.length, "service")} in ${count(plan.repos.length, "repo")}${plan.unread.length ? `, with ${count(plan.unread.length, "file")} not read` : ""}`;
  return {
    headline: `${watching}; could fix ${fixable.length}; ${told.length ? `notifications go to ${listOf(told)}` : "notifications are not set"}.${services.length ? ` ${describeProofs(proofs)}` : ""}`,
    proofs,
    tips: advice.filter((line) => typeof line === "string").filter((line) => !modes.includes(line)),
    advice: advice.filter((line) => typeof line === "string"),
  };
}
