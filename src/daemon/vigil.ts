import { Worker } from "node:worker_threads";
import { formatDuration, localTime, MINUTE, SECOND } from "../text/units.ts";
import { messageOf } from "../text/words.ts";
import type { Core } from "./core.ts";

/** A gap shorter than this is a restart, and only logged. */
const WORTH_TELLING = 5 * MINUTE;

// A blocked event loop cannot end its own process, so a thread watches the count. It counts its own looks instead of
// time, so that a machine that was suspended is not taken for a hang.
const DEAD_MAN = `
  const { workerData: { beats, look, looks } } = require("node:worker_threads");
  let seen, missed = 0;
  setInterval(() => {
    const now = Atomics.load(beats, 0);
    missed = now === seen ? missed + 1 : 0;
    seen = now;
    if (missed < looks) return;
    require("node:fs").writeSync(2, "The watchdog has stopped responding, and ends itself so that it is restarted.\\n");
    process.kill(process.pid, "SIGKILL");
  }, look);`;

/** Ends the process unless the function that it gives is called at least once in every `look * looks` ms. */
export function deadMan(look = 10 * SECOND, looks = 12) {
  const beats = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(DEAD_MAN, { eval: true, execArgv: [], workerData: { beats, look, looks } });
  worker.unref();
  return { beat: () => Atomics.add(beats, 0, 1), release: () => worker.terminate() };
}

/** Watches the watchdog: says when it was blind, and pings the heartbeat URL while probes are running. */
export class Vigil {
  readonly #core: Core;
  #lastSeen: number | undefined;
  #savedAt = -Infinity;
  #pingedAt = -Infinity;
  #pingFailed = false;

  constructor(core: Core) {
    this.#core = core;
  }

  async load(): Promise<void> {
    this.#lastSeen = await this.#core.store.value<number>("alive");
  }

  tick(now: number, tellGaps: boolean): void {
    const { store, log, trouble, monitor, config } = this.#core;
    const gap = now - (this.#lastSeen ?? now);
    if (gap > MINUTE / 2 && tellGaps) {
      const text = `Nothing was watched for ${formatDuration(gap)}, from ${localTime(now - gap).slice(0, 16)}. Probes are running again.`;
      if (gap > WORTH_TELLING) trouble(`Claude Ops was blind for ${formatDuration(gap)}`, text, "warning");
      else log.info(text);
    }
    this.#lastSeen = now;
    if (monitor.stalled()) return;
    if (performance.now() - this.#savedAt > 20 * SECOND) {
      this.#savedAt = performance.now();
      void store.setValue("alive", now);
    }
    if (performance.now() - this.#pingedAt >= Math.min(MINUTE, 2 * config.probeInterval)) void this.ping();
  }

  async ping(): Promise<void> {
    this.#pingedAt = performance.now();
    const url = this.#core.config.secret("heartbeatUrl");
    if (!url) return;
    try {
      const response = await fetch(url, { signal: AbortSignal.timeout(10 * SECOND) });
      await response.body?.cancel();
      if (!response.ok) throw new Error(`it answered ${response.status}`);
      this.#pingFailed = false;
    } catch (error) {
      if (!this.#pingFailed)
        this.#core.log.warn(`The heartbeat URL cannot be pinged: ${messageOf(Object(error).cause ?? error)}`);
      this.#pingFailed = true;
    }
  }
}
