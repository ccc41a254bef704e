import { setTimeout as delay } from "node:timers/promises";
import type { Job, Queue } from "../agent/queue.ts";
import { readBody } from "../alerts/body.ts";
import { recognise } from "../alerts/senders.ts";
import { bundled } from "../config/config.ts";
import { SETTINGS } from "../config/settings.ts";
import type { Gate } from "../gate/gate.ts";
import { hostnameIn } from "../gate/scope.ts";
import { MASK } from "../gate/secrets.ts";
import { readText } from "../repos/files.ts";
import { Records } from "../store/records.ts";
import type { Session } from "../store/sessions.ts";
import { textsOf } from "../text/shapes.ts";
import { HOUR, MINUTE, SECOND } from "../text/units.ts";
import { clip, count, digest, messageOf, oneLine, printable, unique } from "../text/words.ts";
import type { Core } from "./core.ts";
import { tellOutcome, work } from "./work.ts";

export interface Alert {
  id: number;
  sender: string;
  title: string;
  text: string;
  /** Hashes of the sender's IDs for what is firing in it, or of its body. */
  keys: string[];
  service?: string;
  incident?: number;
  tier: number;
  status: "waiting" | "done" | "failed" | "repeat" | "resolved" | "test" | "other" | "silenced";
  /** One that keeps bringing the daemon down is given up. */
  starts: number;
  receivedAt: number;
}

type Receipt =
  | { status: "triggered"; session: Session }
  | { status: "acknowledged"; queued: boolean; message: string }
  | { status: "failed" | "overloaded"; message: string };

const UNKNOWN = "an unknown sender";
const REPEAT_FOR = 4 * HOUR;
/** PagerDuty waits 5 s. */
const ANSWER_WITHIN = 3 * SECOND;
const MAX_WAITING = 5000;
const MAX_TEXT = 12_000;
const WHY_NOT: Partial<Record<Alert["status"], string>> = {
  repeat: "This alert is known already.",
  resolved: "The alert is recorded as resolved.",
  test: "The test arrived.",
  other: "The event is recorded; it is not an alert.",
  silenced: "The service is silenced.",
};

/** Alerts from outside monitors: each is stored first, and those that are news get a session. */
export class Alerts {
  readonly #core: Core;
  readonly #gate: Gate;
  readonly #queue: Queue;
  readonly #records: Records<Alert>;
  readonly #waiting = new Map<number, Alert>();
  readonly #firing = new Map<string, Alert>();
  readonly #toldOfFailure = new Map<string, number>();
  #arrivals: number[] = [];
  #held: { alerts: Alert[]; timer: NodeJS.Timeout } | undefined;
  /** Set while a sender is still waiting to hear whether its brief could be written. */
  #listening: { id: number; briefed(problem: string | undefined): void } | undefined;

  constructor(core: Core, gate: Gate, queue: Queue) {
    this.#core = core;
    this.#gate = gate;
    this.#queue = queue;
    this.#records = new Records(core.store, "alerts");
  }

  async load(): Promise<void> {
    const abandoned: Alert[] = [];
    for (const alert of await this.#records.load(Date.now() - REPEAT_FOR)) {
      this.#remember(alert);
      if (alert.status === "waiting" && alert.starts < 3) this.#waiting.set(alert.id, alert);
      else if (alert.status === "waiting") abandoned.push(alert);
    }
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
      for (const alert of abandoned) this.#finish(alert, "failed");
    }
    if (this.#waiting.size) this.#submit([...this.#waiting.values()]);
  }

