import { setTimeout as delay } from "node:timers/promises";
import { ModelError } from "../agent/api-errors.ts";
import type { Claude } from "../agent/claude.ts";
import { isClaude } from "../agent/prices.ts";
import type { Job, Queue } from "../agent/queue.ts";
import type { Config } from "../config/config.ts";
import { bundled } from "../config/config.ts";
import { SETTINGS } from "../config/settings.ts";
import type { Outbox } from "../notify/outbox.ts";
import { readText } from "../repos/files.ts";
import type { SessionRunner } from "../responses/session-runner.ts";
import type { Secrets } from "../secrets/secrets.ts";
import type { RunLogs } from "../store/run-log.ts";
import type { Session, Sessions } from "../store/sessions.ts";
import { timeLimit } from "../system/time-limit.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { clip, count, messageOf, unique } from "../text/words.ts";
import { type Alert, type AlertStore, MAX_TEXT, REPEAT_FOR } from "./store.ts";

/** PagerDuty waits 5 s. */
const ANSWER_WITHIN = 3 * SECOND;

interface Dependencies {
  config: Config;
  store: AlertStore;
  queue: Queue;
  runner: SessionRunner;
  claude: Pick<Claude, "send" | "models">;
  sessions: Sessions;
  secrets: Secrets;
  runLogs: RunLogs;
  outbox: Outbox;
}

/** What the webhook model is shown of one alert, or of a batch. */
function textOfAll([first, ...others]: [Alert, ...Alert[]]): string {
  if (!others.length) return first.text;
  const alerts = [first, ...others];
  const lines = alerts.map(({ sender, title, text }) =>
    alerts.length > 3 ? `${sender}: ${title}` : clip(text, MAX_TEXT / alerts.length),
  );
  return clip(`${count(alerts.length, "alert")}:\n${unique(lines).join("\n")}`, MAX_TEXT);
}

/** Has a brief written from waiting alerts, and runs a session on it. */
export class AlertTriage {
  readonly #dependencies: Dependencies;
  readonly #failureNotifiedAt = new Map<string, number>();
  /** Set while a sender is still waiting to hear whether its brief could be written. */
  #listening: { id: number; briefed(problem: string | undefined): void } | undefined;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  submit(alerts: Alert[]): void {
    const tier = alerts.reduce((highest, alert) => Math.max(highest, alert.tier), 1);
    this.#dependencies.queue.submit({ trigger: "alert", tier, alerts: alerts.map(({ id }) => id) });
  }

  /** Starts its session, and waits for the brief for as long as a sender would. */
  async startNow(alert: Alert): Promise<{ session: Session | undefined; problem: string | undefined }> {
    const briefed = new Promise<string | undefined>((done) => {
      this.#listening = { id: alert.id, briefed: done };
    });
    this.submit([alert]);
    const session = this.#dependencies.sessions.current;
    const problem = await Promise.race([briefed, delay(ANSWER_WITHIN, undefined, { ref: false })]);
    if (this.#listening?.id === alert.id) this.#listening = undefined;
    return { session, problem };
  }

  async #writeBrief(text: string, session: Session, stop: AbortSignal): Promise<string> {
    const { claude, config, sessions, secrets } = this.#dependencies;
    const system = config.webhookPrompt ?? (await readText(bundled("prompts/webhook-brief.md")));
    const signal = timeLimit(isClaude(config.tier1Model) ? MINUTE : 5 * MINUTE, stop);
    const ask = async (name: string) => {
      const model = await claude.models.resolve(name);
      return claude.send({ model, max_tokens: 2000, system, messages: [{ role: "user", content: text }] }, signal, {
        patience: 0,
      });
    };
    const isDefault = config.webhookModel === SETTINGS.webhookModel.fallback;
    // Whoever keeps Tier 1 on a model of their own has no Claude to write the brief.
    const wanted = isDefault && !isClaude(config.tier1Model) ? config.tier1Model : config.webhookModel;
    const { message, usage } = await ask(wanted).catch((error) => {
      const retired =
        wanted === SETTINGS.webhookModel.fallback && error instanceof ModelError && error.code === "unknown_model";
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

  async run(job: Job, stop: AbortSignal): Promise<void> {
    const { store, runner, runLogs, queue } = this.#dependencies;
    const alerts = this.#takeFiring(job);
    const [first, ...others] = alerts;
    if (!first) return;
    const subject = others.length
      ? `A batch of ${alerts.length} alerts`
      : (first.service ?? `An alert from ${first.sender}`);
    const services = unique(
      alerts.flatMap(({ service, otherServices = [] }) => (service ? [service, ...otherServices] : [])),
    );
    const task = { incidents: [], services, prompt: textOfAll([first, ...others]), alert: true };
    const log = runLogs.start(`${count(alerts.length, "alert")} from ${first.sender}: ${first.title}`);
    const prepare = (session: Session) => this.#prepare(task, first, subject, session, stop);
    const result = await runner.runSessionChain({ job, task, log, prepare }, stop);
    if (first.status === "failed" || queue.closed) return;
    store.forgetOld(Date.now());
    if (result.blockedReason && !result.needsHuman && !stop.aborted)
      this.#notifyFailure(first, subject, result.blockedReason);
    await runner.notifyOutcome(subject, result);
    for (const alert of alerts) store.finish(alert, "done");
  }

  /** The job's alerts, without those that were resolved while they waited. */
  #takeFiring(job: Job): Alert[] {
    const { store } = this.#dependencies;
    const all = job.alerts.flatMap((id) => store.waiting.get(id) ?? []);
    for (const alert of all) {
      if (store.isFiring(alert)) store.start(alert);
      else store.finish(alert, "done");
    }
    return all.filter(store.isFiring);
  }

  /** Puts the brief in the task. Without one the session goes on from the raw text, unless the sender can try again. */
  async #prepare(
    task: { prompt: string },
    first: Alert,
    subject: string,
    session: Session,
    stop: AbortSignal,
  ): Promise<boolean> {
    const { sessions, secrets, store } = this.#dependencies;
    let problem: string | undefined;
    try {
      task.prompt = await this.#writeBrief(task.prompt, session, stop);
      sessions.update(session, { prompt_text: task.prompt });
    } catch (error) {
      problem = secrets.mask(messageOf(error));
      sessions.record(session, { type: "note", text: `The brief could not be written: ${problem}` });
    }
    const sender = this.#listening?.id === first.id ? this.#listening : undefined;
    if (problem && sender) {
      store.finish(first, "failed");
      sessions.record(session, { type: "end", status: "failed", outcome: null, summary: problem });
      this.#notifyFailure(first, subject, problem);
    }
    sender?.briefed(problem);
    return !(problem && sender);
  }

  #notifyFailure(alert: Alert, subject: string, problem: string): void {
    const now = Date.now();
    for (const [key, at] of this.#failureNotifiedAt) if (now - at > REPEAT_FOR) this.#failureNotifiedAt.delete(key);
    const lately = [...this.#failureNotifiedAt.values()].filter((at) => now - at < 10 * MINUTE).length;
    if (this.#failureNotifiedAt.has(alert.keys.join()) || lately >= 10) return;
    this.#failureNotifiedAt.set(alert.keys.join(), now);
    const lines = [
      alert.title,
      `Please look into it: ${problem}.`,
      ...(lately === 9 ? ["Further alerts in the next minutes are only recorded."] : []),
    ];
    void this.#dependencies.outbox.send({
      title: `${subject}${alert.service ? ": an alert" : ""} could not be looked into`,
      type: "failure",
      lines,
      link: this.#dependencies.config.publicUrl,
    });
  }
}
