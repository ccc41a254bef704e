// The only file that knows every part. Each step builds one layer from those before it.

import { setMaxListeners } from "node:events";
import { Budget } from "../agent/budget.ts";
import { Claude } from "../agent/claude.ts";
import type { RunJob } from "../agent/queue.ts";
import { Queue } from "../agent/queue.ts";
import { remediationOptions } from "../agent/remediation-options.ts";
import { AlertIntake } from "../alerts/intake.ts";
import { AlertStore } from "../alerts/store.ts";
import { AlertTriage } from "../alerts/triage.ts";
import { HealthRecorder } from "../baselines/health-recorder.ts";
import { ServiceHistories } from "../baselines/service-histories.ts";
import { Approvals } from "../changes/approvals.ts";
import { changeLines } from "../changes/change.ts";
import { Changes } from "../changes/changes.ts";
import type { Config } from "../config/config.ts";
import type { Log } from "../config/log.ts";
import { Hosts } from "../hosts/hosts.ts";
import { membersOf } from "../incidents/incident.ts";
import { IncidentService } from "../incidents/incident-service.ts";
import type { Assignment } from "../incidents/responses.ts";
import type { Deliver } from "../notify/apprise.ts";
import { ButtonSigner } from "../notify/buttons.ts";
import { channelsOf } from "../notify/channels.ts";
import { Digest } from "../notify/digest.ts";
import { IncidentLogs } from "../notify/incident-logs.ts";
import { reportIncidents } from "../notify/incident-reports.ts";
import { internalErrorNotifier, notifyCannotSave } from "../notify/internal-errors.ts";
import { Outbox } from "../notify/outbox.ts";
import { pullMessage } from "../notify/pull-message.ts";
import { Silences } from "../notify/silences.ts";
import { reportDropped } from "../plan/dropped.ts";
import { learnSecrets } from "../plan/known-secrets.ts";
import type { Survey } from "../plan/planner.ts";
import { Planner } from "../plan/planner.ts";
import { currentScope } from "../plan/scope.ts";
import { rereadMcpServers, survey } from "../plan/survey.ts";
import { Monitor } from "../probes/monitor.ts";
import { PINGS_KEY, Pings } from "../probes/pings.ts";
import type { ProbeContext } from "../probes/probe.ts";
import { ProbeMemory } from "../probes/probe-memory.ts";
import type { RunProbe } from "../probes/run.ts";
import { probeRunner } from "../probes/run.ts";
import { StatusFormatter } from "../probes/status-formatter.ts";
import { Listeners } from "../replies/listeners.ts";
import { statusMessage } from "../replies/status.ts";
import { Taps } from "../replies/taps.ts";
import { ApprovedCalls } from "../responses/approved-calls.ts";
import { createGate } from "../responses/create-gate.ts";
import { DirectCalls } from "../responses/direct-calls.ts";
import { IncidentSessions } from "../responses/incident-sessions.ts";
import { proposeLastingFixes } from "../responses/pull-requests.ts";
import { OperatorRequests } from "../responses/requests.ts";
import { Responder } from "../responses/responder.ts";
import { revertUnhelpful } from "../responses/revert.ts";
import { ScheduledChanges } from "../responses/scheduled-changes.ts";
import { SessionRunner } from "../responses/session-runner.ts";
import { Suggestions } from "../responses/suggestions.ts";
import { DayReport } from "../review/day-report.ts";
import { Review } from "../review/review.ts";
import { Runtimes } from "../runtime/runtimes.ts";
import type { Secrets } from "../secrets/secrets.ts";
import { CooldownFile } from "../store/cooldown-file.ts";
import { EventLog } from "../store/event-log.ts";
import { History } from "../store/history.ts";
import { Memories } from "../store/memories.ts";
import { Records } from "../store/records.ts";
import { applyRetention } from "../store/retention.ts";
import { RunLogs } from "../store/run-log.ts";
import { Sessions } from "../store/sessions.ts";
import { SettingOverrides } from "../store/setting-overrides.ts";
import { Store } from "../store/store.ts";
import { messageOf } from "../text/words.ts";
import { mcpProbeCaller } from "../tools/mcp/repo-tools.ts";
import type { ToolDependencies } from "../tools/tool.ts";
import { Vault } from "../tools/vault.ts";
import { coverageOf } from "./coverage.ts";
import { Cycle } from "./cycle.ts";
import { CycleReport } from "./cycle-report.ts";
import { Heartbeat } from "./heartbeat.ts";
import { Lookout } from "./lookout.ts";

