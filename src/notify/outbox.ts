import type { Log } from "../config/log.ts";
import type { Records } from "../store/records.ts";
import { DAY, formatDuration, localTime, MINUTE, SECOND } from "../text/units.ts";
import { mapStrings } from "../text/variables.ts";
import { digest } from "../text/words.ts";
import { type Deliver, schemeOf } from "./apprise.ts";
import type { Message } from "./message.ts";

interface Letter {
  id: number;
  message: Message;
  createdAt: number;
  /** Hashes of the URLs that need it no longer. */
  done: string[];
}

interface Parts {
  records: Pick<Records<Letter>, "load" | "nextId" | "put">;
  urls(): string[];
  deliver: Deliver;
  mask(text: string): string;
  log: Log;
  now(): number;
}

const GIVE_UP_AFTER = 7 * DAY;
const MAX_WAITING = 1000;

/** Messages stay here, on disk, until each URL has had them, in order. One URL's trouble delays no other. */
export class Outbox {
  readonly #parts: Parts;
  readonly #lanes = new Map<string, { busy?: Promise<void>; failures: number; retryAt: number; problem?: string }>();
  readonly #stop = new AbortController();
  #letters: Letter[] = [];

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async load(): Promise<void> {
    this.#letters = await this.#parts.records.load();
  }

  waiting = (): number => this.#letters.length;
  problems = (): string[] => [...this.#lanes.values()].flatMap(({ problem }) => problem ?? []);

  async send(given: Message): Promise<void> {
    const { records, mask, log, now, urls } = this.#parts;
    const message = mapStrings(given, mask);
    log[message.type === "failure" || message.type === "warning" ? "warn" : "info"](
      [message.title, ...message.lines].join("\n"),
    );
    if (!urls().length) return;
    const letter = { id: records.nextId(), message, createdAt: now(), done: [] };
    this.#letters.push(letter);
    await records.put(letter, true);
    void this.flush();
  }

  /** Delivers what is due, and resolves when no URL can take more for now. */
  async flush(): Promise<void> {
    if (!this.#letters.length) return;
    const busy = this.#parts.urls().map((url) => {
      const lane = this.#lanes.get(url) ?? { failures: 0, retryAt: 0 };
      this.#lanes.set(url, lane);
      lane.busy ??= this.#drain(url).finally(() => {
        lane.busy = undefined;
      });
      return lane.busy;
    });
    await Promise.all(busy);
    await this.#sweep();
  }

  async #drain(url: string): Promise<void> {
    const { deliver, log, now, records } = this.#parts;
    const [lane, key] = [this.#lanes.get(url), digest(url)];
    // A wait that is longer than any we set means that the clock was put back.
    while (lane && (now() >= lane.retryAt || lane.retryAt - now() > 5 * MINUTE) && !this.#stop.signal.aborted) {
      const [letter, ...later] = this.#letters.filter(({ done }) => !done.includes(key));
      if (!letter) return;
      const { message, createdAt } = letter;
      const overtaken =
        lane.failures + Number(now() - createdAt > MINUTE) > 0 &&
        !message.closes &&
        later.some((other) => other.message.closes && other.message.incident === message.incident);
      const late =
        now() - createdAt > 2 * MINUTE
          ? [`This is from ${localTime(createdAt).slice(0, 16)}, and could not be delivered then.`]
          : [];
      const problem = overtaken
        ? undefined
        : await deliver(url, { ...message, lines: [...message.lines, ...late] }, this.#stop.signal);
      if (problem) {
        const pause = Math.min(5 * SECOND * 2 ** lane.failures++, 2 * MINUTE);
        const isNew = !lane.problem;
        Object.assign(lane, {
          retryAt: now() + pause,
          problem: `the ${schemeOf(url)}:// URL takes no notifications: ${problem}`,
        });
        log[isNew ? "error" : "debug"](`${lane.problem}; they are kept, and tried again in ${formatDuration(pause)}`);
        return;
      }
      if (!overtaken) Object.assign(lane, { failures: 0, problem: undefined });
      letter.done.push(key);
      await records.put(letter, true);
    }
  }

  async #sweep(): Promise<void> {
    const { urls, now, records, log } = this.#parts;
    const keys = urls().map(digest);
    const delivered = ({ done }: Letter) => keys.every((key) => done.includes(key));
    const finished = this.#letters.filter(
      (letter, i) =>
        delivered(letter) || now() - letter.createdAt > GIVE_UP_AFTER || this.#letters.length - i > MAX_WAITING,
    );
    this.#letters = this.#letters.filter((letter) => !finished.includes(letter));
    for (const letter of finished) {
      if (!delivered(letter)) log.error(`Gave up on delivering "${letter.message.title}"`);
      await records.put(letter, false);
    }
  }

  /** Lets deliveries that are under way finish, for up to `patience`. */
  async close(patience: number): Promise<void> {
    const timer = setTimeout(() => this.#stop.abort(), patience);
    await this.flush();
    clearTimeout(timer);
    this.#stop.abort();
  }
}
