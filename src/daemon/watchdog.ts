import { type Job, Queue } from "../agent/queue.ts";
import type { Config } from "../config/config.ts";
import type { Log } from "../config/log.ts";
import type { Gate } from "../gate/gate.ts";
import type { Secrets } from "../gate/secrets.ts";
import { type Effect, membersOf } from "../incidents/incident.ts";
import { incidentMessage, nameOf } from "../notify/incident-messages.ts";
import { lockState } from "../store/lock.ts";
import { Records } from "../store/records.ts";
import type { Session } from "../store/sessions.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { messageOf } from "../text/words.ts";
import { Alerts } from "./alerts.ts";
import { type Core, openCore } from "./core.ts";
import { Cycle } from "./cycle.ts";
import { sendDigestIfDue } from "./digest.ts";
import { guardOf } from "./guard.ts";
import { offerAutoAction } from "./offers.ts";
import { Overrides } from "./overrides.ts";
import { Responder } from "./responder.ts";
import { Vigil } from "./vigil.ts";
import { tellOutcome, work, workOnIncidents } from "./work.ts";

/** The running watchdog: it passes what the probes see to the tracker, and carries out what the tracker wants. */
export class Watchdog {
  readonly core: Core;
  readonly gate: Gate;
  readonly queue: Queue;
  readonly cycle: Cycle;
  readonly responder: Responder;
  readonly alerts: Alerts;
  readonly overrides: Overrides;
  readonly #vigil: Vigil;
  readonly #unlock: () => void;
  readonly #timers: NodeJS.Timeout[] = [];
  #stepping: NodeJS.Timeout | undefined;
  #firstStart = Date.now();
  #closing: Promise<void> | undefined;

  private constructor(core: Core, unlock: () => void) {
    this.core = core;
    this.#unlock = unlock;
    this.gate = guardOf(core);
    this.queue = new Queue(new Records(core.store, "jobs"), (job, stop) =>
      this.#runJob(job, stop).catch((error) => core.trouble("Claude Ops could not run a session", messageOf(error))),
    );
    this.cycle = new Cycle(core, this.gate, this.queue);
    this.responder = new Responder(core, this.gate, this.queue);
    this.alerts = new Alerts(core, this.gate, this.queue);
    this.overrides = new Overrides(core.config, core.store);
    this.#vigil = new Vigil(core);
  }

