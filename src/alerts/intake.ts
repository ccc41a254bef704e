import type { Queue } from "../agent/queue.ts";
import type { Config } from "../config/config.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import type { Outbox } from "../notify/outbox.ts";
import type { Silences } from "../notify/silences.ts";
import type { Scope } from "../plan/scope.ts";
import type { Monitor } from "../probes/monitor.ts";
import type { Secrets } from "../secrets/secrets.ts";
import { MASK } from "../secrets/spans.ts";
import type { EventLog } from "../store/event-log.ts";
import type { Session } from "../store/sessions.ts";
import { hostnameIn } from "../text/addresses.ts";
import { textsOf } from "../text/shapes.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { clip, count, oneLine, printable, shortHash, unique } from "../text/words.ts";
import type { Body } from "./body.ts";
import { readBody } from "./body.ts";
import type { RecognisedBody, Signal } from "./senders.ts";
import { recognise } from "./senders.ts";
import { type Alert, type AlertStore, MAX_TEXT, UNKNOWN } from "./store.ts";
import type { AlertTriage } from "./triage.ts";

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

interface Dependencies {
  config: Pick<Config, "maxTier" | "probeInterval">;
  store: AlertStore;
  triage: AlertTriage;
  queue: Queue;
  incidents: IncidentService;
  silences: Silences;
  monitor: Monitor;
  secrets: Secrets;
  eventLog: EventLog;
  outbox: Outbox;
  scope(): Scope;
}

/** One alert of a body, with what the watchdog makes of it. */
interface Sorted extends Signal {
  key: string;
  service: string | undefined;
  status: Alert["status"];
}

/** A body has the first of these that any of its alerts has. */
const PRECEDENCE: Alert["status"][] = ["waiting", "silenced", "repeat", "resolved", "test", "other"];

function signalsIn({ fields, text }: Body): RecognisedBody {
  const hints = textsOf([fields.service, fields.name, fields.url]);
  return (
    recognise(fields) ?? { sender: UNKNOWN, signals: [{ state: "firing", id: text, title: text.slice(0, 500), hints }] }
  );
}

/** What the model is shown. Of a group with silenced alerts, it gets only the others. */
function textFor(body: Body, signals: Sorted[]): string {
  const heard = signals.filter(({ status }) => status !== "silenced");
  if (!heard.length || heard.length === signals.length) return body.text;
  return JSON.stringify({ alerts: heard.map(({ fields }) => fields) });
}

