import { EventEmitter } from "node:events";
import { Budget } from "../agent/budget.ts";
import { Claude } from "../agent/claude.ts";
import type { Config } from "../config/config.ts";
import type { Log } from "../config/log.ts";
import { Approvals } from "../gate/approvals.ts";
import { Scope } from "../gate/scope.ts";
import type { Secrets } from "../gate/secrets.ts";
import { Vault } from "../gate/vault.ts";
import { Hosts } from "../hosts/hosts.ts";
import type { Incident } from "../incidents/incident.ts";
import { type Status, statusOf } from "../incidents/status.ts";
import { Tracker } from "../incidents/tracker.ts";
import { apprise, splitUrls } from "../notify/apprise.ts";
import type { Message } from "../notify/message.ts";
import { Outbox } from "../notify/outbox.ts";
import { pullMessage } from "../notify/pull-message.ts";
import type { Plan } from "../plan/plan.ts";
import { type Learned, nothingLearned, survey } from "../plan/survey.ts";
import { probeRunner } from "../probes/run.ts";
import { CooldownFile } from "../store/cooldown-file.ts";
import { History } from "../store/history.ts";
import { Journal } from "../store/journal.ts";
import { Memories } from "../store/memories.ts";
import { Records } from "../store/records.ts";
import { RunLogs } from "../store/run-log.ts";
import { Sessions } from "../store/sessions.ts";
import { Store } from "../store/store.ts";
import { DAY, HOUR } from "../text/units.ts";
import { listOf } from "../text/words.ts";
import { mcpProbeCaller } from "../tools/mcp/repo-tools.ts";
import type { Workshop } from "../tools/tool.ts";
import type { Watched } from "./dropped.ts";
import { droppedFrom, watchedIn } from "./dropped.ts";
import { learnSecrets } from "./known-secrets.ts";
import { Monitor } from "./monitor.ts";
import { sightOf } from "./sight.ts";
import { Silences } from "./silences.ts";

export type Core = Awaited<ReturnType<typeof openCore>>;

/** Opens the state folder, reads the repos, and builds every part that holds state. Nothing runs yet. */
export async function openCore(config: Config, secrets: Secrets, log: Log) {
  const { mask } = secrets;
  const store = await Store.open(config.stateDir);
  const journal = new Journal(store, mask);
  const urls = () => splitUrls(config.secret("appriseUrls"));
  const outbox = new Outbox({
    records: new Records(store, "outbox"),
    urls,
    deliver: apprise(config.childEnv),
    mask,
    log,
    now: Date.now,
  });
  const toldAt = new Map<string, number>();
  /** Tells the operator of the watchdog's own trouble, and of the same trouble again only hours later. */
  const trouble = (title: string, text: string, type: Message["type"] = "failure") => {
    const key = `${title} ${text.slice(0, 20)}`;
    if (performance.now() - (toldAt.get(key) ?? -Infinity) < 6 * HOUR) return;
    toldAt.set(key, performance.now());
    journal.add(type === "failure" ? "critical" : "warning", text);
    void outbox.send({ title, type, lines: [text], link: config.publicUrl });
  };
  const cannotWrite = (text: string) =>
    trouble("Claude Ops cannot save its state", `${text.replace(/\.$/, "")}. It goes on probing and notifying.`);
  const hosts = new Hosts(config);
  const learned = (await store.value<Learned>("learned")) ?? nothingLearned();
  const budget = new Budget(config, store, (text) => trouble("Claude Ops has spent today's budget", text, "warning"));
  const sessions = new Sessions(store);
  const approvals = new Approvals(new Records(store, "approvals"));
  const incidents = new Records<Incident>(store, "incidents");
  await outbox.load();
  store.onFault = cannotWrite;
  if (store.trouble) trouble("Claude Ops has trouble with its database", store.trouble);

  let plan = await survey(config, learned, hosts);
  let scope = new Scope(plan, config);
  const currentPlan = () => plan;
  const silences = new Silences(new Records(store, "silences"), currentPlan);
  await Promise.all([budget.load(), sessions.load(), approvals.load(), silences.load()]);
  const runProbe = probeRunner({
    hosts,
    mask,
    callMcp: mcpProbeCaller(config, currentPlan),
    service: (name) => plan.services.get(name),
  });
  const monitor = new Monitor(runProbe, hosts);
  const tracker = new Tracker(monitor.board, await incidents.load(Date.now() - DAY), incidents.nextId, (name, now) =>
    Boolean(silences.reason(name, now)),
  );
  const status = (name: string): Status => statusOf(monitor.board, name, Date.now(), Boolean(silences.reason(name)));
  const sight = sightOf(monitor.board, currentPlan, status);
  const memories = new Memories(store);
  const armed = new Set(await store.value<string[]>("armed"));
  let watched = (await store.value<Watched>("watched")) ?? {};
  const adopt = (next: Plan) => {
    const { removed, lost, files } = droppedFrom(next, watched);
    if (removed.length) {
      const text = `No longer declared, and so no longer watched: ${listOf(removed, 20)}`;
      log.warn(text);
      journal.add("warning", text);
    }
    if (lost.length)
      trouble(
        `Claude Ops no longer watches ${listOf(lost, 3)}`,
        `Since it was started again, what declared them is missing or does not parse: ${listOf(files)}.`,
        "warning",
      );
    watched = watchedIn(next);
    void store.setValue("watched", watched);
    [plan, scope] = [next, new Scope(next, config)];
    learnSecrets(secrets, plan, hosts);
    monitor.setPlan(
      plan,
      armed,
      tracker.open().flatMap(({ kind, probes }) => (kind === "warning" ? [] : probes)),
    );
    void store.setValue("learned", learned);
  };
  let saved = armed.size;
  monitor.on("armed", ({ id }) => armed.add(id));
  const workshop: Workshop = {
    config,
    hosts,
    memories,
    learned,
    serverTools: new Map(),
    vault: new Vault(secrets),
    pullOpened(title, { url }) {
      journal.add("info", `Pull request opened: ${title} (${url})`);
      return outbox.send(pullMessage(title, url));
    },
    runProbe,
    mask,
    scope: () => scope,
    recheck: (name, signal) => monitor.verify([name], signal).then(() => sight.describe(name)),
  };
  let surveying = Promise.resolve();
  return {
    config,
    secrets,
    log,
    store,
    journal,
    outbox,
    trouble,
    cannotWrite,
    hosts,
    learned,
    budget,
    sessions,
    approvals,
    incidents,
    silences,
    monitor,
    tracker,
    status,
    sight,
    memories,
    workshop,
    /** An incident was opened; a change was made, or failed. */
    events: new EventEmitter<{ opened: [Incident]; changed: [boolean] }>(),
    claude: new Claude(config, budget),
    history: new History(store),
    runLogs: new RunLogs(config.resultsDir, store, mask),
    cooldowns: new CooldownFile(config.stateDir, (text) => trouble("Claude Ops lost its cooldowns", text)),
    get plan(): Plan {
      return plan;
    },
    /** Starts the probes of the plan that was read on opening. */
    arm: () => adopt(plan),
    /** Stores which guesses have passed, if that has changed. */
    async saveArmed(): Promise<void> {
      if (saved === armed.size) return;
      saved = armed.size;
      await store.setValue("armed", [...armed]);
    },
    /** Reads the repos again. */
    replan(): Promise<void> {
      surveying = surveying.catch(() => {}).then(async () => adopt(await survey(config, learned, hosts, plan)));
      return surveying;
    },
  };
}
