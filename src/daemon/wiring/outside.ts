import type { Claude } from "../../agent/claude.ts";
import type { Config } from "../../config/config.ts";
import type { Log } from "../../config/log.ts";
import type { Hosts } from "../../hosts/hosts.ts";
import type { Deliver } from "../../notify/apprise.ts";
import type { Survey } from "../../plan/planner.ts";
import type { RunProbe } from "../../probes/run.ts";
import type { Secrets } from "../../secrets/secrets.ts";
import type { Clock } from "../../system/clock.ts";

/** The ways to the world outside. A test on a virtual clock puts its own in their place. */
export interface Outside {
  clock: Clock;
  hosts: Hosts;
  survey: Survey;
  deliver: Deliver;
  runProbe: RunProbe;
  claude: Pick<Claude, "send" | "models" | "refusal">;
}

export interface Basics {
  config: Config;
  secrets: Secrets;
  log: Log;
}