/** The ways to the world outside. A test on a virtual clock puts its own in their place. */
export interface Outside {
  hosts: Hosts;
  survey: Survey;
  deliver: Deliver;
  runProbe: RunProbe;
  claude: Pick<Claude, "send" | "models" | "refusal">;
}

export interface Basics {
  config: Config;
  secrets: Secrets;
  log: Log;
}

async function wireStorage({ config, secrets, log }: Basics, outside: Partial<Outside>) {
  const { mask } = secrets;
  const store = await Store.open(config.stateDir);
  const eventLog = new EventLog(store, mask);
  const signer = await ButtonSigner.open(store);
  const outbox = new Outbox({
    records: new Records(store, "outbox"),
    channels: () => channelsOf(config, signer.sign, outside.deliver),
    mask,
    log,
    now: () => Date.now(),
  });
  const notifyInternalError = internalErrorNotifier(eventLog, outbox, config.publicUrl);
  const budget = new Budget(config, store, (text) =>
    notifyInternalError("Claude Ops has spent today's budget", text, "warning"),
  );
  const sessions = new Sessions(store);
  const queue = new Queue(new Records(store, "jobs"));
  const overrides = new SettingOverrides(config, store);
  await outbox.load();
  store.onFault = (text) => notifyCannotSave(notifyInternalError, text);
  if (store.trouble) notifyInternalError("Claude Ops has trouble with its database", store.trouble);
  await Promise.all([budget.load(), sessions.load(), queue.load()]);
  for (const line of await overrides.load()) log.info(line);
  return {
    config,
    secrets,
    log,
    store,
    eventLog,
    signer,
    outbox,
    notifyInternalError,
    budget,
    sessions,
    queue,
    overrides,
    approvals: new Approvals(new Records(store, "approvals")),
    memories: new Memories(store),
    history: new History(store),
    runLogs: new RunLogs(config.resultsDir, store, mask),
    cooldowns: new CooldownFile(config.stateDir, (text) =>
      notifyInternalError(
        "Claude Ops lost its cooldowns",
        `${text} To do that: ${config.command} cooldown clear --all`,
      ),
    ),
  };
}

async function wireProbes(parts: Awaited<ReturnType<typeof wireStorage>>, outside: Partial<Outside>) {
  const { config, secrets, store, log, eventLog, notifyInternalError } = parts;
  const hosts = outside.hosts ?? new Hosts(config);
  const planner = await Planner.open(
    store,
    outside.survey ?? ((learned, previous) => survey(config, learned, hosts, previous)),
  );
  const { plan } = planner;
  const service = (name: string) => plan().services.get(name);
  const scope = currentScope(plan, config);
  const runtimes = await Runtimes.open({ ...parts, hosts, scope, learned: planner.learned });
  const disks = (host: string) => runtimes.disksOf(host);
  const exchange: ProbeContext["exchange"] = (host, given) => runtimes.exchange(host, given);
  const pings = new Pings(await store.value(PINGS_KEY), store);
  const runProbe =
    outside.runProbe ??
    probeRunner({ hosts, service, disks, exchange, pings, mask: secrets.mask, callMcp: mcpProbeCaller(config, plan) });
  const monitor = new Monitor(runProbe, hosts);
  const { states } = monitor;
  const silences = new Silences(new Records(store, "silences"), plan);
  const probeMemory = new ProbeMemory(hosts.seenRunning);
  await Promise.all([silences.load(), probeMemory.load((key) => store.value(key))]);
  monitor.on("verified", ({ id }) => probeMemory.verified.add(id));
  planner.on("plan", () => void runtimes.checkPermissions());
  const warn = (text: string) => {
    log.warn(text);
    eventLog.add("warning", text);
  };
  planner.on(
    "plan",
    await reportDropped(store, { warn, notify: (title, text) => notifyInternalError(title, text, "warning") }),
  );
  planner.on("plan", () => learnSecrets(secrets, plan(), hosts));
  return {
    ...parts,
    hosts,
    planner,
    plan,
    runtimes,
    runProbe,
    monitor,
    states,
    silences,
    pings,
    probeMemory,
    scope,
    formatter: new StatusFormatter(states, (name) => Boolean(silences.reason(name))),
  };
}

