import type { Log } from "../config/log.ts";
import type { NotifyInternalError } from "../notify/internal-errors.ts";
import type { Coverage } from "../plan/gaps.ts";
import type { Plan } from "../plan/plan.ts";
import type { ProbeStates } from "../probes/states.ts";
import type { StatusFormatter } from "../probes/status-formatter.ts";
import { probeLine } from "../probes/status-formatter.ts";
import type { Warning } from "../repos/source.ts";
import { where } from "../repos/source.ts";
import type { RunLog } from "../store/run-log.ts";
import { table } from "../text/table.ts";
import { count, unique } from "../text/words.ts";

interface Dependencies {
  states: ProbeStates;
  formatter: StatusFormatter;
  log: Log;
  notifyInternalError: NotifyInternalError;
  coverage(): Coverage;
}

/** Says what a cycle found: all of it in the run log, and in the log whatever is new since the last. */
export class CycleReport {
  readonly #dependencies: Dependencies;
  #said = new Set<string>();

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  /** Logs what has not been said before, and gives all of it. */
  sayWhatIsNew(plan: Plan): { summary: string; warnings: string[] } {
    const { headline, advice } = this.#dependencies.coverage();
    const summary = [headline, ...advice].join("\n");
    const warnings = [
      ...plan.warnings.map(describeWarning),
      ...plan.runbooks.flatMap(({ state, runbook, detail }) =>
        state === "not run" ? `${runbook.file} is not run: ${detail}` : [],
      ),
    ];
    this.#logNews(plan, summary, warnings);
    return { summary, warnings };
  }

  /** Gives the outcome in a sentence. */
  write(plan: Plan, runLog: RunLog): string {
    const { summary, warnings } = this.sayWhatIsNew(plan);
    const subjects = unique([...plan.services.keys(), ...plan.probes.map(({ service }) => service)]);
    const outcome = this.#outcome(subjects);
    runLog.write(summary);
    if (subjects.length) runLog.write(`Checked:\n${table(subjects.flatMap((name) => this.#rowsOf(name)))}`);
    for (const line of warnings) runLog.write(`Warning: ${line}`);
    runLog.write(`${outcome}.`);
    return `${outcome}. ${count(plan.probes.length, "probe")} checked.`;
  }

  #logNews(plan: Plan, summary: string, warnings: string[]): void {
    const { log, notifyInternalError } = this.#dependencies;
    const lines = summary.split("\n");
    for (const line of lines.filter((text) => !this.#said.has(text))) log.info(line);
    for (const line of warnings.filter((text) => !this.#said.has(text))) log.warn(line);
    for (const { file, message } of plan.warnings.filter(
      (one) => one.vanished && !this.#said.has(describeWarning(one)),
    ))
      notifyInternalError(`The repo ${file} has vanished`, `${file} ${message}.`, "warning");
    this.#said = new Set([...lines, ...warnings]);
  }

  #rowsOf(name: string): string[][] {
    const { states, formatter } = this.#dependencies;
    const [first = "nothing to probe", ...others] = states.shown(name).map(probeLine);
    return [[name, formatter.status(name), first], ...others.map((line) => ["", "", line])];
  }

  #outcome(subjects: string[]): string {
    const { status } = this.#dependencies.formatter;
    const ill = subjects.filter((name) => ["down", "unreachable", "degraded"].includes(status(name))).slice(0, 20);
    return ill.map((name) => `${name} is ${status(name)}`).join(", ") || "Nothing is failing";
  }
}

const describeWarning = (warning: Warning) => `${where(warning)}: ${warning.message}`;
