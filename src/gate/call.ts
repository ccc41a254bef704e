// A tool call on its way through the gate: who makes it, what it would amount to, and what came of it.
import type { Approval } from "../changes/approvals.ts";
import type { Actor, Change } from "../changes/change.ts";
import type { ChangePlan } from "../changes/plan.ts";
import type { Service } from "../discovery/inventory.ts";
import type { Scope } from "../plan/scope.ts";
import { didYouMean, listOf } from "../text/words.ts";
import type { Intent, SessionUsage, Verdict } from "./decide.ts";
import { forbidden } from "./decide.ts";

/** The caller got something wrong, and can put it right. */
export class MalformedCall extends Error {}

/** A call whose targets are resolved, and which has done nothing yet. */
export interface Prepared {
  intent: Intent;
  /** Throws if it fails. A repair has none, since its plan holds its steps. */
  run?(): Promise<string>;
}

export const refused = (reason: string): Prepared => ({ intent: forbidden(reason) });

export interface Call {
  tool: string;
  input: unknown;
  prepare(): Promise<Prepared>;
  /** What the model said as it made the call. */
  purpose?: string;
  /** Once it has aborted, the call does not start. */
  signal: AbortSignal;
  /** Is told that a change starts, and gives the signal that may interrupt it. */
  changing(): AbortSignal;
  /** Hears the verdict before anything runs. */
  decided?(verdict: Verdict): void;
}

export interface Caller {
  actor: Actor;
  /** The actor, in words for the operator. */
  by: string;
  tier: number;
  services: string[];
  incidents: number[];
  session?: number;
  usage: SessionUsage;
  /** The change that was approved or scheduled, and that this call is to make. */
  resumes?: Change;
}

export interface Outcome {
  verdict: Verdict;
  text: string;
  ok: boolean;
  change?: ChangePlan;
  approval?: Approval;
  /** It is allowed, and will be made later. */
  scheduled?: boolean;
}

export function serviceNamed(name: string, { scope }: { scope: Scope }): Service {
  const service = scope.service(name);
  if (service) return service;
  const known = [...scope.plan.services.keys()];
  throw new MalformedCall(
    `no repo declares a service named "${name}"${didYouMean(name, known) || `; there are ${listOf(known, 20) || "none"}`}`,
  );
}
