import { z } from "zod";
import { LOCAL } from "../../discovery/inventory.ts";
import { containersOf, nameOf, stoppedOnPurpose } from "../../hosts/containers.ts";
import type { Inspected, Story } from "../../hosts/engine.ts";
import { duration, flag, word } from "../../text/shapes.ts";
import { DAY, formatDuration, MINUTE } from "../../text/units.ts";
import { count, messageOf, oneLine } from "../../text/words.ts";
import { defineKind, fail, pass, type Result, skip, warn } from "../probe.ts";

const shape = {
  container: word,
  one_shot: flag.optional(),
  grace: duration.optional(),
  stop_grace: duration.optional(),
  max_restarts: z.int().min(0).optional(),
  restart_window: duration.optional(),
};
type Spec = z.infer<z.ZodObject<typeof shape>>;

const SEVERITY = ["pass", "warn", "wait", "fail"];

/** The probes that have seen their container, so that the gap in a `compose up` is not taken for a removal. */
const lastSeen = new Map<string, { goneSince?: number }>();

function judge(details: Inspected, story: Story, spec: Spec, serves: boolean, now: number): Result {
  const { State, Config, HostConfig, RestartCount } = details;
  const [startedAt, finishedAt] = [Date.parse(State.StartedAt), Date.parse(State.FinishedAt)];
  const earlier = story.restartCount ?? RestartCount;
  const rises = Array<number>(Math.min(100, Math.max(0, RestartCount - earlier))).fill(now);
  story.restarts =
    RestartCount < earlier ? [] : [...story.restarts, ...rises].filter((at) => now - at < (spec.restart_window ?? 0));
  story.restartCount = RestartCount;
  const ending = State.OOMKilled
    ? "was killed for lack of memory (OOM)"
    : State.Error
      ? `could not start: ${oneLine(State.Error, 200)}`
      : `${State.ExitCode === 137 ? "was killed" : "exited"} with code ${State.ExitCode}${State.ExitCode === 137 ? ", not for lack of memory" : ""}`;
  if (State.Status === "restarting")
    return { ...fail(`is in a crash loop: it ${ending}`), arms: true, diedAt: finishedAt };
  if (State.Paused) return fail("is paused");
  if (!State.Running) {
    const job =
      spec.one_shot ??
      (!serves && !story.stopped && ["", "no", "on-failure"].includes(HostConfig.RestartPolicy?.Name ?? ""));
    if (job && State.Status === "exited" && State.ExitCode === 0) return pass("ran to its end (exit code 0)");
    if (State.Status !== "removing" && !stoppedOnPurpose(details, story)) {
      return { ...fail(ending, "exited"), arms: now - finishedAt < DAY && State.ExitCode !== 0 };
    }
    const since = State.Status === "created" ? Date.parse(details.Created) : finishedAt;
    if (now - since < (spec.stop_grace ?? 0))
      return { status: "wait", message: "was just stopped, and may be coming back" };
    return fail(State.Status === "created" ? "was created and never started" : "was stopped on purpose", "stopped");
  }
  const startPeriod = (Config.Healthcheck?.StartPeriod ?? 0) / 1e6;
  const started = { at: startedAt, grace: Math.max(spec.grace ?? 0, startPeriod) };
  if (story.askedToStop && now - story.askedToStop < (spec.stop_grace ?? 0))
    return { status: "wait", message: "is being stopped" };
  const restarts = `was restarted by Docker ${count(story.restarts.length, "time")} in ${formatDuration(spec.restart_window ?? 0)}`;
  if (story.restarts.length > (spec.max_restarts ?? Infinity) && now - startedAt < MINUTE) {
    return { ...fail(`is in a crash loop: it ${restarts}`), arms: true };
  }
  if (State.Health?.Status === "starting") return { status: "wait", message: "is starting", started };
  if (State.Health?.Status === "unhealthy") {
    const output = oneLine(State.Health.Log?.at(-1)?.Output ?? "", 160);
    return { ...fail(`is unhealthy${output && `: ${output}`}`), started };
  }
  return {
    ...(story.restarts.length ? warn(restarts) : pass(State.Health ? "is running and healthy" : "is running")),
    started,
  };
}

export const container = defineKind("container", shape, async (spec, { hosts, probe, service }) => {
  const host = probe.host ?? LOCAL;
  const problem = hosts.noEngine(host);
  if (problem) return skip(problem);
  const engine = hosts.engine(host);
  const own =
    service && (service.container ?? service.compose) && [service.name, service.container].includes(spec.container);
  const serves = Boolean(service?.ports.length || service?.routes.length);
  try {
    const listed = containersOf(own ? service : { container: spec.container }, await engine.list());
    const now = Date.now();
    if (!listed.length) {
      const seen = lastSeen.get(probe.id);
      if (!seen) return fail(`there is no such container on ${host}`, probe.guess ? "stopped" : undefined);
      seen.goneSince ??= now;
      if (now - seen.goneSince < (spec.stop_grace ?? 0))
        return { status: "wait", message: "was just removed, and may be coming back" };
      return fail("the container was removed", "stopped");
    }
    lastSeen.set(probe.id, {});
    const settings = { ...spec, one_shot: spec.one_shot ?? (service?.oneShot || undefined) };
    const results = await Promise.all(
      listed.map(async (one) => {
        const result = judge(...(await engine.look(one)), settings, serves, now);
        return { ...result, message: `${listed.length > 1 ? nameOf(one) : "the container"} ${result.message}` };
      }),
    );
    const worst = results.reduce((a, b) => (SEVERITY.indexOf(b.status) > SEVERITY.indexOf(a.status) ? b : a));
    return worst.status === "pass" && listed.length > 1
      ? { ...worst, message: `${listed.length} replicas are running` }
      : worst;
  } catch (error) {
    // Removed between the listing and the inspection.
    if (Object(error).statusCode === 404) return { status: "wait", message: "the container is being replaced" };
    return fail(`the Docker engine on ${host} cannot be reached: ${oneLine(messageOf(error))}`, "host");
  }
});
