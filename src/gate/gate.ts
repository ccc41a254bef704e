import type { Config } from "../config/config.ts";
import type { CooldownFile } from "../store/cooldown-file.ts";
import type { Charge } from "../store/cooldown-format.ts";
import { mapStrings } from "../text/variables.ts";
import { codeOf, messageOf, oneLine, printable, wildcard } from "../text/words.ts";
import { type Approval, type Approvals, fingerprint } from "./approvals.ts";
import { type Allowance, allowanceIn } from "./cooldown.ts";
import { type Change, decide, enter, forbidden, type Intent, type Ledger, type Verdict } from "./decide.ts";
import { MASK, type Secrets } from "./secrets.ts";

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
  /** Hears the verdict before anything runs. */
  decided?(verdict: Verdict): void;
}

/** A session, an `auto` action or an approval that is being carried out. */
export interface Caller {
  by: string;
  tier: number;
  services: string[];
  incidents: number[];
  session?: number;
  ledger: Ledger;
  approval?: Approval;
}

export interface Outcome {
  verdict: Verdict;
  text: string;
  ok: boolean;
  change?: Change;
  approval?: Approval;
}

interface Parts {
  config: Config;
  secrets: Secrets;
  cooldowns: CooldownFile;
  approvals: Approvals;
  frozen(service: string): string | undefined;
  isStopped(service: string): Promise<boolean>;
  /** Hears of a change before it starts, and gives a function that hears how it went. */
  changing(change: Change, caller: Caller, call: Pick<Call, "tool" | "input">): (ok: boolean) => void;
  asked(approval: Approval, caller: Caller): Promise<void>;
}

const MAX_ASKS = 3;

/** The one way in which a tool gets to run. */
export class Gate {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  allowance = (service: string, charge: Charge): Allowance => allowanceIn(this.#parts.cooldowns, service, charge);

  disallows = (tool: string): boolean =>
    tool !== "report" &&
    this.#parts.config.disallowedTools.some((pattern) => wildcard(pattern, tool) || tool.startsWith(`${pattern}__`));

  async call(call: Call, caller: Caller): Promise<Outcome> {
    const outcome = await this.#judgeAndRun(call, caller);
    const clean = (text: string) => this.#parts.secrets.mask(printable(text));
    return { ...outcome, verdict: mapStrings(outcome.verdict, clean), text: clean(outcome.text) };
  }

  async #prepare(call: Call): Promise<Prepared> {
    const refuse = (reason: string) => ({ intent: forbidden(reason), run: async () => "" });
    if (this.disallows(call.tool)) return refuse("CLAUDEOPS_DISALLOWED_TOOLS lists this tool");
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
    const { config, approvals, cooldowns, secrets } = this.#parts;
    let prepared: Prepared;
    let verdict: Verdict;
    let record: ((error: string | undefined) => void) | undefined;
    let approval: Approval | undefined;
    try {
      prepared = await this.#prepare(call);
      const { intent } = prepared;
      const change = intent.type === "change" ? { ...intent, tool: call.tool } : undefined;
      const states = await Promise.all((change?.services ?? []).map((service) => this.#parts.isStopped(service)));
      // Nothing waits from here until the attempt is on disk, so two callers cannot both take the last restart.
      verdict = decide(intent, {
        tier: Math.min(caller.tier, config.maxTier),
        dryRun: config.dryRun,
        askAlways: config.approval === "all",
        approved: Boolean(
          change && (caller.approval ? fingerprint(caller.approval) === fingerprint(change) : approvals.covers(change)),
        ),
        own: caller.services,
        ledger: caller.ledger,
        allowance: this.allowance,
        frozen: this.#parts.frozen,
        stopped: change?.services.filter((_, i) => states[i]) ?? [],
      });
      if (change && verdict.decision === "allow" && verdict.spends) {
        try {
          record = cooldowns.begin(verdict.spends.services, verdict.spends.charge, Date.now());
        } catch (error) {
          throw new Error(
            `cooldown.json cannot be written (${codeOf(error) || messageOf(error)}), and no change is made that cannot be recorded`,
          );
        }
        enter(caller.ledger, change, verdict);
      } else if (change && verdict.decision === "ask") {
        if (caller.approval) throw new Error("the call no longer means what was approved");
        // An operator cannot agree to what they are not shown.
        if (secrets.mask(change.summary) !== change.summary || change.summary.includes(MASK))
          throw new Error("it holds something that looks like a secret, so it cannot be shown for approval");
        if (approvals.pending().filter(({ session }) => session && session === caller.session).length >= MAX_ASKS) {
          throw new Error(`this session has ${MAX_ASKS} requests waiting already`);
        }
        const { tier, incidents, session, services: own } = caller;
        const purpose = call.purpose && oneLine(secrets.mask(call.purpose));
        const request = {
          tool: call.tool,
          input: call.input,
          services: change.services,
          summary: change.summary,
          reason: verdict.reason,
        };
        const asked = await approvals.request({ ...request, purpose, tier, incidents, session, own }, Date.now());
        approval = asked.approval;
        if (asked.isNew) await this.#parts.asked(approval, caller);
      }
    } catch (error) {
      verdict = { decision: "deny", reason: messageOf(error) };
      call.decided?.(mapStrings(verdict, secrets.mask));
      return { verdict, ok: false, text: `Not run: ${verdict.reason}` };
    }
    call.decided?.(mapStrings(verdict, secrets.mask));
    const change = prepared.intent.type === "change" ? prepared.intent : undefined;
    if (verdict.decision === "deny") return { verdict, change, ok: false, text: `Denied: ${verdict.reason}.` };
    if (approval) {
      const text = `Held for approval: ${verdict.reason}, so the operator is asked (request ${approval.id}). If they agree it runs by itself, and if the probes then still fail, a new session carries on. Do not wait, and do not make this change another way: report "needs_human", unless a different fix is allowed.`;
      return { verdict, change, approval, ok: false, text };
    }
    const finished = change && change.charge !== "none" ? this.#parts.changing(change, caller, call) : undefined;
    const [ok, text] = await prepared.run().then(
      (output) => [true, output] as const,
      (error) => [false, messageOf(error)] as const,
    );
    finished?.(ok);
    try {
      record?.(ok ? undefined : oneLine(secrets.mask(text), 200));
    } catch {
      // The attempt is on disk and counts; only its outcome is missing.
    }
    return { verdict, change, ok, text: ok ? text : `Failed: ${text}` };
  }
}
