import type { Sight } from "../agent/brief.ts";
import type { Board, Reading } from "../incidents/board.ts";
import { STATUSES, type Status } from "../incidents/status.ts";
import type { Plan } from "../plan/plan.ts";
import { listOf } from "../text/words.ts";

const WORDS = { pass: "passes", warn: "warns", fail: "FAILS", wait: "waits", skip: "is not run" };

export function readingLine({ probe, result, armed }: Reading): string {
  const state = !result
    ? "has not run"
    : !armed && result.status === "fail"
      ? "does not count, being a guess that has never passed"
      : WORDS[result.status];
  return `${probe.kind} ${probe.target} ${state}${result ? `: ${result.message}` : ""}${result?.excerpt ? `. It said: ${JSON.stringify(result.excerpt)}` : ""}`;
}

/** The board in words, for the model and the run log. */
export function sightOf(board: Board, plan: () => Plan, status: (name: string) => Status): Sight {
  const describe = (name: string) =>
    [
      `${name}: ${status(name)}`,
      ...board
        .of(name)
        .slice(0, 12)
        .map((reading) => `- ${readingLine(reading)}`),
    ].join("\n");
  return {
    describe,
    overview() {
      const names = [...plan().services.keys()];
      const lines = STATUSES.flatMap((wanted) => {
        const those = names.filter((name) => status(name) === wanted);
        if (wanted === "degraded" || wanted === "down") return those.slice(0, 15).map(describe);
        return those.length ? [`${those.length} ${wanted}: ${listOf(those, 100)}`] : [];
      });
      return lines.join("\n") || "No service is declared.";
    },
  };
}
