import { duration, word } from "../../text/shapes.ts";
import { formatDuration, localTime } from "../../text/units.ts";
import { defineKind, fail, pass, skip } from "../probe.ts";

const shape = {
  heartbeat: word.refine(
    (secret) => secret.length >= 8 && !/[\s/?#]/.test(secret),
    "must be a secret of 8 or more characters, with no space or slash",
  ),
  /** How often the job runs. Without it, only a reported failure counts. */
  every: duration.optional(),
  grace: duration.optional(),
  gatus_key: word.optional(),
};

/** A job reports to us, and it is an outage when it reports a failure or stays silent. */
export const heartbeat = defineKind("heartbeat", shape, async ({ every, grace = 0 }, { probe, pings }) => {
  const { since, succeededAt, startedAt, failure } = pings.of(probe);
  const now = Date.now();
  const ago = (time: number) => formatDuration(now - time);
  if (failure)
    return {
      ...fail(`${failure.message}, at ${localTime(failure.at).slice(0, 16)}`),
      excerpt: failure.output,
      failedAt: failure.at,
      verifies: true,
    };
  if (startedAt && now - startedAt > grace) return fail(`the job started ${ago(startedAt)} ago, and has not finished`);
  const isLate = every !== undefined && !startedAt && now - (succeededAt ?? since) > every + grace;
  if (succeededAt)
    return isLate
      ? fail(`the job last reported ${ago(succeededAt)} ago, and should every ${formatDuration(every)}`)
      : pass(`the job reported ${ago(succeededAt)} ago`);
  return isLate ? fail(`the job has never reported, in ${ago(since)}`) : skip("it waits for the job's first report");
});