  #remember(alert: Alert): void {
    for (const key of alert.keys) {
      if (alert.status === "resolved") this.#firing.delete(key);
      else if (alert.status === "waiting" || alert.status === "done") this.#firing.set(key, alert);
    }
  }

  #isRepeat(key: string, now: number): boolean {
    const first = this.#firing.get(key);
    if (!first || first.status === "failed" || now - first.receivedAt > REPEAT_FOR) return false;
    if (first.sender === UNKNOWN) return first.status === "waiting";
    return first.incident === undefined || this.#core.tracker.open().some(({ id }) => id === first.incident);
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
    const { secrets, config, tracker, journal, silences, sessions } = this.#core;
    if (this.#waiting.size >= MAX_WAITING)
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
    const news = firing.filter((signal) => !this.#isRepeat(keyOf(signal), now));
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
      id: this.#records.nextId(),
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
    for (const signal of resolved) this.#firing.delete(keyOf(signal));
    this.#remember(alert);
    if (alert.status === "waiting") this.#waiting.set(alert.id, alert);
    const stored = await this.#records.put(alert, alert.status === "waiting");
    journal.add(
      alert.status === "waiting" ? "warning" : "info",
      `Alert from ${sender}${alert.status === "waiting" ? "" : ` (${alert.status})`}: ${alert.title}`,
      { service, incident: alert.incident },
    );
    if (service) void this.#core.monitor.refresh([service]);
    if (alert.status !== "waiting")
      return { status: "acknowledged", queued: false, message: WHY_NOT[alert.status] ?? "" };
    if (this.#inStorm(alert, now) || this.#queue.busy) {
      if (!this.#held) this.#submit([alert]);
      return {
        status: "acknowledged",
        queued: true,
        message: `The alert is queued for the next session${stored ? "" : ", in memory only"}.`,
      };
    }
    const briefed = new Promise<string | undefined>((done) => {
      this.#listening = { id: alert.id, briefed: done };
    });
    this.#submit([alert]);
    const session = sessions.current;
    const problem = await Promise.race([briefed, delay(ANSWER_WITHIN, undefined, { ref: false })]);
    if (this.#listening?.id === alert.id) this.#listening = undefined;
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
      this.#submit(alerts);
    };
    this.#held ??= { alerts: [], timer: setTimeout(release, Math.min(this.#core.config.probeInterval, 30 * SECOND)) };
    this.#held.alerts.push(alert);
    return true;
  }

  #submit(alerts: Alert[]): void {
    const tier = alerts.reduce((highest, alert) => Math.max(highest, alert.tier), 1);
    this.#queue.submit({ trigger: "alert", tier, alerts: alerts.map(({ id }) => id) });
  }

  #finish(alert: Alert, status: "done" | "failed"): void {
    alert.status = status;
    this.#waiting.delete(alert.id);
    void this.#records.put(alert, false);
  }

  async #writeBrief(text: string, session: Session, stop: AbortSignal): Promise<string> {
    const { claude, config, sessions, secrets } = this.#core;
    const system = config.webhookPrompt ?? (await readText(bundled("prompts/webhook-brief.md")));
    const signal = AbortSignal.any([stop, AbortSignal.timeout(MINUTE)]);
    const ask = async (name: string) => {
      const model = await claude.models.resolve(name);
      return claude.send({ model, max_tokens: 2000, system, messages: [{ role: "user", content: text }] }, signal, 0);
    };
    const { message, usage } = await ask(config.webhookModel).catch((error) => {
      const retired =
        config.webhookModel === SETTINGS.webhookModel.fallback && /does not know the model/.test(messageOf(error));
      return retired ? ask("haiku") : Promise.reject(error);
    });
    sessions.record(session, { type: "usage", ...usage });
    const brief = message.content
      .flatMap((block) => (block.type === "text" ? block.text : []))
      .join("\n")
      .trim();
    if (!brief) throw new Error("the model gave no text");
    return secrets.mask(brief);
  }

  async work(job: Job, stop: AbortSignal): Promise<void> {
    const core = this.#core;
    const all = job.alerts.flatMap((id) => this.#waiting.get(id) ?? []);
    const alerts = all.filter((alert) => alert.keys.some((key) => this.#firing.has(key)));
    const [first] = alerts;
    for (const alert of all.filter((one) => !alerts.includes(one))) this.#finish(alert, "done");
    if (!first) return;
    for (const alert of alerts) void this.#records.put(Object.assign(alert, { starts: alert.starts + 1 }), true);
    const lines = alerts.map(({ sender, title, text }) =>
      alerts.length > 3 ? `${sender}: ${title}` : clip(text, MAX_TEXT / alerts.length),
    );
    const text =
      alerts.length > 1 ? clip(`${count(alerts.length, "alert")}:\n${unique(lines).join("\n")}`, MAX_TEXT) : first.text;
    const subject =
      alerts.length > 1 ? `A batch of ${alerts.length} alerts` : (first.service ?? `An alert from ${first.sender}`);
    const task = {
      incidents: [],
      services: unique(alerts.flatMap(({ service }) => service ?? [])),
      prompt: text,
      alert: true,
    };
    const log = core.runLogs.start(`${count(alerts.length, "alert")} from ${first.sender}: ${first.title}`);
    const prepare = async (session: Session) => {
      const problem = await this.#writeBrief(text, session, stop).then(
        (brief) => {
          task.prompt = brief;
          core.sessions.update(session, { prompt_text: brief });
        },
        (error) => core.secrets.mask(messageOf(error)),
      );
      const sender = this.#listening?.id === first.id ? this.#listening : undefined;
      if (problem) core.sessions.record(session, { type: "note", text: `The brief could not be written: ${problem}` });
      if (problem && sender) {
        this.#finish(first, "failed");
        core.sessions.record(session, { type: "end", status: "failed", outcome: null, summary: problem });
        this.#tellOfFailure(first, subject, problem);
      }
      sender?.briefed(problem ?? undefined);
      return !(problem && sender);
    };
    const result = await work(core, this.#gate, job, { task, log, prepare }, stop);
    if (first.status === "failed" || this.#queue.closed) return;
    for (const [key, { receivedAt }] of this.#firing)
      if (Date.now() - receivedAt > REPEAT_FOR) this.#firing.delete(key);
    if (result.impasse && !result.needsHuman && !stop.aborted) this.#tellOfFailure(first, subject, result.impasse);
    await tellOutcome(core, subject, result);
    for (const alert of alerts) this.#finish(alert, "done");
  }

  #tellOfFailure(alert: Alert, subject: string, problem: string): void {
    const now = Date.now();
    for (const [key, at] of this.#toldOfFailure) if (now - at > REPEAT_FOR) this.#toldOfFailure.delete(key);
    const lately = [...this.#toldOfFailure.values()].filter((at) => now - at < 10 * MINUTE).length;
    if (this.#toldOfFailure.has(alert.keys.join()) || lately >= 10) return;
    this.#toldOfFailure.set(alert.keys.join(), now);
    const lines = [
      alert.title,
      `Please look into it: ${problem}.`,
      ...(lately === 9 ? ["Further alerts in the next minutes are only recorded."] : []),
    ];
    void this.#core.outbox.send({
      title: `${subject}${alert.service ? ": an alert" : ""} could not be looked into`,
      type: "failure",
      lines,
      link: this.#core.config.publicUrl,
    });
  }

  close(): void {
    clearTimeout(this.#held?.timer);
  }
}
