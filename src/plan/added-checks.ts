// The probes that Tier 1 added to a service, with no runbook behind them.

import type { Probe } from "../probes/probe.ts";
import type { Fields } from "../text/shapes.ts";
import { messageOf } from "../text/words.ts";
import type { Plan } from "./plan.ts";

export interface AddedCheck {
  id: string;
  service: string;
  fields: Fields;
  /** A symptom of a fault that it saw lasts as long as its incident. A check of the service's job stays. */
  purpose: "symptom" | "job";
  /** A check of a job only warns until the operator adopts it. */
  state: "warns" | "adopted" | "off";
  why: string;
  /** For the session on its incident: the cause and the next step, as Tier 1 saw them. */
  findings?: string;
  addedAt: number;
}

export const ADDED_SOURCE = { file: "added by Tier 1" };

/** Throws if the fields are wrong, or the service is not declared. */
export function probeOfCheck(plan: Plan, check: Pick<AddedCheck, "service" | "fields" | "purpose" | "state">): Probe {
  const { fields, purpose, state } = check;
  const service = plan.services.get(check.service);
  if (!service) throw new Error(`no repo declares a service named "${check.service}"`);
  const placement = { subject: service.name, service, repo: service.repo, source: ADDED_SOURCE };
  // A model wrote it, so no variable is filled in.
  const probe = plan.maker.make(fields, { ...placement, origin: "inferred" });
  const isJob = purpose === "job";
  return { ...probe, origin: "compiled", addedAs: purpose, inferred: isJob, mild: isJob && state !== "adopted" };
}

/** One that has been pasted into a runbook has given way to that. */
export function withChecks(plan: Plan, { checks = [] }: { checks?: AddedCheck[] }): Plan {
  plan.probes = plan.probes.filter(({ addedAs }) => !addedAs);
  plan.warnings = plan.warnings.filter(({ file }) => file !== ADDED_SOURCE.file);
  const written = new Set(plan.probes.map(({ id }) => id));
  const wanted = checks.filter(({ state, service }) => state !== "off" && plan.services.has(service));
  // A symptom goes first, since the same probe as a check of the job would only warn.
  const rankOf = ({ purpose }: AddedCheck) => Number(purpose === "job");
  for (const check of wanted.sort((a, b) => rankOf(a) - rankOf(b))) {
    try {
      const probe = probeOfCheck(plan, check);
      if (!written.has(probe.id)) plan.probes.push(probe);
      written.add(probe.id);
    } catch (error) {
      plan.warnings.push({
        ...ADDED_SOURCE,
        message: `a check of ${check.service} no longer fits: ${messageOf(error)}`,
      });
    }
  }
  return plan;
}
