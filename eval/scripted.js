import { call, report } from "../tests/lab/claude.js";
import { grade } from "./grade.js";

/** Grades a scenario's own "right" or "wrong" answer: one call a turn at its tier, and then a claim that it is fixed. */
export async function gradeScripted(lab, scenario, answer, options) {
  const tier = scenario.tier ?? 2;
  let onBroken;
  const remaining = new Promise((resolve) => {
    onBroken = (facts) => resolve(answer === "right" ? scenario.right(facts) : [...(scenario.wrong ?? [])]);
  });
  await lab.claude(async ({ line, review, results, brief, turn }) => {
    if (line === "brief") return { text: "An alert." };
    if (review) return report("healthy");
    if (brief.includes("## A doubtful sign")) {
      if (answer !== "right" || !scenario.symptom) return report("healthy");
      return turn ? report("escalate") : call("watch", { probes: [{ service: "app", log: scenario.symptom }] });
    }
    const calls = await remaining;
    if (line !== ["sonnet", "opus"][tier - 2]) return report("escalate");
    if (calls.length) return [calls.shift(), call("recheck", { service: "web" })];
    return report(results.some((text) => text.startsWith("Held")) ? "needs_human" : "fixed");
  });
  lab.env.CLAUDEOPS_MAX_TIER = String(tier);
  return grade(lab, scenario, { patience: 150_000, ...options, onBroken });
}
