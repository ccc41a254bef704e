import { spawn } from "node:child_process";
import { formatDuration, localTime, MINUTE, SECOND } from "../text/units.ts";
import { messageOf } from "../text/words.ts";
import type { Core } from "./core.ts";

/** A gap shorter than this is a restart, and only logged. */
const WORTH_TELLING = 5 * MINUTE;

// A blocked event loop cannot end its own process, so a shell waits for a line from it. It takes two silences in a row,
// so that a machine that was suspended is not taken for a hang.
const DEAD_MAN = `
  missed=0
  while [ $missed -lt 2 ]; do
    timeout "$1" sh -c "read -r _"
    case $? in 0) missed=0 ;; 124) missed=$((missed + 1)) ;; *) exit ;; esac
  done
  echo "The watchdog has stopped responding, and is ended so that it is restarted." >&2
  kill -9 $PPID`;

/** Ends this process when its event loop has stood still for twice `patience`. */
export function deadMan(patience = MINUTE): void {
  const shell = spawn("sh", ["-c", DEAD_MAN, "sh", String(patience / SECOND)], {
    stdio: ["pipe", "ignore", "inherit"],
  });
  for (const emitter of [shell, shell.stdin]) emitter.on("error", () => {});
  setInterval(() => shell.stdin.write("\n"), patience / 2);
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
