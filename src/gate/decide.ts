import type { Charge } from "../store/cooldown-format.ts";
import { formatDuration, localTime } from "../text/units.ts";
import { count, unique } from "../text/words.ts";
import { type Allowance, LIMITS } from "./cooldown.ts";

export interface Change {
  type: "change";
  tier: number;
  services: string[];
  /** `other` is any change that is not a restart or a redeployment; `none` changes no service. */
  charge: Charge | "other" | "none";
  /** Exactly what would be done, for a person. */
  summary: string;
  /** Why a person must agree first. */
  ask?: string;
}

/** What a call would amount to, as its tool works out before anything runs. */
export type Intent = { type: "read" } | { type: "never"; reason: string } | Change;

export const READ: Intent = { type: "read" };
export const forbidden = (reason: string): Intent => ({ type: "never", reason });

/** What one session has done to each service so far. */
export type Ledger = Map<string, { paid: number; restarts: number; calls: string[] }>;

interface Facts {
  tier: number;
  dryRun: boolean;
  askAlways: boolean;
  approved: boolean;
  /** The services that the session is about. */
  own: string[];
  ledger: Ledger;
  allowance(service: string, charge: Charge): Allowance;
  /** Why nothing may change this service now: a silence, a window, a cause that lies elsewhere. */
  frozen(service: string): string | undefined;
  stopped: string[];
}

/** For a caller with no services, no history and no daemon behind it. */
export const UNCONSTRAINED: Omit<Facts, "tier" | "dryRun"> = {
  askAlways: false,
  approved: false,
  own: [],
  ledger: new Map(),
  allowance: () => ({ used: 0, left: 0 }),
  frozen: () => undefined,
  stopped: [],
};

export interface Verdict {
  decision: "allow" | "ask" | "deny";
  reason: string;
  /** Which of the rules denied it. */
  rule?: "never" | "tier" | "dry run" | "frozen" | "cooldown";
  /** What running it spends. */
  spends?: { charge: Charge; services: string[] };
}

const deny = (rule: Verdict["rule"], reason: string): Verdict => ({ decision: "deny", rule, reason });

// Whatever a repeated call does, doing it again is the loop that the cooldown is there to stop.
const isRestart = (change: Change, ledger: Ledger, service: string) =>
  change.charge === "restart" || Boolean(ledger.get(service)?.calls.includes(change.summary));

/** The gate's answer. The strictest rule wins. */
export function decide(intent: Intent, facts: Facts): Verdict {
  if (intent.type === "never") return deny("never", `never allowed: ${intent.reason}`);
  if (intent.type === "read") return { decision: "allow", reason: "a read" };
  const { ledger } = facts;
  const others = unique([...ledger.keys(), ...intent.services]).filter((service) => !facts.own.includes(service));
  const needs = Math.max(2, intent.tier, others.length > 1 ? 3 : 2);
  if (facts.tier < needs) {
    const why =
      needs > intent.tier
        ? "changing several services"
        : intent.ask
          ? `${intent.ask}, so it counts as a change, which`
          : "this change";
    return deny(
      "tier",
      `${why} needs Tier ${needs}. If it is needed, report with outcome "escalate"${intent.ask ? "; if you meant only to look, try a plainer form" : ""}`,
    );
  }
  if (facts.dryRun) return deny("dry run", `this is a dry run. It would have done: ${intent.summary}`);
  for (const service of intent.services) {
    const frozen = facts.frozen(service);
    if (frozen) return deny("frozen", frozen);
  }
  const charge = intent.charge === "redeployment" ? "redeployment" : "restart";
  const paying: string[] = [];
  for (const service of intent.charge === "none" ? [] : intent.services) {
    const { paid, restarts } = ledger.get(service) ?? { paid: 0, restarts: 0 };
    const owes = charge === "redeployment" || paid < Math.max(1, restarts + Number(isRestart(intent, ledger, service)));
    const { left, used, freeAt = 0 } = facts.allowance(service, charge);
    // After the last restart, a change of unknown effect could be one more.
    if (!left && (owes || restarts > 0)) {
      const spent = `${service} has had ${count(used, charge)} in the last ${formatDuration(LIMITS[charge].window)}`;
      return deny(
        "cooldown",
        `cooldown: ${spent}, and gets no more until ${localTime(freeAt).slice(0, 16)}. It needs a human`,
      );
    }
    if (owes) paying.push(service);
  }
  const spends = { charge, services: paying } as const;
  const stopped = facts.stopped.find((service) => intent.services.includes(service));
  const ask = stopped
    ? `${stopped} was stopped on purpose`
    : (intent.ask ?? (facts.askAlways ? "CLAUDEOPS_APPROVAL is all" : undefined));
  if (ask && !facts.approved) return { decision: "ask", reason: ask, spends };
  return {
    decision: "allow",
    reason: ask ? "approved by the operator" : `a Tier ${needs} change within its cooldown`,
    spends,
  };
}

/** Notes an allowed change in its session's ledger. */
export function enter(ledger: Ledger, change: Change, verdict: Verdict): void {
  for (const service of change.charge === "none" ? [] : change.services) {
    const entry = ledger.get(service) ?? { paid: 0, restarts: 0, calls: [] };
    if (change.charge !== "redeployment") {
      entry.restarts += Number(isRestart(change, ledger, service));
      entry.paid += Number(verdict.spends?.services.includes(service));
    }
    entry.calls.push(change.summary);
    ledger.set(service, entry);
  }
}
