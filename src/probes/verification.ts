import type { Monitor } from "./monitor.ts";
import type { StatusFormatter } from "./status-formatter.ts";

const MAX_TOLD = 10;

/** Has the probes judge a change, tells what they say, and gives the subjects that are not well. */
export async function verifyAndTell(
  subjects: string[],
  { monitor, formatter }: { monitor: Pick<Monitor, "verify">; formatter: StatusFormatter },
  signal: AbortSignal,
  tell: (text: string) => void,
): Promise<string[]> {
  const failing = await monitor.verify(subjects, signal);
  tell(`The probes, afterwards:\n${subjects.slice(0, MAX_TOLD).map(formatter.describe).join("\n")}`);
  return failing;
}
