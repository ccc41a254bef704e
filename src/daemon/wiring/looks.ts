import { BaselineEdits } from "../../review/baseline-edits.ts";
import { LookLedger } from "../../review/look-ledger.ts";
import { Looks } from "../../review/looks.ts";
import { Symptoms } from "../../review/symptoms.ts";
import type { BaselineParts } from "./baselines.ts";
import type { IncidentParts } from "./incidents.ts";
import type { Probes } from "./probes.ts";
import type { Storage } from "./storage.ts";
import type { Tools } from "./tools.ts";

export async function wireLooks(
  { config, store, queue, runLogs, eventLog }: Storage,
  { planner, monitor, states }: Probes,
  { incidents }: IncidentParts,
  { baselines, doubts, comparer, logWatch, isExplained }: BaselineParts,
  { claude, runner }: Tools,
) {
  const ledger = new LookLedger(config, store);
  await ledger.load();
  const symptoms = new Symptoms({ planner, monitor, incidents });
  logWatch.on("overruled", (service, kind) => symptoms.addOverruled(service, kind));
  return {
    ledger,
    symptoms,
    looks: new Looks({
      ...{ config, doubts, logWatch, ledger, symptoms, states, claude, queue, runner, runLogs, eventLog },
      // A symptom is about to open an incident.
      isExplained: (service) => isExplained(service) || states.stackOf(service).some(symptoms.has),
    }),
    baselineEdits: new BaselineEdits({
      baselines,
      comparer,
      logWatch,
      doubts,
      symptoms,
      planner,
      monitor,
      incidents,
      eventLog,
    }),
  };
}

export type LookParts = Awaited<ReturnType<typeof wireLooks>>;
