import { stringify } from "yaml";
import { forgeIsSet, remotesOf } from "../forge/forges.ts";
import type { Gate } from "../gate/gate.ts";
import type { Attempt, Incident } from "../incidents/incident.ts";
import type { Plan } from "../plan/plan.ts";
import { type Fields, fieldsOf } from "../text/shapes.ts";
import { digest } from "../text/words.ts";
import { Toolbox } from "../tools/toolbox.ts";
import type { Core } from "./core.ts";

const TIMES = 3;

/** The offers that were made, by what they are about. One that no pull request carried has its text for the digest. */
type Offers = Record<string, string | null>;

/** The one change that fixed an incident. After several, nobody knows which of them it takes. */
function cureOf({ resolution, attempts, kind }: Incident): Attempt | undefined {
  const [only, second] = attempts.filter(({ ok }) => ok);
  return resolution === "fixed" && kind === "outage" && !second && only?.by !== "auto action" ? only : undefined;
}

function actionFor({ call }: Attempt, plan: Plan, service: string): Fields | undefined {
  const input = fieldsOf(call?.input);
  if (input.service !== undefined && input.service !== service) return undefined;
  if (/restart_(container|unit)$/.test(call?.tool ?? "")) return { restart: true };
  if (call?.tool === "run_command") return { host: input.host, run: input.argv };
  const action = call?.tool === "run_action" ? plan.actions.find(({ name }) => name === input.name) : undefined;
  return action && !action.auto && action.service === service
    ? { host: action.host, tier: action.tier, run: action.run, restart: action.run ? undefined : true }
    : undefined;
}

/** When the same change has fixed the same failure three times, offers it as an action that needs no model. */
export async function offerAutoAction(core: Core, gate: Gate, incident: Incident): Promise<void> {
  const { plan, store, config } = core;
  const [cure, service] = [cureOf(incident), plan.services.get(incident.service)];
  const fields = cure && service && actionFor(cure, plan, service.name);
  if (!fields || !service) return;
  const earlier = await core.incidents.list({ limit: 200, offset: 0 }, { service: service.name });
  const same = earlier.filter(
    (other) => other.id !== incident.id && other.probes[0] === incident.probes[0] && cureOf(other)?.what === cure.what,
  );
  const key = digest(`${service.name} ${cure.what}`);
  const offers = (await store.value<Offers>("offers")) ?? {};
  if (same.length + 1 < TIMES || key in offers) return;
  const name = `auto-${service.name.replace(/[^\w-]/g, "-")}-${key.slice(0, 4)}`;
  const action = { name, service: service.name, ...fields, auto: true };
  const why = `"${cure.what}" has fixed ${service.name} ${TIMES} times. As an auto action it is tried first, within the cooldown, and costs no tokens.`;
  const remote = (await remotesOf(config)).get(service.repo);
  const file = {
    path: `.claude-ops/playbooks/${name}.md`,
    action: "create",
    content: `# Fix ${service.name} without a model\n\n\`\`\`action\n${stringify(action)}\`\`\`\n`,
  };
  const input = remote && {
    repo_owner: remote.owner,
    repo_name: remote.name,
    base_branch: remote.branch,
    title: `Fix ${service.name} without a model`,
    body: why,
    change_type: "playbook",
    files: [file],
  };
  const caller = { by: "the watchdog", tier: 2, services: [service.name], incidents: [], ledger: new Map() };
  const outcome =
    input && forgeIsSet(config)
      ? await new Toolbox(core.workshop, gate).call(
          { tool: "mcp__claudeops__create_pr", input },
          caller,
          new AbortController().signal,
        )
      : undefined;
  const text = `${why} To have that, put this in an action block of a playbook in ${service.repo}: ${JSON.stringify(action)}`;
  await store.setValue("offers", {
    ...offers,
    [key]: outcome?.ok || outcome?.approval ? null : core.secrets.mask(text),
  });
}

/** The offers that wait for the digest, each given once. */
export async function takeOffers({ store }: Core): Promise<string[]> {
  const offers = (await store.value<Offers>("offers")) ?? {};
  await store.setValue("offers", Object.fromEntries(Object.keys(offers).map((key) => [key, null])));
  return Object.values(offers).flatMap((text) => text ?? []);
}