async function wireRuntimes(parts: Awaited<ReturnType<typeof wireProbes>>) {
  const { store, runtimes, plan } = parts;
  const histories = new ServiceHistories(new Records(store, "service_histories"), runtimes);
  const changes = new Changes({ ...parts, runtimes, records: new Records(store, "changes") });
  await Promise.all([histories.load(), changes.load()]);
  const optionsFor = (service: string) => remediationOptions(service, { ...parts, runtimes, histories });
  return {
    ...parts,
    runtimes,
    histories,
    changes,
    coverage: () => coverageOf(plan(), parts, optionsFor),
  };
}

async function wireIncidents(parts: Awaited<ReturnType<typeof wireRuntimes>>) {
  const { changes, store, states, silences, approvals, planner, monitor, probeMemory, history, runLogs } = parts;
  const incidents = new IncidentService({
    states,
    records: new Records(store, "incidents"),
    isSilenced: (name, now) => Boolean(silences.reason(name, now)),
    pendingApproval: (id) => approvals.pendingFor(id)[0],
    scheduledChange(id) {
      const change = changes.waiting().find(({ incidents }) => incidents.includes(id));
      return (
        change?.schedule && {
          id: change.id,
          createdAt: change.createdAt,
          summary: change.summary,
          at: change.schedule.at,
        }
      );
    },
  });
  const incidentLogs = new IncidentLogs(runLogs);
  await incidents.load();
  reportIncidents(incidents, { ...parts, incidentLogs });
  planner.on("plan", (plan) => {
    const failing = incidents.open().flatMap(({ kind, probes }) => (kind === "warning" ? [] : probes));
    monitor.setPlan(plan, probeMemory.verified, failing);
  });
  incidents.on("opened", (incident) => {
    // An outage that is fixed between two samples must still show in the uptime.
    if (incident.kind !== "warning")
      for (const name of membersOf(incident)) history.sample(name, false, undefined, Date.now());
  });
  incidents.on("closed", ({ affected }) => void monitor.refresh([...affected]));
  const recorder = new HealthRecorder(parts);
  monitor.on("result", (probe, result) => recorder.onResult(probe, result));
  return { ...parts, incidents, incidentLogs, recorder };
}

function wireTools(parts: Awaited<ReturnType<typeof wireIncidents>>, outside: Partial<Outside>) {
  const { config, secrets, log, hosts, memories, planner, runProbe, scope, eventLog, outbox, monitor, formatter } =
    parts;
  const { runtimes, histories, changes, incidents, states } = parts;
  const isFailing = (name: string) =>
    incidents.covering(name)?.failing || states.health(name, Date.now()).state === "down";
  const interrupt = new AbortController();
  setMaxListeners(0, interrupt.signal);
  const tools: ToolDependencies = {
    config,
    hosts,
    memories,
    runProbe,
    scope,
    runtimes,
    histories,
    changes,
    isNeeded: (name) => states.withDependents(name).some(isFailing) || states.hasFullDisk(name),
    shortOfRoom: (host) => monitor.shortOfRoom(host),
    learned: planner.learned,
    serverTools: new Map(),
    vault: new Vault(secrets),
    mask: secrets.mask,
    interrupt: interrupt.signal,
    recheck: (name, signal) => monitor.verify([name], signal).then(() => formatter.describe(name)),
    pullOpened(title, { url }) {
      eventLog.add("info", `Pull request opened: ${title} (${url})`);
      return outbox.send(pullMessage(title, url));
    },
  };
  const gate = createGate(parts);
  const claude = outside.claude ?? new Claude(config, parts.budget);
  const refresh = async () => {
    planner.plan().mcpServers = await rereadMcpServers(config, planner.plan());
    learnSecrets(secrets, planner.plan(), hosts);
  };
  const runner = new SessionRunner({ ...parts, tools, gate, claude, refresh });
  return {
    ...parts,
    tools,
    gate,
    claude,
    runner,
    calls: new DirectCalls(tools, gate, log),
    interruptChanges: () => interrupt.abort(),
  };
}

