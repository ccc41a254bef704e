// Tier 1 sees each new service once, as a part of a review that runs anyway, and may add probes of its job.
import type { Planner } from "../plan/planner.ts";
import type { Monitor } from "../probes/monitor.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import type { ChecksWanted } from "../tools/add-checks.ts";

/** Keeps the request small. The others have their turn in the next review. */
const AT_A_TIME = 40;

interface Dependencies {
  planner: Planner;
  runtimes: Runtimes;
  monitor: Monitor;
}

/** Nothing, if there are none. Call `keep` once a model has read them. */
export async function gatherNewcomers({ planner, runtimes, monitor }: Dependencies) {
  const { learned } = planner;
  const lines = new Map<string, string>();
  for (const name of planner.plan().services.keys()) {
    if (learned.introduced?.includes(name) || lines.size === AT_A_TIME) continue;
    const summary = await runtimes
      .of(name)
      ?.inspection?.summary()
      .catch(() => undefined);
    const url = monitor.states.of(name).find(({ probe, passedAt }) => probe.kind === "http" && passedAt)?.probe.target;
    if (summary) lines.set(name, `- ${name}: ${summary}${url ? `; at ${url}` : ""}`);
  }
  if (!lines.size) return undefined;
  const checksWanted: ChecksWanted = { purpose: "job", services: [...lines.keys()], checks: [] };
  return {
    task: { newServices: [...lines.values()], checksWanted },
    async keep(): Promise<void> {
      learned.introduced = [...(learned.introduced ?? []), ...lines.keys()];
      planner.setChecks([...planner.checks(), ...checksWanted.checks]);
      await monitor.refresh(checksWanted.checks.map(({ service }) => service));
    },
  };
}
