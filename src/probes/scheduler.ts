import { setMaxListeners } from "node:events";
import { shortHash } from "../text/words.ts";
import { BASELINE, type Probe, type Result } from "./probe.ts";
import type { RunProbe } from "./run.ts";

const SHORTEST_TICK = 50;
const PROBES_PER_TICK = 5;

/** Probes that are due within one tick start together, since waking the process costs about as much as a probe does. */
function tickFor(every: number, probes: number): number {
  const ticks = Math.max(10, probes / PROBES_PER_TICK);
  return Math.max(1, Math.floor(every / ticks / SHORTEST_TICK)) * SHORTEST_TICK;
}

interface Slot {
  probe: Probe;
  /** Where in its interval it runs, from 0 to 1. */
  phase: number;
  due: number;
  timer?: NodeJS.Timeout;
  running?: Promise<void>;
  /** A run that was asked for while one was under way, whose result would be stale. */
  next?: Promise<void>;
}

/** Takes each result, and may answer with the time until the next run, in place of the probe's own interval. */
type OnResult = (probe: Probe, result: Result, lateness: number) => number | undefined;

/** Runs every probe on its own timer, spread over its interval, on a clock that never jumps. */
export class Scheduler {
  readonly #run: RunProbe;
  readonly #onResult: OnResult;
  readonly #slots = new Map<string, Slot>();
  readonly #stop = new AbortController();
  #count = 0;

  constructor(run: RunProbe, onResult: OnResult) {
    this.#run = run;
    this.#onResult = onResult;
    setMaxListeners(0, this.#stop.signal);
  }

  setProbes(probes: Probe[]): void {
    this.#count = probes.length;
    const wanted = new Set(probes.map(({ id }) => id));
    for (const [id, slot] of this.#slots) {
      if (wanted.has(id)) continue;
      clearTimeout(slot.timer);
      this.#slots.delete(id);
    }
    for (const probe of probes) {
      // A host's container probes run together, to share one listing, and one question to each file system.
      const spreadBy = ["container", "docker", BASELINE].includes(probe.kind) ? `engine ${probe.host}` : probe.id;
      const known = this.#slots.get(probe.id);
      const slot = known ?? { probe, phase: Number.parseInt(shortHash(spreadBy).slice(0, 6), 16) / 0x1000000, due: 0 };
      const changed = !known || known.probe.every !== probe.every;
      slot.probe = probe;
      this.#slots.set(probe.id, slot);
      if (changed) this.#schedule(slot);
    }
  }

  /** Resolves with a result that was taken after this call. */
  runNow(id: string): Promise<void> {
    const slot = this.#slots.get(id);
    if (!slot || this.#stop.signal.aborted) return Promise.resolve();
    if (!slot.running) return this.#start(slot, 0);
    slot.next ??= slot.running.then(() => {
      slot.next = undefined;
      return this.runNow(id);
    });
    return slot.next;
  }

  /** Whether most probes are overdue by more than any of them can take. */
  stalled(slack: number): boolean {
    const now = performance.now();
    const slots = [...this.#slots.values()].filter(({ probe }) => probe.kind !== BASELINE);
    const late = slots.filter(({ due, probe }) => now - due > probe.timeout + slack);
    return late.length * 2 > slots.length;
  }

  stop(): void {
    this.#stop.abort();
    this.setProbes([]);
  }

  #start(slot: Slot, lateness: number): Promise<void> {
    clearTimeout(slot.timer);
    slot.due = performance.now();
    const { probe } = slot;
    slot.running = this.#run(probe, this.#stop.signal).then((result) => {
      slot.running = undefined;
      if (this.#slots.get(probe.id) === slot) this.#schedule(slot, this.#onResult(slot.probe, result, lateness));
    });
    return slot.running;
  }

  #schedule(slot: Slot, delay?: number): void {
    if (slot.running || this.#stop.signal.aborted) return;
    const { every } = slot.probe;
    const now = performance.now();
    const tick = tickFor(every, this.#count);
    const offset = Math.floor((slot.phase * every) / tick) * tick;
    // A timer may fire a moment early, and must not be given the same turn again.
    const turn = Math.floor((now + 20 - offset) / every) + 1;
    slot.due = delay === undefined ? turn * every + offset : now + delay;
    clearTimeout(slot.timer);
    slot.timer = setTimeout(() => this.#start(slot, performance.now() - slot.due), slot.due - now);
  }
}
