import type { Log } from "../config/log.ts";
import type { Monitor } from "../probes/monitor.ts";
import type { Release } from "../runtime/runtime.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import type { EventLog } from "../store/event-log.ts";
import { KeyedLock } from "../system/keyed-lock.ts";
import { messageOf, unique } from "../text/words.ts";

interface Dependencies {
  runtimes: Pick<Runtimes, "of">;
  monitor: Pick<Monitor, "beginOwnStep">;
  eventLog: EventLog;
  log: Log;
}

/** The right to change some services: against this watchdog's other changes, and against other watchdogs. */
export class Holds {
  readonly #dependencies: Dependencies;
  readonly #turns = new KeyedLock();

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  isBusy = (service: string): boolean => this.#turns.isHeld(service);

  /** Waits for this watchdog's earlier work on them. That is enough for work that only looks. */
  async takeTurn(services: string[]): Promise<Release> {
    const releases: (() => void)[] = [];
    // Always in one order, so that two changes cannot each wait for the other.
    for (const service of unique(services).sort()) releases.push(await this.#turns.acquire(service));
    return async () => {
      for (const release of releases) release();
    };
  }

  /** For whoever has the turn, and is about to write. Throws `LockedByAnother` if another watchdog is changing one. */
  async lock(services: string[]): Promise<Release> {
    const { runtimes, monitor, eventLog, log } = this.#dependencies;
    const results = await Promise.allSettled(services.map(async (service) => runtimes.of(service)?.lock?.()));
    const unlock = () => Promise.all(results.map((result) => result.status === "fulfilled" && result.value?.()));
    const refused = results.find((result) => result.status === "rejected");
    if (refused) {
      await unlock();
      const text = `${services[0]} was left alone: ${messageOf(refused.reason)}`;
      eventLog.add("warning", text, { service: services[0] });
      log.warn(text);
      throw refused.reason;
    }
    const endOwnStep = monitor.beginOwnStep(services);
    return () => unlock().then(endOwnStep);
  }

  async whileLocked<T>(services: string[], work: () => Promise<T>): Promise<T> {
    const release = await this.lock(services);
    return work().finally(release);
  }

  async inTurn<T>(services: string[], work: () => Promise<T>): Promise<T> {
    const release = await this.takeTurn(services);
    return work().finally(release);
  }
}
