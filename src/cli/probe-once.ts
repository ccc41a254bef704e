import type { Config } from "../config/config.ts";
import { hasContainer, LOCAL, type Service } from "../discovery/inventory.ts";
import { containersOf } from "../hosts/containers.ts";
import type { Hosts } from "../hosts/hosts.ts";
import { PINGS_KEY, Pings } from "../probes/pings.ts";
import type { Probe } from "../probes/probe.ts";
import { asksRuntime } from "../probes/probe.ts";
import { probeRunner } from "../probes/run.ts";
import { ProbeStates } from "../probes/states.ts";
import { Store } from "../store/store.ts";
import { type LogLine, linesIn } from "../text/log-lines.ts";
import { SECOND } from "../text/units.ts";
import { mcpProbeCaller } from "../tools/mcp/repo-tools.ts";
import type { openOffline } from "./offline.ts";

const AT_ONCE = 100;
const LOG_LINES = 1000;

const needsHelper = () => Promise.reject(new Error("that takes a helper container, which only the daemon makes"));

async function logOf(service: Service | undefined, hosts: Hosts, since: number): Promise<LogLine[]> {
  if (!service || !hasContainer(service)) throw new Error("one look reads only the log of a container");
  const engine = hosts.engine(service.host ?? LOCAL);
  const [listed] = containersOf(service, await engine.list());
  if (!listed) throw new Error("it has no container");
  // Inspecting teaches the masker its secrets.
  await engine.inspect(listed);
  return linesIn(await engine.logs(listed.Id, LOG_LINES, Math.floor(since / SECOND)));
}

/** Runs each of these probes once, and changes nothing. */
export async function probeOnce(
  config: Config,
  { plan, hosts, secrets, verified }: Awaited<ReturnType<typeof openOffline>>,
  probes: Probe[],
): Promise<ProbeStates> {
  const run = probeRunner({
    hosts,
    mask: secrets.mask,
    disks: needsHelper,
    exchange: needsHelper,
    filesInContainer: needsHelper,
    logLines: (name, since) => logOf(plan.services.get(name), hosts, since),
    changedAt: () => 0,
    slowServices: () => [],
    processes: needsHelper,
    pings: new Pings(await Store.peek(config.stateDir, PINGS_KEY)),
    callMcp: mcpProbeCaller(config, () => plan),
    service: (name) => plan.services.get(name),
  });
  const states = new ProbeStates(1);
  states.setPlan(plan.services, plan.probes, verified);
  const waiting = [...probes];
  const worker = async () => {
    for (let probe = waiting.pop(); probe; probe = waiting.pop()) {
      // One look cannot wait to see whether a stopped container comes back, or a new one settles.
      const spec = asksRuntime(probe) ? { ...probe.spec, stop_grace: 0, grace: 0 } : probe.spec;
      states.record(probe.id, await run({ ...probe, spec }), Date.now());
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
  return states;
}
