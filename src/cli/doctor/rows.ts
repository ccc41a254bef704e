import type { Config } from "../../config/config.ts";
import type { Hosts } from "../../hosts/hosts.ts";
import type { Plan } from "../../plan/plan.ts";
import type { ProbeStates } from "../../probes/states.ts";
import type { Secrets } from "../../secrets/secrets.ts";
import { messageOf } from "../../text/words.ts";

export type Row = [verdict: "ok" | "note" | "FAULT", what: string, detail: string];

export interface Subject {
  config: Config;
  plan: Plan;
  hosts: Hosts;
  secrets: Secrets;
  probed(): Promise<ProbeStates>;
  mask(text: string): string;
}

export const attempt = (what: string, fix: string, run: () => Promise<string>): Promise<Row> =>
  run().then(
    (detail): Row => ["ok", what, detail],
    (error): Row => ["FAULT", what, `${messageOf(error).replace(/\.$/, "")}. ${fix}`.trim()],
  );
