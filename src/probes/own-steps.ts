import { MINUTE } from "../text/units.ts";
import type { Result } from "./probe.ts";
import { fail } from "./probe.ts";

/** For this long a failure in the middle of a step is taken for the step's doing. A step that hangs must hide no outage. */
const PATIENCE = 2 * MINUTE;

/** Keeps what the watchdog does to a container from being taken for the operator's doing. */
export class OwnSteps {
  /** Whether a change to the service was cut short, and has not been settled yet. */
  isCutShort: (service: string) => boolean = () => false;
  readonly #underWay = new Map<string, number>();
  readonly #begunAt = new Map<string, number>();
  /** By service, how many steps have ended, and how many had when a probe last saw it at rest. */
  readonly #ended = new Map<string, number>();
  readonly #seen = new Map<string, number>();

  /** Gives the function that ends it. */
  begin(services: string[]): () => void {
    const add = (counts: Map<string, number>, more: number) => {
      for (const service of services) counts.set(service, (counts.get(service) ?? 0) + more);
    };
    add(this.#underWay, 1);
    for (const service of services) this.#begunAt.set(service, Date.now());
    return () => {
      add(this.#underWay, -1);
      add(this.#ended, 1);
    };
  }

  /** Whether the service may stand still because of the watchdog. */
  explainsStop = (service: string): boolean => Boolean(this.#underWay.get(service)) || this.isCutShort(service);

  /** Runs a probe of what runs the service. */
  async observe(service: string, probe: () => Promise<Result>): Promise<Result> {
    const endedBefore = this.#ended.get(service);
    const result = await probe();
    const overlaps = Boolean(this.#underWay.get(service)) || this.#ended.get(service) !== endedBefore;
    const standsStill = result.stop !== undefined || result.cause === "stopped";
    const isUnsettled = result.status === "fail" && Date.now() - (this.#begunAt.get(service) ?? 0) < PATIENCE;
    if (overlaps && (standsStill || isUnsettled))
      return { status: "wait", message: "is being changed by the watchdog" };
    if (standsStill && this.isCutShort(service))
      return fail("the container was left stopped by a change of the watchdog's that was cut short", "exited");
    if (!overlaps && this.#seen.get(service) === endedBefore) return result;
    if (!overlaps && endedBefore) this.#seen.set(service, endedBefore);
    return { ...result, followsOwnStep: true };
  }
}