/** Alerts from outside monitors: each is stored first, and those that are news get a session. */
export class AlertIntake {
  readonly #dependencies: Dependencies;
  #arrivals: number[] = [];
  #held: { alerts: Alert[]; timer: NodeJS.Timeout } | undefined;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  async load(): Promise<void> {
    const { store, outbox, triage } = this.#dependencies;
    const { waiting } = store;
    await store.load(Date.now());
    const abandoned = [...waiting.values()].filter(({ starts }) => starts >= 3);
    if (abandoned.length) {
      const lines = [
        ...abandoned.map(({ title }) => title),
        "The watchdog stopped three times while it looked into this alert. Please look into it yourself.",
      ];
      await outbox.send({
        title: `${count(abandoned.length, "alert")} could not be looked into`,
        type: "failure",
        lines,
      });
      for (const alert of abandoned) store.finish(alert, "failed");
    }
    if (waiting.size) triage.submit([...waiting.values()]);
  }

  #serviceFor(hints: string[]): string | undefined {
    const scope = this.#dependencies.scope();
    for (const hint of hints.slice(0, 40)) {
      const name = hint.includes(".") ? hostnameIn(hint) : undefined;
      const there = name ? scope.servicesAt(/^https?:\/\//.test(hint) ? hint : `http://${name}`) : [];
      const found = scope.service(hint)?.name ?? (there.length === 1 ? there[0] : undefined);
      if (found) return found;
    }
    return undefined;
  }

  async receive(bytes: Uint8Array): Promise<Receipt> {
    const { store, eventLog, monitor } = this.#dependencies;
    if (store.waiting.size >= MAX_WAITING)
      return { status: "overloaded", message: `${MAX_WAITING} alerts are waiting already` };
    const body = readBody(bytes);
    const recognised = signalsIn(body);
    const signals = recognised.signals.map((signal) => this.#sort(signal, recognised.sender));
    const alert = this.#alertOf(body, recognised, signals);
    const { status, sender, title, service, incident } = alert;
    const stored = await store.add(
      alert,
      signals.flatMap(({ state, key }) => (state === "resolved" ? key : [])),
    );
    if (status === "waiting") eventLog.add("warning", `Alert from ${sender}: ${title}`, { service, incident });
    else eventLog.add("info", `Alert from ${sender} (${status}): ${title}`, { service, incident });
    void monitor.refresh(unique(signals.flatMap((signal) => signal.service ?? [])));
    if (status === "waiting") return this.#dispatch(alert, stored);
    return { status: "acknowledged", queued: false, message: WHY_NOT[status] ?? "" };
  }

  #sort(signal: Signal, sender: string): Sorted {
    const { store, incidents, silences } = this.#dependencies;
    const known = { ...signal, key: shortHash(`${sender} ${signal.id}`), service: this.#serviceFor(signal.hints) };
    if (signal.state !== "firing") return { ...known, status: signal.state };
    if (store.isRepeat(known.key, Date.now(), incidents.isOpen)) return { ...known, status: "repeat" };
    return { ...known, status: known.service && silences.reason(known.service) ? "silenced" : "waiting" };
  }

  #alertOf(body: Body, { sender, secrets: codes = [] }: RecognisedBody, signals: Sorted[]): Alert {
    const { store, secrets, incidents, config } = this.#dependencies;
    const clean = (text: string) =>
      secrets.mask(printable(codes.reduce((rest, code) => rest.replaceAll(code, MASK), text)));
    const status = PRECEDENCE.find((wanted) => signals.some((signal) => signal.status === wanted)) ?? "other";
    const own = signals.filter((signal) => signal.status === status);
    const [service, ...otherServices] = unique(own.flatMap((signal) => signal.service ?? []));
    const titles = unique(own.map(({ title }) => title)).slice(0, 20);
    return {
      id: store.nextId(),
      sender,
      title: oneLine(clean(titles.join("; ")), 200),
      text: clip(clean(clip(textFor(body, signals), 2 * MAX_TEXT)), MAX_TEXT),
      keys: own.map(({ key }) => key),
      service,
      otherServices,
      incident: service ? incidents.covering(service)?.id : undefined,
      tier: Math.min(Math.max(body.tier ?? 1, 1), config.maxTier),
      status,
      starts: 0,
      receivedAt: Date.now(),
    };
  }

  async #dispatch(alert: Alert, stored: boolean): Promise<Receipt> {
    const { queue, triage } = this.#dependencies;
    if (this.#inStorm(alert, alert.receivedAt) || queue.busy) {
      if (!this.#held) triage.submit([alert]);
      const message = `The alert is queued for the next session${stored ? "" : ", in memory only"}.`;
      return { status: "acknowledged", queued: true, message };
    }
    const { session, problem } = await triage.startNow(alert);
    if (session && !problem) return { status: "triggered", session };
    return { status: "failed", message: `The alert is recorded, but its brief could not be written: ${problem}` };
  }

  /** In a storm, alerts are gathered for a while, so that a quick model does not get a session for each. */
  #inStorm(alert: Alert, now: number): boolean {
    this.#arrivals = [...this.#arrivals.filter((at) => now - at < MINUTE), now].slice(-31);
    const storm = this.#arrivals.length > 30 || this.#arrivals.filter((at) => now - at < SECOND).length > 8;
    if (!storm && !this.#held) return false;
    const release = () => {
      const alerts = this.#held?.alerts ?? [];
      this.#held = undefined;
      this.#dependencies.triage.submit(alerts);
    };
    this.#held ??= {
      alerts: [],
      timer: setTimeout(release, Math.min(this.#dependencies.config.probeInterval, 30 * SECOND)),
    };
    this.#held.alerts.push(alert);
    return true;
  }

  close(): void {
    clearTimeout(this.#held?.timer);
  }
}
