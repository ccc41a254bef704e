import { formatDuration, localTime, MINUTE, SECOND } from "../text/units.ts";
import { messageOf } from "../text/words.ts";
import type { Core } from "./core.ts";

/** A gap shorter than this is a restart, and only logged. */
const WORTH_TELLING = 5 * MINUTE;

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
