import type { Queue } from "../agent/queue.ts";
import { readBody } from "../alerts/body.ts";
import { type Alert, Ledger, MAX_TEXT, UNKNOWN } from "../alerts/ledger.ts";
import { recognise } from "../alerts/senders.ts";
import type { Gate } from "../gate/gate.ts";
import { hostnameIn } from "../gate/scope.ts";
import { MASK } from "../gate/secrets.ts";
import { Records } from "../store/records.ts";
import type { Session } from "../store/sessions.ts";
import { textsOf } from "../text/shapes.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { clip, count, digest, oneLine, printable, unique } from "../text/words.ts";
import { AlertSessions } from "./alert-sessions.ts";
import type { Core } from "./core.ts";

type Receipt =
  | { status: "triggered"; session: Session }
  | { status: "acknowledged"; queued: boolean; message: string }
  | { status: "failed" | "overloaded"; message: string };

const MAX_WAITING = 5000;
const WHY_NOT: Partial<Record<Alert["status"], string>> = {
  repeat: "This alert is known already.",
  resolved: "The alert is recorded as resolved.",
  test: "The test arrived.",
  other: "The event is recorded; it is not an alert.",
  silenced: "The service is silenced.",
};

/** Alerts from outside monitors: each is stored first, and those that are news get a session. */
export class Alerts {
  readonly sessions: AlertSessions;
  readonly #core: Core;
  readonly #queue: Queue;
  readonly #ledger: Ledger;
  #arrivals: number[] = [];
  #held: { alerts: Alert[]; timer: NodeJS.Timeout } | undefined;

  constructor(core: Core, gate: Gate, queue: Queue) {
    this.#core = core;
    this.#queue = queue;
    this.#ledger = new Ledger(new Records(core.store, "alerts"));
    this.sessions = new AlertSessions(core, gate, queue, this.#ledger);
  }

  async load(): Promise<void> {
    const { waiting } = this.#ledger;
    await this.#ledger.load(Date.now());
    const abandoned = [...waiting.values()].filter(({ starts }) => starts >= 3);
    if (abandoned.length) {
      const lines = [
        ...abandoned.map(({ title }) => title),
        "The watchdog stopped three times while looking into this, so please do.",
      ];
      await this.#core.outbox.send({
        title: `${count(abandoned.length, "alert")} could not be looked into`,
        type: "failure",
        lines,
      });
      for (const alert of abandoned) this.#ledger.finish(alert, "failed");
    }
    if (waiting.size) this.sessions.submit([...waiting.values()]);
  }

  #serviceFor(hints: string[]): string | undefined {
    const scope = this.#core.workshop.scope();
    for (const hint of hints.slice(0, 40)) {
      const name = hint.includes(".") ? hostnameIn(hint) : undefined;
      const there = name ? scope.servicesAt(/^https?:\/\//.test(hint) ? hint : `http://${name}`) : [];
      const found = scope.service(hint)?.name ?? (there.length === 1 ? there[0] : undefined);
      if (found) return found;
    }
    return undefined;
  }

  async receive(bytes: Uint8Array): Promise<Receipt> {
    const { secrets, config, tracker, journal, silences } = this.#core;
    if (this.#ledger.waiting.size >= MAX_WAITING)
      return { status: "overloaded", message: `${MAX_WAITING} alerts are waiting already` };
    const now = Date.now();
    const body = readBody(bytes);
    const own = {
      state: "firing" as const,
      id: body.text,
      title: body.text.slice(0, 500),
      hints: textsOf([body.fields.service, body.fields.name, body.fields.url]),
    };
    const { sender, signals, secrets: codes = [] } = recognise(body.fields) ?? { sender: UNKNOWN, signals: [own] };
    const clean = (text: string) =>
      secrets.mask(printable(codes.reduce((rest, code) => rest.replaceAll(code, MASK), text)));
    const keyOf = ({ id }: { id: string }) => digest(`${sender} ${id}`);
    const resolved = signals.filter(({ state }) => state === "resolved");
    const firing = signals.filter(({ state }) => state === "firing");
    const news = firing.filter((signal) => !this.#ledger.isRepeat(keyOf(signal), now, tracker.isOpen));
    const shown = news.length ? news : signals;
    const service = this.#serviceFor(shown.flatMap(({ hints }) => hints));
    const quiet = firing.length
      ? "repeat"
      : resolved.length
        ? "resolved"
        : signals[0]?.state === "test"
          ? "test"
          : "other";
    const alert: Alert = {
      id: this.#ledger.nextId(),
      sender,
      title: oneLine(
        clean(
          unique(shown.map(({ title }) => title))
            .slice(0, 20)
            .join("; "),
        ),
        200,
      ),
      text: clip(clean(clip(body.text, 2 * MAX_TEXT)), MAX_TEXT),
      keys: (quiet === "resolved" ? resolved : news).map(keyOf),
      service,
      incident: service ? tracker.covering(service)?.id : undefined,
      tier: Math.min(Math.max(body.tier ?? 1, 1), config.maxTier),
      status: !news.length ? quiet : service && silences.reason(service) ? "silenced" : "waiting",
      starts: 0,
      receivedAt: now,
    };
    const stored = await this.#ledger.add(alert, resolved.map(keyOf));
    journal.add(
      alert.status === "waiting" ? "warning" : "info",
      `Alert from ${sender}${alert.status === "waiting" ? "" : ` (${alert.status})`}: ${alert.title}`,
      { service, incident: alert.incident },
    );
    if (service) void this.#core.monitor.refresh([service]);
    if (alert.status !== "waiting")
      return { status: "acknowledged", queued: false, message: WHY_NOT[alert.status] ?? "" };
    if (this.#inStorm(alert, now) || this.#queue.busy) {
      if (!this.#held) this.sessions.submit([alert]);
      return {
        status: "acknowledged",
        queued: true,
        message: `The alert is queued for the next session${stored ? "" : ", in memory only"}.`,
      };
    }
    const { session, problem } = await this.sessions.startNow(alert);
    return problem || !session
      ? { status: "failed", message: `The alert is recorded, but its brief could not be written: ${problem}` }
      : { status: "triggered", session };
  }

  /** In a storm, alerts are gathered for a while, so that a quick model does not get a session for each. */
  #inStorm(alert: Alert, now: number): boolean {
    this.#arrivals = [...this.#arrivals.filter((at) => now - at < MINUTE), now].slice(-31);
    const storm = this.#arrivals.length > 30 || this.#arrivals.filter((at) => now - at < SECOND).length > 8;
    if (!storm && !this.#held) return false;
    const release = () => {
      const alerts = this.#held?.alerts ?? [];
      this.#held = undefined;
      this.sessions.submit(alerts);
    };
    this.#held ??= { alerts: [], timer: setTimeout(release, Math.min(this.#core.config.probeInterval, 30 * SECOND)) };
    this.#held.alerts.push(alert);
    return true;
  }

  close(): void {
    clearTimeout(this.#held?.timer);
  }
}
