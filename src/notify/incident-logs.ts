import type { Incident } from "../incidents/incident.ts";
import type { RunLog, RunLogs } from "../store/run-log.ts";
import { summaryOf } from "./incident-messages.ts";

/** The run log of each incident's latest response. */
export class IncidentLogs {
  readonly #runLogs: RunLogs;
  readonly #logs = new Map<number, RunLog>();

  constructor(runLogs: RunLogs) {
    this.#runLogs = runLogs;
  }

  start(incident: Incident): RunLog {
    const log = this.#runLogs.start(`incident ${incident.id}, ${summaryOf(incident)}`);
    this.#logs.set(incident.id, log);
    return log;
  }

  of = ({ id }: Incident): RunLog | undefined => this.#logs.get(id);
  forget = ({ id }: Incident): boolean => this.#logs.delete(id);
}
