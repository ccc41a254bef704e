import { EventEmitter } from "node:events";
import type { Store } from "../store/store.ts";
import { type AddedCheck, withChecks } from "./added-checks.ts";
import type { Plan } from "./plan.ts";
import type { Learned } from "./survey.ts";
import { nothingLearned } from "./survey.ts";
/** Reads the repos into a plan. `previous` keeps the probes of files that have stopped parsing. */
export type Survey = (learned: Learned, previous?: Plan) => Promise<Plan>;

/** Holds the current plan, and what is carried from one plan to the next. */
export class Planner extends EventEmitter<{ plan: [Plan] }> {
  readonly learned: Learned;
  readonly #store: Store;
  readonly #survey: Survey;
  #plan: Plan;
  #surveying = Promise.resolve();

  private constructor(store: Store, survey: Survey, learned: Learned, plan: Plan) {
    super();
    this.learned = learned;
    this.#store = store;
    this.#survey = survey;
    this.#plan = plan;
  }

  static async open(store: Store, survey: Survey): Promise<Planner> {
    const learned = (await store.value<Learned>("learned")) ?? nothingLearned();
    return new Planner(store, survey, learned, withChecks(await survey(learned), learned));
  }

  plan = (): Plan => this.#plan;

  /** Tells the listeners of the current plan. */
  announce(): void {
    this.emit("plan", this.#plan);
    void this.#store.setValue("learned", this.learned);
  }

  /** Reads the repos again. */
  replan(): Promise<void> {
    this.#surveying = this.#surveying
      .catch(() => {})
      .then(async () => {
        this.#plan = withChecks(await this.#survey(this.learned, this.#plan), this.learned);
        this.announce();
      });
    return this.#surveying;
  }

  checks = (): AddedCheck[] => this.learned.checks ?? [];

  /** Changes the checks that Tier 1 added. No repo has to be read again for that. */
  setChecks(checks: AddedCheck[]): void {
    this.learned.checks = checks;
    withChecks(this.#plan, this.learned);
    this.announce();
  }

  /** A cycle has begun, in which Tier 1 should renew each of its verdicts. */
  ageVerdicts(): void {
    for (const { verdicts } of Object.values(this.learned.compiled))
      for (const verdict of Object.values(verdicts)) verdict.cyclesSince++;
  }
}
