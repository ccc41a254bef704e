import { setTimeout as delay } from "node:timers/promises";
import type { Job, Queue } from "../agent/queue.ts";
import { type Alert, type Ledger, MAX_TEXT, REPEAT_FOR } from "../alerts/ledger.ts";
import { bundled } from "../config/config.ts";
import { SETTINGS } from "../config/settings.ts";
import type { Gate } from "../gate/gate.ts";
import { readText } from "../repos/files.ts";
import type { Session } from "../store/sessions.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { clip, count, messageOf, unique } from "../text/words.ts";
import type { Core } from "./core.ts";
import { tellOutcome, work } from "./work.ts";

/** PagerDuty waits 5 s. */
const ANSWER_WITHIN = 3 * SECOND;

/** Has a brief written from waiting alerts, and runs a session on it. */
export class AlertSessions {
  readonly #core: Core;
  readonly #gate: Gate;
  readonly #queue: Queue;
  readonly #ledger: Ledger;
  readonly #toldOfFailure = new Map<string, number>();
  /** Set while a sender is still waiting to hear whether its brief could be written. */
  #listening: { id: number; briefed(problem: string | undefined): void } | undefined;

  constructor(core: Core, gate: Gate, queue: Queue, ledger: Ledger) {
    this.#core = core;
    this.#gate = gate;
    this.#queue = queue;
    this.#ledger = ledger;
  }

  submit(alerts: Alert[]): void {
    const tier = alerts.reduce((highest, alert) => Math.max(highest, alert.tier), 1);
    this.#queue.submit({ trigger: "alert", tier, alerts: alerts.map(({ id }) => id) });
  }

  /** Starts its session, and waits for the brief for as long as a sender would. */
  async startNow(alert: Alert): Promise<{ session: Session | undefined; problem: string | undefined }> {
    const briefed = new Promise<string | undefined>((done) => {
      this.#listening = { id: alert.id, briefed: done };
    });
    this.submit([alert]);
    const session = this.#core.sessions.current;
    const problem = await Promise.race([briefed, delay(ANSWER_WITHIN, undefined, { ref: false })]);
    if (this.#listening?.id === alert.id) this.#listening = undefined;
    return { session, problem };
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
    const all = job.alerts.flatMap((id) => this.#ledger.waiting.get(id) ?? []);
    const alerts = all.filter(this.#ledger.isFiring);
    const [first] = alerts;
    for (const alert of all.filter((one) => !alerts.includes(one))) this.#ledger.finish(alert, "done");
    if (!first) return;
    for (const alert of alerts) this.#ledger.start(alert);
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
        this.#ledger.finish(first, "failed");
        core.sessions.record(session, { type: "end", status: "failed", outcome: null, summary: problem });
        this.#tellOfFailure(first, subject, problem);
      }
      sender?.briefed(problem ?? undefined);
      return !(problem && sender);
    };
    const result = await work(core, this.#gate, job, { task, log, prepare }, stop);
    if (first.status === "failed" || this.#queue.closed) return;
    this.#ledger.forgetOld(Date.now());
    if (result.impasse && !result.needsHuman && !stop.aborted) this.#tellOfFailure(first, subject, result.impasse);
    await tellOutcome(core, subject, result);
    for (const alert of alerts) this.#ledger.finish(alert, "done");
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
}
