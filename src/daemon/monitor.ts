import { EventEmitter, once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { hasContainer, LOCAL } from "../discovery/inventory.ts";
import { composeLabel } from "../hosts/containers.ts";
import type { Hosts } from "../hosts/hosts.ts";
import { Board, type Reading } from "../incidents/board.ts";
import { cutOff } from "../incidents/common-cause.ts";
import type { Plan } from "../plan/plan.ts";
import { PROSE } from "../probes/kinds.ts";
import type { Probe, Result } from "../probes/probe.ts";
import type { RunProbe } from "../probes/run.ts";
import { verdictOf } from "../probes/run.ts";
import { Scheduler } from "../probes/scheduler.ts";
import { MINUTE, SECOND } from "../text/units.ts";

const BATCH = 50;
const SWEEP_EVERY = 15 * SECOND;
const SWEEP_SIZE = 200;

/** Keeps the board current: runs the probes, and looks around at once when one of them fails. */
export class Monitor extends EventEmitter<{ result: [Probe, Result, number]; change: []; armed: [Probe] }> {
  readonly board = new Board();
  readonly #scheduler: Scheduler;
  readonly #hosts: Hosts;
  readonly #stop = new AbortController();
  readonly #soon = new Map<string, NodeJS.Timeout>();
  #sweptAt = -Infinity;

  constructor(run: RunProbe, hosts: Hosts) {
    super();
    this.setMaxListeners(0);
    this.#hosts = hosts;
    this.#scheduler = new Scheduler(run, (probe, result, lateness) => this.#take(probe, result, lateness));
  }

  setPlan(plan: Plan, armed?: Set<string>, failing?: string[]): void {
    this.board.setPlan(plan.services, plan.probes, armed, failing);
    this.#scheduler.setProbes(plan.probes.filter(({ kind }) => kind !== PROSE));
    for (const probe of plan.probes.filter(({ kind }) => kind === PROSE)) {
      this.#take(probe, verdictOf(probe), 0);
    }
    const engines = new Set([...plan.services.values()].filter(hasContainer).map(({ host }) => host ?? LOCAL));
    for (const host of [...engines].filter((name) => !this.#hosts.noEngine(name))) {
      this.#hosts.engine(host).follow((labels) => this.#containerChanged(host, labels));
    }
  }

  #containerChanged(host: string, labels: Record<string, string>): void {
    for (const { probe } of this.board.all()) {
      if (probe.kind !== "container" || (probe.host ?? LOCAL) !== host) continue;
      const compose = this.board.service(probe.service)?.compose;
      const ours =
        probe.spec.container === labels.name ||
        (compose &&
          compose.key === composeLabel(labels, "service") &&
          compose.project === composeLabel(labels, "project"));
      if (!ours || this.#soon.has(probe.id)) continue;
      // A stop or a restart is a burst of events, and deserves one look.
      const look = async () => {
        this.#soon.delete(probe.id);
        await this.#scheduler.runNow(probe.id);
        await this.#run(
          this.board
            .of(probe.service)
            .filter((reading) => reading.probe.kind !== "container" && (reading.recovering || !reading.armed)),
        );
      };
      this.#soon.set(probe.id, setTimeout(look, 100));
    }
  }

  #take(probe: Probe, result: Result, lateness: number): number | undefined {
    const reading = this.board.reading(probe.id);
    const before = { armed: reading?.armed, status: reading?.result?.status, recovering: reading?.recovering };
    const wait = this.board.record(probe.id, result, Date.now());
    this.emit("result", probe, result, lateness);
    if (!reading?.armed) return wait;
    if (!before.armed) this.emit("armed", probe);
    if (reading.fails === 1) this.#lookAround(reading);
    // What failed along with a service may be back with it.
    if (before.status === "fail" && result.status !== "fail")
      void this.#run(this.board.of(probe.service).filter((other) => other !== reading && other.fails));
    if (
      result.status !== before.status ||
      wait !== undefined ||
      (before.recovering ?? false) !== reading.recovering ||
      reading.warns
    )
      this.emit("change");
    return wait;
  }

  /** The cause may lie with the service's container, with what it depends on, or with the network. */
  #lookAround(reading: Reading): void {
    const { service } = reading.probe;
    const near = [service, ...this.board.upstreams(service, [reading]), ...this.board.dependents(service)].flatMap(
      this.board.of,
    );
    const wide =
      (cutOff(reading) || reading.result?.cause === "refused") && performance.now() - this.#sweptAt > SWEEP_EVERY;
    if (wide) this.#sweptAt = performance.now();
    const others = wide
      ? this.board
          .all()
          .filter((other) => other.peer && (cutOff(reading) || other.peer === reading.peer))
          .slice(0, SWEEP_SIZE)
      : [];
    void this.#run(
      [...new Set([...near, ...others])].filter((other) => other.armed && !other.fails && other.at <= reading.at),
    );
  }

  async #run(readings: Reading[]): Promise<void> {
    const running: Promise<void>[] = [];
    for (const [i, { probe }] of readings.entries()) {
      if (i % BATCH === BATCH - 1) await delay(50);
      running.push(this.#scheduler.runNow(probe.id));
    }
    await Promise.all(running);
  }

  /** Takes a fresh result from every probe of these subjects, or of all. */
  refresh(subjects?: string[]): Promise<void> {
    return this.#run(subjects ? subjects.flatMap(this.board.of) : this.board.all());
  }

  /** Resolves when `done` holds, or after `patience`. */
  async until(done: () => boolean, patience: number, signal?: AbortSignal): Promise<void> {
    const end = performance.now() + patience;
    while (!done() && performance.now() < end && !signal?.aborted && !this.#stop.signal.aborted) {
      await once(this, "change", { signal: AbortSignal.timeout(250) }).catch(() => {});
    }
  }

  /** Probes afresh, waits until each subject's state is certain, and gives those that are not well. */
  async verify(subjects: string[], signal?: AbortSignal): Promise<string[]> {
    const state = (name: string) => this.board.view(name, Date.now()).state;
    if (!signal?.aborted) await this.refresh(subjects);
    const grace = Math.max(
      0,
      ...subjects
        .flatMap(this.board.of)
        .map(({ probe, result }) =>
          Math.max(result?.started?.grace ?? 0, this.board.service(probe.service)?.grace ?? 0),
        ),
    );
    await this.until(() => subjects.every((name) => state(name) !== "unsure"), grace + 2 * MINUTE, signal);
    return subjects.filter((name) => state(name) === "down" || state(name) === "unsure");
  }

  stalled = (): boolean => this.#scheduler.stalled(MINUTE);

  stop(): void {
    this.#stop.abort();
    this.#scheduler.stop();
    for (const timer of this.#soon.values()) clearTimeout(timer);
  }
}