async function wireRemediation(parts: ReturnType<typeof wireTools>) {
  const { incidents, calls, store, notifyInternalError } = parts;
  const revert = (assignment: Assignment) =>
    revertUnhelpful(assignment, parts.incidentLogs.of(assignment.incident), parts).catch((error) =>
      parts.log.error(messageOf(error)),
    );
  const responder = new Responder({ ...parts, revert });
  parts.planner.on("plan", (plan) => responder.noticeNewActions(plan));
  const approvedCalls = new ApprovedCalls(parts);
  const suggestions = new Suggestions(parts);
  const review = new Review({ ...parts, day: new DayReport(parts) });
  const requests = new OperatorRequests(parts);
  const alertStore = new AlertStore(new Records(store, "alerts"));
  const triage = new AlertTriage({ ...parts, store: alertStore });
  const alerts = new AlertIntake({ ...parts, store: alertStore, triage });
  await Promise.all([approvedCalls.load(), alerts.load()]);
  incidents.on("respond", (assignment) => responder.respond(assignment));
  incidents.on("startedAndFailing", (incident) => approvedCalls.withdraw(incident));
  incidents.on("closed", (incident) => void calls.track(suggestions.consider(incident)));
  incidents.on("archived", (incident) => void calls.track(proposeLastingFixes(incident, parts)));
  const workers = {
    incident: new IncidentSessions({ ...parts, revert }),
    scheduled: review,
    alert: triage,
    manual: requests,
    api: requests,
  };
  const runJob: RunJob = (job, stop) =>
    workers[job.trigger]
      .run(job, stop)
      .catch((error) => notifyInternalError("Claude Ops could not run a session", messageOf(error)));
  return {
    ...parts,
    approvedCalls,
    suggestions,
    review,
    requests,
    alerts,
    runJob,
    scheduledChanges: new ScheduledChanges(parts),
  };
}

async function wireReplies(parts: Awaited<ReturnType<typeof wireRemediation>>) {
  const taps = await Taps.open(parts);
  return { ...parts, taps, listeners: new Listeners({ ...parts, taps, status: () => statusMessage(parts) }) };
}

async function wireClocks(parts: Awaited<ReturnType<typeof wireReplies>>) {
  const { config, store, history, runLogs, suggestions, changes, histories, runtimes, plan } = parts;
  const heartbeat = new Heartbeat(parts);
  await heartbeat.load();
  const tidy = async () => {
    await applyRetention(config.retentionDays, store, history, runLogs);
    await changes.expire();
    if (!config.dryRun)
      await histories.forgetMissing(
        (name) => plan().services.has(name),
        ({ service, host }) => runtimes.discard(service, host),
      );
  };
  const notes = async () => [
    ...changes
      .inEffect()
      .flatMap((change) =>
        change.temporary ? [`Still in effect: ${change.summary}.`, ...changeLines(change, config.command)] : [],
      ),
    ...(await suggestions.take()),
    ...(await parts.review.takeFindings()),
  ];
  const report = new CycleReport(parts);
  return {
    ...parts,
    heartbeat,
    cycle: new Cycle({ ...parts, report, tidy }),
    lookout: new Lookout({ ...parts, report }),
    digest: await Digest.open({ ...parts, notes }),
  };
}

/** Opens the state folder, reads the repos, and builds every part. Nothing runs yet. */
export async function wire(basics: Basics, outside: Partial<Outside> = {}) {
  const storage = await wireStorage(basics, outside);
  const probes = await wireProbes(storage, outside);
  const incidents = await wireIncidents(await wireRuntimes(probes));
  const tools = wireTools(incidents, outside);
  return wireClocks(await wireReplies(await wireRemediation(tools)));
}
