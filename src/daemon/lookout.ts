import { setTimeout as delay } from "node:timers/promises";
import type { Config } from "../config/config.ts";
import type { Log } from "../config/log.ts";
import { hasContainer, LOCAL } from "../discovery/inventory.ts";
import { HELPER_LABEL } from "../hosts/containers.ts";
import type { Hosts } from "../hosts/hosts.ts";
import type { Planner } from "../plan/planner.ts";
import { RepoChanges } from "../plan/repo-changes.ts";
import type { Monitor } from "../probes/monitor.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import { SECOND } from "../text/units.ts";
import { messageOf, unique } from "../text/words.ts";
import type { CycleReport } from "./cycle-report.ts";
import { ListeningPorts } from "./listening.ts";

interface Dependencies {
  config: Pick<Config, "reposDir">;
  planner: Planner;
  hosts: Hosts;
  runtimes: Runtimes;
  monitor: Monitor;
  report: CycleReport;
  log: Log;
}

const LOOK_EVERY = 20 * SECOND;

/** Between cycles: plans again when a repo is edited, a container comes or goes, or one is seen to listen on a port. */
export class Lookout {
  readonly #dependencies: Dependencies;
  readonly #repos: RepoChanges;
  readonly #ports: ListeningPorts;
  /** By host, the IDs of its containers at the last look. */
  readonly #containers = new Map<string, string>();
  #timer: NodeJS.Timeout | undefined;
  #looking: Promise<void> | undefined;
  #closed = false;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
    this.#repos = new RepoChanges(dependencies.config.reposDir);
    this.#ports = new ListeningPorts(dependencies);
  }

  /** Before the first report, which would otherwise call those containers unprobed. It waits only so long for a host. */
  async learnPorts(): Promise<void> {
    const { planner } = this.#dependencies;
    const learning = this.#ports.learn().then((hasNew) => (hasNew && !this.#closed ? planner.replan() : undefined));
    this.#looking = learning.catch(() => {});
    await Promise.race([this.#looking, delay(5 * SECOND, undefined, { ref: false })]);
  }

  start(): void {
    const { log } = this.#dependencies;
    this.#looking = this.#look()
      .catch((error) => log.warn(`Could not look for changes: ${messageOf(error)}`))
      .then(() => {
        if (!this.#closed) this.#timer = setTimeout(() => this.start(), LOOK_EVERY);
      });
  }

  async #look(): Promise<void> {
    const { planner, monitor, report } = this.#dependencies;
    const changes = await Promise.all([this.#repos.since(planner.plan()), this.#containersChanged()]);
    const known = new Set(planner.plan().probes.map(({ id }) => id));
    if (changes.includes(true) && !this.#closed) await planner.replan();
    const hasNewPorts = !this.#closed && (await this.#ports.learn());
    if (hasNewPorts && !this.#closed) await planner.replan();
    if (this.#closed || !(changes.includes(true) || hasNewPorts)) return;
    await monitor.refresh(unique(planner.plan().probes.flatMap(({ id, service }) => (known.has(id) ? [] : service))));
    report.sayWhatIsNew(planner.plan());
  }

  async #containersChanged(): Promise<boolean> {
    const { planner, hosts } = this.#dependencies;
    const services = [...planner.plan().services.values()].filter(hasContainer);
    const names = unique([LOCAL, ...services.map(({ host = LOCAL }) => host)]).filter((host) => !hosts.noEngine(host));
    const changed = names.map(async (host) => {
      const listed = await hosts
        .engine(host)
        .list(LOOK_EVERY)
        .catch(() => undefined);
      // Helpers come and go, and one that was only created has nothing to tell yet.
      const ids = listed
        ?.filter(({ Labels, State }) => !Labels?.[HELPER_LABEL] && State !== "created")
        .map(({ Id }) => Id)
        .sort()
        .join();
      const before = this.#containers.get(host);
      if (ids !== undefined) this.#containers.set(host, ids);
      return ids !== undefined && before !== undefined && ids !== before;
    });
    return (await Promise.all(changed)).includes(true);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#looking;
  }
}
