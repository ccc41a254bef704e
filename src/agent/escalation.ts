import type { Finding } from "./session.ts";

interface Situation {
  tier: number;
  maxTier: number;
  dryRun: boolean;
  /** Whether the probes still fail; absent where the session is not about an incident. */
  failing: boolean | undefined;
  /** Only Tier 1's next reading of a runbook can tell whether a change helped. */
  judgedLater: boolean;
  approvalWaits: boolean;
  reachable: boolean;
  /** No restart was left when the chain began. */
  outOfRestarts: boolean;
  /** Neither a restart nor a redeployment is left now. */
  outOfEverything: boolean;
}

export type Step = { climb: true } | { climb: false; impasse?: string; needsHuman?: boolean };

const stuck = (impasse: string): Step => ({ climb: false, impasse, needsHuman: true });

/** After a session: climb to the next tier, or end, and if so whether a human is needed. */
export function nextStep(
  finding: Pick<Finding, "status" | "report" | "problem" | "unavailable">,
  situation: Situation,
): Step {
  const { tier, maxTier, failing } = situation;
  const outcome = finding.report?.outcome;
  if (failing === false) return { climb: false };
  if (finding.status === "stopped") return { climb: false, impasse: "the session was stopped" };
  if (finding.unavailable) return { climb: false, impasse: finding.problem };
  const advice = finding.report?.next_step;
  if (outcome === "needs_human") return stuck(advice ?? "the model found nothing that it may safely do");
  const asked = outcome === "escalate";
  if (failing === undefined && !asked) return { climb: false, impasse: finding.report ? undefined : finding.problem };
  if (situation.judgedLater)
    return {
      climb: false,
      impasse: "its runbook is read again in the next cycle, which will tell whether that helped",
    };
  if (tier >= 2 && (situation.outOfEverything || (situation.outOfRestarts && !asked)))
    return stuck("its cooldown is used up");
  if (tier >= maxTier)
    return stuck(advice ?? (tier === 3 ? "Tier 3 could not fix it" : `CLAUDEOPS_MAX_TIER is ${maxTier}`));
  if (asked) return { climb: true };
  if (situation.approvalWaits) return { climb: false };
  if (situation.dryRun) return stuck("this is a dry run, so nothing was changed");
  return situation.reachable ? { climb: true } : stuck("the watchdog has no way to change this service");
}
