import { fail, type Result } from "../probes/probe.ts";
import type { Inspection, Usage } from "../runtime/inspection.ts";
import { formatMemory } from "../text/units.ts";
import type { Baseline } from "./baseline.ts";

const NEAR = 0.9;
/** One busy minute is no sign. */
const LOOKS_IN_A_ROW = 3;

/** What a service uses of its memory and CPU, and whether that stays near a limit. */
export class UsageSigns {
  readonly #baseline: Baseline;
  #last: { at: number; usage: Usage } | undefined;
  readonly #inARow = { memory: 0, CPU: 0 };

  constructor(baseline: Baseline) {
    this.#baseline = baseline;
  }

  /** Set while it stays near a limit of which the operator has said that this is never harmless. */
  sign: Result | undefined;

  /** Gives what has stayed near its limit, and is not known to. */
  async look(inspection: Inspection): Promise<{ what: "memory" | "CPU"; text: string }[]> {
    const usage = await inspection.usage();
    const [last, at] = [this.#last, performance.now()];
    this.#last = usage && { at, usage };
    if (!usage) return [];
    const { memory, memoryLimit, cpuTime, cpuLimit } = usage;
    const cpu = last && cpuTime >= last.usage.cpuTime ? (cpuTime - last.usage.cpuTime) / (at - last.at) : undefined;
    const readings = [
      {
        what: "memory" as const,
        isNear: memory > NEAR * (memoryLimit ?? Infinity),
        text: `Its memory stays near its limit: ${formatMemory(memory)} of ${formatMemory(memoryLimit ?? 0)}`,
      },
      {
        what: "CPU" as const,
        isNear: (cpu ?? 0) > NEAR * (cpuLimit ?? Infinity),
        text: `Its CPU stays near its limit: ${cpu?.toFixed(2)} of ${cpuLimit} cores`,
      },
    ];
    for (const { what, isNear } of readings) this.#inARow[what] = isNear ? this.#inARow[what] + 1 : 0;
    const isNormal = readings.every(({ what, isNear }) => !isNear || this.#baseline.nearLimit[what]);
    if (isNormal) this.#baseline.usage = { ...this.#baseline.usage, memory, memoryLimit, cpu, cpuLimit };
    const lasting = readings.filter(({ what }) => this.#inARow[what] >= LOOKS_IN_A_ROW);
    const overruled = lasting.find(({ what }) => this.#baseline.nearLimit[what]?.verdict === "overruled");
    this.sign = overruled && fail(`${overruled.text}, which you have said is never harmless`);
    return lasting.filter(({ what }) => !this.#baseline.nearLimit[what]);
  }
}
