import { type Approval, type Approvals, fingerprint } from "../changes/approvals.ts";
import type { Config } from "../config/config.ts";
import type { Secrets } from "../secrets/secrets.ts";
import { MASK } from "../secrets/spans.ts";
import type { CooldownFile } from "../store/cooldown-file.ts";
import type { Charge } from "../store/cooldown-format.ts";
import { rfc3339 } from "../text/units.ts";
import { mapStrings } from "../text/variables.ts";
import { clip, codeOf, messageOf, oneLine, printable } from "../text/words.ts";
import { type Allowance, allowanceIn } from "./cooldown.ts";
import {
  type Change,
  decide,
  forbidden,
  type Intent,
  MALFORMED,
  recordUsage,
  type SessionUsage,
  type Verdict,
} from "./decide.ts";
import { denyListOf, isDisallowed } from "./deny-list.ts";

/** The caller got something wrong, and can put it right. */
export class MalformedCall extends Error {}

/** A call whose targets are resolved, and which has done nothing yet. */
export interface Prepared {
  intent: Intent;
  /** Throws if it fails. */
  run(): Promise<string>;
}

export interface Call {
  tool: string;
  input: unknown;
  prepare(): Promise<Prepared>;
  /** What the model said as it made the call. */
  purpose?: string;
  /** Once it has aborted, the call does not start. */
  signal?: AbortSignal;
  /** Hears the verdict before anything runs. */
  decided?(verdict: Verdict): void;
}

export type Actor =
  /** A session that the watchdog started. */
  | "session"
  /** A session that the operator asked for. */
  | "request"
  | "auto"
  | "approval"
  /** It asks whether a stopped service should be started. Its request goes out with the notice of the stop. */
  | "stop_notice"
  | "watchdog";

export interface Caller {
  actor: Actor;
  /** The actor, in words for the operator. */
  by: string;
  tier: number;
  services: string[];
  incidents: number[];
  session?: number;
  usage: SessionUsage;
  approval?: Approval;
}

export interface Outcome {
  verdict: Verdict;
  text: string;
  ok: boolean;
  change?: Change;
  approval?: Approval;
  /** It is allowed, and will be made later. */
  scheduled?: boolean;
}

/** What the gate must know of the world, and whom it tells. */
export interface GateHooks {
  /** Why this caller may not change the service now. */
  frozen(service: string, caller: Caller): string | undefined;
  /** Why any change to this service needs the operator's word, as when they stopped it. */
  whyAsk(service: string): Promise<string | undefined>;
  /** Hears of a change before it starts, and gives a function that hears how it went. */
  changing(change: Change, caller: Caller, call: Pick<Call, "tool" | "input">): (error: string | undefined) => void;
  /** The incidents that a change to these services is about. */
  incidentsOf(services: string[], caller: Caller): number[];
  asked(approval: Approval, caller: Caller): Promise<void>;
  /** Has the same call made again at `notBefore`. */
  schedule(change: Change & { notBefore: number }, caller: Caller, call: Pick<Call, "tool" | "input">): Promise<void>;
}

interface Dependencies extends GateHooks {
  config: Config;
  secrets: Secrets;
  cooldowns: CooldownFile;
  approvals: Approvals;
}

interface Judged {
  prepared: Prepared;
  verdict: Verdict;
  approval?: Approval;
  scheduledFor?: number;
  /** Records in the cooldown file how the attempt went. */
  recordOutcome?(error: string | undefined): void;
}

const MAX_ASKS = 3;

/** A program says what went wrong last. */
const endOf = (text: string, limit: number) =>
  text.length > limit ? `${text.slice(0, 100)} … ${text.slice(100 - limit).replace(/^[\udc00-\udfff]/, "")}` : text;

/** The one way in which a tool gets to run. */
export class Gate {
  readonly #parts: Dependencies;
  readonly #running = new Set<Change>();

  constructor(parts: Dependencies) {
    this.#parts = parts;
  }