  static async open(config: Config, secrets: Secrets, log: Log): Promise<Watchdog> {
    const unlock = lockState(config.stateDir);
    const watchdog = new Watchdog(await openCore(config, secrets, log), unlock);
    const { store } = watchdog.core;
    await Promise.all([watchdog.queue.load(), watchdog.alerts.load(), watchdog.#vigil.load()]);
    for (const line of await watchdog.overrides.load()) log.info(line);
    watchdog.#firstStart = (await store.value<number>("first start")) ?? Date.now();
    await store.setValue("first start", watchdog.#firstStart);
    return watchdog;
  }

  /** Resolves after the first cycle. With `once`, no further cycle is scheduled. */
  async start(once = false): Promise<void> {
    const { core } = this;
    core.monitor.on("change", () => {
      // In a large outage, results come faster than it is worth looking at them.
      this.#stepping ??= setTimeout(() => this.#step(), core.tracker.open().length);
    });
    core.arm();
    this.queue.start();
    this.#timers.push(
      setInterval(() => {
        this.#step();
        this.#vigil.tick(Date.now(), !once);
        void core.outbox.flush();
        void core.saveArmed();
      }, SECOND),
      setInterval(() => this.#sample(), Math.min(core.config.probeInterval, MINUTE)),
      setInterval(() => this.#everyMinute(), MINUTE),
    );
    if (!once) this.cycle.schedule();
    await this.cycle.run(once ? "a single cycle" : "first cycle after a start", false);
    if (this.#closing) return;
    this.#sample();
    await this.#everyMinute();
  }

  /** Resolves when everything that the cycle set off has run its course. */
  async settle(): Promise<void> {
    const { monitor, tracker, silences, outbox } = this.core;
    const placed = () =>
      monitor.board.troubled(Date.now()).every(({ name, state }) => state === "up" || tracker.covering(name));
    const told = () =>
      tracker
        .open()
        .every(
          (incident) =>
            !incident.handling && (incident.toldAt || membersOf(incident).some((name) => silences.reason(name))),
        );
    const idle = () => !this.queue.busy && !this.responder.busy;
    do {
      await monitor.until(idle, Infinity);
      await monitor.until(() => !idle() || (placed() && told()), 2 * MINUTE);
      if (!this.#closing) this.#step();
    } while (!idle() && !this.#closing);
    await Promise.all([outbox.flush(), this.#vigil.ping()]);
  }

  /** Starts a session for the operator, unless one is running. */
  trigger(prompt: string, tier: number, trigger: "manual" | "api"): Session | undefined {
    if (this.queue.busy) return undefined;
    this.queue.submit({ trigger, tier, prompt: this.core.secrets.mask(prompt) });
    return this.core.sessions.current;
  }

  #runJob(job: Job, stop: AbortSignal): Promise<void> {
    const { core, gate } = this;
    if (job.trigger === "incident") return workOnIncidents(core, gate, this.responder, job, stop);
    if (job.trigger === "scheduled") return this.cycle.review(job, stop);
    if (job.trigger === "alert") return this.alerts.sessions.work(job, stop);
    const task = { incidents: [], services: job.services, prompt: job.prompt };
    return work(core, gate, job, { task, log: core.runLogs.start("a request from the operator") }, stop).then(
      (result) => tellOutcome(core, "Your request", result),
    );
  }

  #step(): void {
    clearTimeout(this.#stepping);
    this.#stepping = undefined;
    if (this.#closing) return;
    const { tracker, incidents } = this.core;
    const now = Date.now();
    const effects = tracker.step(now);
    for (const effect of effects) this.#carryOut(effect, now);
    for (const incident of new Set(effects.map((effect) => effect.incident))) {
      void incidents.put(incident, !incident.toldClosed);
      if (incident.toldClosed) this.responder.forget(incident);
    }
    this.sweepApprovals();
  }

  /** Ends the requests that have expired or lapsed. */
  sweepApprovals(now = Date.now()): void {
    const { tracker, approvals, journal } = this.core;
    for (const { id, status, service } of approvals.sweep(now, tracker.isOpen)) {
      journal.add("info", `Request ${id} ${status}`, { service });
      for (const incident of tracker.open().filter(({ approval }) => approval?.id === id))
        incident.approval = undefined;
    }
  }

  #carryOut(effect: Effect, now: number): void {
    const { journal, log, outbox, config, monitor } = this.core;
    const { incident } = effect;
    const about = { service: incident.service, incident: incident.id };
    if (effect.type === "respond") this.responder.respond(incident);
    else if (effect.type === "opened") {
      const text = `Incident ${incident.id} opened for ${nameOf(incident)} (${incident.kind}): ${incident.cause}`;
      journal.add(incident.kind === "warning" || incident.kind === "stopped" ? "warning" : "critical", text, about);
      log.warn(text);
      this.core.events.emit("opened", incident);
      // An outage that is fixed between two samples must still show in the uptime.
      if (incident.kind !== "warning")
        for (const name of membersOf(incident)) this.core.history.sample(name, false, undefined, now);
    } else if (effect.type === "closed") {
      const text = `Incident ${incident.id} closed, ${incident.resolution}${incident.proof ? `: ${incident.proof}` : ""}`;
      journal.add("info", text, about);
      log.info(text);
      this.responder.logOf(incident)?.write(text);
      void monitor.refresh(incident.affected);
      this.responder.inBackground(offerAutoAction(this.core, this.gate, incident));
    } else if (effect.type === "notice") {
      const message = incidentMessage(effect.notice, incident, now, config.publicUrl);
      journal.add("info", `Notice: ${message.title}`, about);
      this.responder.logOf(incident)?.write(`Notice: ${[message.title, ...message.lines].join("\n")}`);
      void outbox.send(message);
    }
  }

  #sample(): void {
    const { plan, monitor, history, status } = this.core;
    for (const name of plan.services.keys()) {
      const state = status(name);
      const timed =
        monitor.board
          .of(name)
          .find(({ probe, result }) => result?.status === "pass" && result.peer && probe.kind !== "tcp") ??
        monitor.board.of(name).find(({ result }) => result?.status === "pass" && result.peer);
      if (state !== "unverified" && state !== "silenced")
        history.sample(name, state === "healthy" || state === "degraded", timed?.result?.latency, Date.now());
    }
  }

  async #everyMinute(): Promise<void> {
    const { core } = this;
    // The timer of a cycle follows the wall clock, which may have been put back.
    if ((this.cycle.next ?? 0) - Date.now() > core.config.interval + MINUTE) this.cycle.schedule();
    await core.history.save();
    await sendDigestIfDue(core, this.#firstStart).catch((error) =>
      core.cannotWrite(`The daily digest cannot be recorded (${messageOf(error)}).`),
    );
  }

  /** Ends everything, well within Docker's ten seconds unless a change is in the middle of running. */
  close(): Promise<void> {
    this.#closing ??= (async () => {
      const { monitor, outbox, hosts, history, store } = this.core;
      for (const timer of this.#timers) clearInterval(timer);
      monitor.stop();
      this.alerts.close();
      await Promise.all([this.responder.close(), this.queue.close(), this.cycle.close(), outbox.close(4 * SECOND)]);
      await Promise.all([hosts.close(), history.save(), this.core.saveArmed(), store.setValue("alive", Date.now())]);
      await store.close();
      this.#unlock();
    })();
    return this.#closing;
  }
}
