import { Hosts } from "../../hosts/hosts.ts";
import { Silences } from "../../notify/silences.ts";
import { reportDropped } from "../../plan/dropped.ts";
import { learnSecrets } from "../../plan/known-secrets.ts";
import { Planner } from "../../plan/planner.ts";
import { currentScope } from "../../plan/scope.ts";
import { survey } from "../../plan/survey.ts";
import { slowServicesOn } from "../../probes/blame.ts";
import { Monitor } from "../../probes/monitor.ts";
import { PINGS_KEY, Pings } from "../../probes/pings.ts";
import type { ProbeContext } from "../../probes/probe.ts";
import { ProbeMemory } from "../../probes/probe-memory.ts";
import { probeRunner, type RunProbe } from "../../probes/run.ts";
import { StatusFormatter } from "../../probes/status-formatter.ts";
import { Runtimes } from "../../runtime/runtimes.ts";
import { Records } from "../../store/records.ts";
import { mcpProbeCaller } from "../../tools/mcp/repo-tools.ts";
import type { Outside } from "./outside.ts";
import type { Storage } from "./storage.ts";

const LOG_LINES = 1000;

export async function wireProbes(storage: Storage, outside: Partial<Outside>) {
  const { config, clock, secrets, store, log, eventLog, notifyInternalError } = storage;
  const hosts = outside.hosts ?? new Hosts(config);
  const planner = await Planner.open(
    store,
    outside.survey ?? ((learned, previous) => survey(config, learned, hosts, previous)),
  );
  const { plan } = planner;
  const service = (name: string) => plan().services.get(name);
  const scope = currentScope(plan, config);
  const runtimes = await Runtimes.open({ config, secrets, store, hosts, scope, learned: planner.learned });
  const disks = (host: string) => runtimes.disksOf(host);
  const exchange: ProbeContext["exchange"] = (host, given) => runtimes.exchange(host, given);
  const pings = new Pings(await store.value(PINGS_KEY), store, clock);
  const runtimeOf = (name: string) => {
    const runtime = runtimes.of(name);
    if (!runtime) throw new Error("it has no container that the watchdog can reach");
    return runtime;
  };
  const runProbe: RunProbe =
    outside.runProbe ??
    probeRunner({
      ...{ hosts, service, disks, exchange, pings, mask: secrets.mask },
      callMcp: mcpProbeCaller(config, plan),
      logLines: async (name, since) => runtimeOf(name).rawLogLines(since, LOG_LINES),
      changedAt: (name) => states.changedAt(name),
      slowServices: (host, except) => slowServicesOn(states, host, except),
      processes: (host) => runtimes.processesOn(host),
      async filesInContainer(name, ...search) {
        const { inspection } = runtimeOf(name);
        if (!inspection) throw new Error("it does not run on Docker");
        return inspection.newestFiles(...search);
      },
    });
  const monitor = new Monitor(runProbe, hosts, clock);
  const { states } = monitor;
  const silences = new Silences(new Records(store, "silences"), plan);
  const probeMemory = new ProbeMemory(hosts);
  await Promise.all([silences.load(), probeMemory.load((key) => store.value(key))]);
  clock.on("jump", (shift) => silences.followClock(shift));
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

export type Probes = Awaited<ReturnType<typeof wireProbes>>;