  /** The changes that have started and not ended. */
  running = (): string[] => [...this.#running].map(({ summary }) => summary);

  allowance = (service: string, charge: Charge): Allowance => allowanceIn(this.#parts.cooldowns, service, charge);

  /** With no tier, whether it is denied to all of them. */
  disallows = (tool: string, tier = 0): boolean => isDisallowed(tool, denyListOf(this.#parts.config, tier));

  async call(call: Call, caller: Caller): Promise<Outcome> {
    const outcome = await this.#judgeAndRun(call, caller);
    const clean = (text: string) => this.#parts.secrets.mask(printable(text));
    return { ...outcome, verdict: mapStrings(outcome.verdict, clean), text: clean(outcome.text) };
  }

  async #prepare(call: Call, { tier }: Caller): Promise<Prepared> {
    const refuse = (reason: string) => ({ intent: forbidden(reason), run: async () => "" });
    if (this.disallows(call.tool)) return refuse("CLAUDEOPS_DISALLOWED_TOOLS lists this tool");
    if (this.disallows(call.tool, tier)) return refuse(`CLAUDEOPS_TIER${tier}_DISALLOWED_TOOLS lists this tool`);
    // What these two are given goes nowhere unmasked.
    if (
      call.tool !== "report" &&
      call.tool !== "remember" &&
      this.#parts.secrets.holdsOne(JSON.stringify(call.input) ?? "")
    ) {
      return refuse("the call holds a secret");
    }
    return call.prepare();
  }

  async #judgeAndRun(call: Call, caller: Caller): Promise<Outcome> {
    const announce = (verdict: Verdict) => call.decided?.(mapStrings(verdict, this.#parts.secrets.mask));
    let judged: Judged;
    try {
      judged = await this.#judge(call, caller);
    } catch (error) {
      const verdict: Verdict = { decision: "deny", reason: messageOf(error) };
      const advice =
        error instanceof MalformedCall ? MALFORMED : "It cannot run as things stand, and nothing was spent";
      announce(verdict);
      return {
        verdict,
        ok: false,
        text: `Not run: ${verdict.reason.replace(/\.$/, "")}${verdict.reason.endsWith("?") ? "" : "."} ${advice}.`,
      };
    }
    const { verdict, approval, prepared, scheduledFor } = judged;
    const change = prepared.intent.type === "change" ? prepared.intent : undefined;
    announce(verdict);
    if (verdict.decision === "deny")
      return {
        verdict,
        change,
        ok: false,
        text: `Denied: ${verdict.reason}.${verdict.advice ? ` ${verdict.advice}.` : ""}`,
      };
    if (approval) {
      const text = `Held for approval: ${verdict.reason}, so the operator is asked (request ${approval.id}). If they agree it runs by itself, and if the probes then still fail, a new session carries on. Do not wait, and do not make this change another way: report "needs_human", unless a different fix is allowed.${change?.effect ? `\nThey are shown this effect:\n${clip(change.effect, 2000)}` : ""}`;
      return { verdict, change, approval, ok: false, text };
    }
    if (scheduledFor) {
      const text = `Scheduled for ${rfc3339(scheduledFor)}: the change that it undoes is so fresh that its author may still be at work. The operator is told, and can stop it. Otherwise it runs by itself, and if the probes then still fail, a new session carries on. Do not wait: report "needs_human" with the cause.`;
      return { verdict, change, scheduled: true, ok: false, text };
    }
    return { verdict, change, ...(await this.#run(judged, change, call, caller)) };
  }

  /** An error here denies the call. */
  async #judge(call: Call, caller: Caller): Promise<Judged> {
    const prepared = await this.#prepare(call, caller);
    const { intent } = prepared;
    if (intent.type === "change") intent.effect &&= printable(this.#parts.secrets.mask(intent.effect));
    const services = intent.type === "change" ? intent.services : [];
    const stops = await Promise.all(services.map((service) => this.#parts.whyAsk(service)));
    if (call.signal?.aborted) throw new Error("the session has ended");
    // Nothing waits from here until the attempt is on disk, so two callers cannot both take the last restart.
    const verdict = this.#decide(
      intent,
      call,
      caller,
      stops.filter((reason) => reason !== undefined),
    );
    if (intent.type !== "change" || verdict.decision === "deny") return { prepared, verdict };
    if (verdict.decision === "ask")
      return { prepared, verdict, approval: await this.#ask(intent, verdict, call, caller) };
    const { notBefore = 0 } = intent;
    if (notBefore > Date.now() && !caller.approval) {
      await this.#parts.schedule({ ...intent, notBefore }, caller, call);
      return {
        prepared,
        scheduledFor: notBefore,
        verdict: { ...verdict, reason: `${verdict.reason}, to be made at ${rfc3339(notBefore)}` },
      };
    }
    return { prepared, verdict, recordOutcome: this.#spend(intent, verdict, caller) };
  }

  #decide(intent: Intent, { tool }: Call, caller: Caller, stopped: string[]): Verdict {
    const { config, approvals, frozen } = this.#parts;
    const isApproved = (change: Change) =>
      caller.approval
        ? fingerprint(caller.approval) === fingerprint({ ...change, tool })
        : approvals.covers({ ...change, tool });
    return decide(intent, {
      tier: Math.min(caller.tier, config.maxTier),
      dryRun: config.dryRun,
      askAlways: config.approval === "all",
      approved: intent.type === "change" && isApproved(intent),
      own: caller.services,
      usage: caller.usage,
      allowance: this.allowance,
      frozen: (service) => frozen(service, caller),
      stopped,
    });
  }

  #spend(change: Change, verdict: Verdict, caller: Caller): Judged["recordOutcome"] {
    const { services = [], charge = "restart" } = verdict.spends ?? {};
    try {
      const recordOutcome = this.#parts.cooldowns.begin(services, charge, Date.now());
      recordUsage(caller.usage, change, verdict);
      return recordOutcome;
    } catch (error) {
      const why = codeOf(error) || messageOf(error);
      throw new Error(`cooldown.json cannot be written (${why}), and no change is made that cannot be recorded`);
    }
  }

  async #ask(
    { services, summary, effect, effectVaries, why }: Change,
    { reason }: Verdict,
    call: Call,
    caller: Caller,
  ): Promise<Approval> {
    const { approvals, secrets, incidentsOf, asked } = this.#parts;
    const { tier, session } = caller;
    if (caller.approval) throw new Error("the call no longer means what was approved");
    // An operator cannot agree to what they are not shown.
    if (secrets.mask(summary) !== summary || summary.includes(MASK))
      throw new Error("it holds something that looks like a secret, so it cannot be shown for approval");
    if (session && approvals.pending().filter((other) => other.session === session).length >= MAX_ASKS)
      throw new Error(`this session has ${MAX_ASKS} requests waiting already`);
    const { approval, isNew } = await approvals.request(
      {
        tool: call.tool,
        input: call.input,
        purpose: oneLine(secrets.mask(why ?? call.purpose ?? "")) || undefined,
        effect,
        effectVaries,
        services,
        summary,
        reason,
        tier,
        session,
        incidents: incidentsOf(services, caller),
        own: caller.services,
      },
      Date.now(),
    );
    if (isNew) await asked(approval, caller);
    return approval;
  }

  async #run({ prepared, recordOutcome }: Judged, change: Change | undefined, call: Call, caller: Caller) {
    const finished = change && change.charge !== "none" ? this.#parts.changing(change, caller, call) : undefined;
    if (change) this.#running.add(change);
    const [ok, text] = await prepared.run().then(
      (output) => [true, output] as const,
      (error) => [false, messageOf(error)] as const,
    );
    if (change) this.#running.delete(change);
    const error = ok ? undefined : endOf(oneLine(printable(this.#parts.secrets.mask(text)), Infinity), 600);
    finished?.(error);
    try {
      recordOutcome?.(error && clip(error, 200));
    } catch {
      // The attempt is on disk and counts; only its outcome is missing.
    }
    return { ok, text: ok ? text : `Failed: ${text}` };
  }
}
