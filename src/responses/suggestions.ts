import { stringify } from "yaml";
import type { Config } from "../config/config.ts";
import type { Service } from "../discovery/inventory.ts";
import type { Attempt, Incident } from "../incidents/incident.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import type { Plan } from "../plan/plan.ts";
import type { Secrets } from "../secrets/secrets.ts";
import type { Store } from "../store/store.ts";
import { type Fields, fieldsOf } from "../text/shapes.ts";
import { shortHash } from "../text/words.ts";
import type { DirectCalls } from "./direct-calls.ts";
import { openPullRequest } from "./pull-requests.ts";

const TIMES = 3;

/** The suggestions that were made, by what they are about. One that no pull request carried has its text for the digest. */
type Made = Record<string, string | null>;

/** The key under which the first release stored them. */
const STORED_AS = "offers";

interface Dependencies {
  config: Config;
  store: Store;
  incidents: IncidentService;
  calls: DirectCalls;
  secrets: Secrets;
  plan(): Plan;
}

/** The one change that fixed an incident. After several, nobody knows which of them it takes. */
function fixOf({ closed, attempts, kind }: Incident): Attempt | undefined {
  const [only, second] = attempts.filter(({ status }) => status !== "failed");
  return closed?.reason === "fixed" && kind === "outage" && !second && only?.actor !== "auto" ? only : undefined;
}

function actionFor({ call }: Attempt, plan: Plan, service: string): Fields | undefined {
  const input = fieldsOf(call?.input);
  if (input.service !== undefined && input.service !== service) return undefined;
  if (/restart_(container|unit)$/.test(call?.tool ?? "")) return { restart: true };
  if (call?.tool === "rollback") return { rollback: true };
  if (call?.tool === "run_command") return { host: input.host, run: input.argv };
  const action = call?.tool === "run_action" ? plan.actions.find(({ name }) => name === input.name) : undefined;
  return action && !action.auto && action.service === service
    ? {
        host: action.host,
        tier: action.tier,
        run: action.run,
        restart: action.run || action.rollback ? undefined : true,
        rollback: action.rollback,
      }
    : undefined;
}

/** When the same change has fixed the same failure three times, suggests it as an action that needs no model. */
export class Suggestions {
  readonly #dependencies: Dependencies;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  async consider(incident: Incident): Promise<void> {
    const { plan, store, secrets } = this.#dependencies;
    const [fix, service] = [fixOf(incident), plan().services.get(incident.service)];
    const fields = fix && service && actionFor(fix, plan(), service.name);
    if (!fields || !service || (await this.#timesFixed(incident, fix)) < TIMES) return;
    const key = shortHash(`${service.name} ${fix.what}`);
    const made = await this.#made();
    if (key in made) return;
    const name = `auto-${service.name.replace(/[^\w-]/g, "-")}-${key.slice(0, 4)}`;
    const action = { name, service: service.name, ...fields, auto: true };
    const why = `"${fix.what}" has fixed ${service.name} ${TIMES} times. As an auto action it is tried first, within the cooldown, and costs no tokens.`;
    const text = `${why} To use it, put this in an action block of a playbook in ${service.repo}: ${JSON.stringify(action)}`;
    const proposed = await this.#propose(service, action, why);
    await store.setValue(STORED_AS, { ...made, [key]: proposed ? null : secrets.mask(text) });
  }

  /** Those that wait for the digest, each given once. */
  async take(): Promise<string[]> {
    const made = await this.#made();
    await this.#dependencies.store.setValue(STORED_AS, Object.fromEntries(Object.keys(made).map((key) => [key, null])));
    return Object.values(made).flatMap((text) => text ?? []);
  }

  #made = async (): Promise<Made> => (await this.#dependencies.store.value<Made>(STORED_AS)) ?? {};

  async #timesFixed({ id, service, probes }: Incident, fix: Attempt): Promise<number> {
    const earlier = await this.#dependencies.incidents.list({ limit: 200, offset: 0 }, { service });
    return (
      1 +
      earlier.filter((other) => other.id !== id && other.probes[0] === probes[0] && fixOf(other)?.what === fix.what)
        .length
    );
  }

  /** Says whether a pull request was opened, or waits for approval. */
  async #propose(service: Service, action: Fields, why: string): Promise<boolean> {
    const { config, calls } = this.#dependencies;
    const title = `Fix ${service.name} without a model`;
    const content = `# ${title}\n\n\`\`\`action\n${stringify(action)}\`\`\`\n`;
    const files = [{ path: `.claude-ops/playbooks/${action.name}.md`, action: "create", content }];
    const outcome = await openPullRequest(config, calls, service.repo, {
      title,
      body: why,
      change_type: "playbook",
      files,
    });
    return Boolean(outcome?.ok || outcome?.approval);
  }
}
