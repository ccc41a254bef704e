import type { LogKind } from "../baselines/baseline.ts";
import { literalOf } from "../baselines/log-kinds.ts";
import type { IncidentService } from "../incidents/incident-service.ts";
import type { AddedCheck } from "../plan/added-checks.ts";
import type { Planner } from "../plan/planner.ts";
import type { Monitor } from "../probes/monitor.ts";

interface Dependencies {
  planner: Planner;
  monitor: Monitor;
  incidents: IncidentService;
}

/** The probes that show a fault which no other probe sees. Each lasts until it passes, and its incident is closed. */
export class Symptoms {
  readonly #dependencies: Dependencies;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  add(added: AddedCheck[]): void {
    const { planner, monitor } = this.#dependencies;
    const fresh = added.filter(({ id }) => !planner.checks().some((known) => known.id === id));
    if (!fresh.length) return;
    planner.setChecks([...planner.checks(), ...fresh]);
    void monitor.refresh(fresh.map(({ service }) => service));
  }

  /** The operator's word stands for a look. */
  addOverruled(service: string, kind: LogKind): void {
    const fields = { log: literalOf(kind) ?? kind.example?.slice(0, 100) };
    const why = "You have said that this line is never harmless.";
    const check = { id: kind.id, service, fields, why, addedAt: Date.now() };
    this.add([{ ...check, purpose: "symptom", state: "adopted" }]);
  }

  has = (service: string): boolean =>
    this.#dependencies.planner.checks().some((check) => check.service === service && check.purpose === "symptom");

  removeAll(service: string): void {
    this.#remove((check) => check.service === service);
  }

  /** Removes those that have done their job. */
  tend(): void {
    const { incidents, monitor } = this.#dependencies;
    const hasPassed = (service: string) =>
      monitor.states
        .of(service)
        .every(({ probe, result }) => probe.addedAs !== "symptom" || /pass|skip/.test(result?.status ?? ""));
    this.#remove(({ service }) => !incidents.covering(service) && hasPassed(service));
  }

  #remove(test: (check: AddedCheck) => boolean): void {
    const { planner } = this.#dependencies;
    const kept = planner.checks().filter((check) => check.purpose !== "symptom" || !test(check));
    if (kept.length < planner.checks().length) planner.setChecks(kept);
  }
}
