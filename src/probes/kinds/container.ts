import { z } from "zod";
import { LOCAL, serves } from "../../discovery/inventory.ts";
import { wakesOn } from "../../discovery/on-demand.ts";
import type { ContainerEvents } from "../../hosts/container-events.ts";
import {
  composeLabel,
  containersOf,
  findContainer,
  nameOf,
  networkOwnerOf,
  revisionOf,
  usualName,
} from "../../hosts/containers.ts";
import type { Engine, Inspected, Listed } from "../../hosts/engine.ts";
import { isMissing } from "../../hosts/podman.ts";
import { duration, flag, word } from "../../text/shapes.ts";
import { messageOf, oneLine } from "../../text/words.ts";
import { forgetRuns, judgeAbsentJob, judgeLaterRun } from "../compose-jobs.ts";
import type { Limits, Observation } from "../container-verdict.ts";
import { howItEnded, isEndedJob, judgeContainer, standsStill, survivesReboot } from "../container-verdict.ts";
import type { ProbeContext } from "../probe.ts";
import { defineKind, fail, type Result, skip, warn } from "../probe.ts";
import { judgeSwarm } from "../swarm.ts";
import { engineFailure } from "./machine.ts";

const shape = {
  container: word,
  one_shot: flag.optional(),
  grace: duration.optional(),
  stop_grace: duration.optional(),
  max_restarts: z.int().min(0).optional(),
  restart_window: duration.optional(),
  healthy_after: duration.optional(),
};

const SEVERITY = ["pass", "warn", "wait", "fail"];

interface Sighting {
  goneSince?: number;
  /** By `slotOf`. One that was removed stays until another has taken its place. */
  replicas: Map<string, ContainerEvents>;
}

/** The probes that have seen their container, so that the gap in a `compose up` is not taken for a removal. */
const sightings = new Map<string, Sighting>();

async function whyNoNetwork(engine: Engine, guest: Inspected, events: ContainerEvents): Promise<string | undefined> {
  const wanted = networkOwnerOf(guest);
  if (!wanted || !guest.State.Running) return undefined;
  const owner = findContainer(await engine.list(), wanted);
  if (!owner) return `${events.networkOwner ?? "the container"}, whose network it shared, was removed or replaced`;
  events.networkOwner = nameOf(owner);
  const { State } = await engine.inspect(owner);
  if (!["running", "paused"].includes(State.Status)) return `${nameOf(owner)}, whose network it shares, is not running`;
  const isOlder = Date.parse(guest.State.StartedAt) < Date.parse(State.StartedAt);
  return isOlder ? `it started before ${nameOf(owner)}, whose network it shares, so it needs a restart` : undefined;
}

async function wasLostInReboot(engine: Engine, details: Inspected, events: ContainerEvents, seenStart?: string) {
  if (details.State.Running || seenStart !== details.State.StartedAt) return false;
  const engineStart = await engine.startedAt();
  // The event of its end may still be on its way.
  const endedUnseen = !events.died && !events.stopped && ["exited", "created"].includes(details.State.Status);
  return engineStart === undefined ? endedUnseen : engineStart > Date.parse(details.State.StartedAt);
}

function addressOf({ NetworkSettings }: Inspected): string | undefined {
  const addresses = Object.values(NetworkSettings?.Networks ?? {}).flatMap(({ IPAddress }) => IPAddress || []);
  return addresses.sort().join(", ") || undefined;
}

function laterRunOf(observation: Observation, limits: Limits, context: ProbeContext): Result | undefined {
  const { State } = observation.details;
  if (State.Running && !limits.one_shot) forgetRuns(context);
  if (!isEndedJob(observation, limits)) return undefined;
  const own = { at: Date.parse(State.FinishedAt), failure: State.ExitCode ? howItEnded(State) : undefined };
  return judgeLaterRun(own, context);
}

async function judgeOne(listed: Listed, limits: Limits, context: ProbeContext) {
  const { hosts, probe, service } = context;
  const host = probe.host ?? LOCAL;
  const engine = hosts.engine(host);
  const [details, events] = await engine.look(listed);
  const key = `${host}/${nameOf(listed)}`;
  const observation = {
    details,
    events,
    host,
    serves: Boolean(service && serves(service)),
    sleeps: Boolean(wakesOn(details.Config.Labels)),
    lostInReboot: await wasLostInReboot(engine, details, events, hosts.seenRunning.get(key)),
    lostNetwork: await whyNoNetwork(engine, details, events),
    now: Date.now(),
  };
  const result = judgeContainer(observation, limits);
  if (details.State.Running && !survivesReboot(details)) hosts.seenRunning.set(key, details.State.StartedAt);
  else if (!observation.lostInReboot && result.status !== "wait") hosts.seenRunning.delete(key);
  return {
    listed,
    events,
    result: {
      ...result,
      revision: revisionOf(details),
      isGuest: Boolean(networkOwnerOf(details)),
      address: addressOf(details),
    },
    laterRun: laterRunOf(observation, limits, context),
  };
}

type Judged = Awaited<ReturnType<typeof judgeOne>>;

/** While a container is replaced, the old and the new one both exist, and are one replica. */
const slotOf = (listed: Listed) => composeLabel(listed.Labels, "container-number") ?? usualName(nameOf(listed));

/** How many replicas there should be. Scaling down stops one before it is removed. */
function countWanted({ replicas }: Sighting, judged: Judged[], declared = 1): number {
  const present = new Map(judged.map(({ listed, events }) => [slotOf(listed), events]));
  const lost = [...replicas].filter(([id, events]) => !present.has(id) && !events.stopped && !events.askedToStop);
  const stillMissing = lost.slice(0, Math.max(0, replicas.size - present.size));
  replicas.clear();
  for (const [id, events] of [...present, ...stillMissing]) replicas.set(id, events);
  return Math.max(declared, replicas.size);
}

function summarise(judged: Judged[], wanted: number): Result {
  const [only] = judged;
  if (judged.length === 1 && only?.laterRun) return only.laterRun;
  const { listed, result } = judged.reduce((a, b) =>
    SEVERITY.indexOf(b.result.status) > SEVERITY.indexOf(a.result.status) ? b : a,
  );
  // One revision for all, or a failing replica would look like a restart of the service.
  const worst = {
    ...result,
    revision: judged
      .map((one) => one.result.revision)
      .sort()
      .join(),
  };
  if (wanted === 1 || result.isIdle) return { ...worst, message: `the container ${result.message}` };
  const tally = `${judged.filter((one) => one.result.started).length} of ${wanted} replicas are running`;
  if (result.status !== "pass") return { ...worst, message: `${nameOf(listed)} ${result.message}; ${tally}` };
  if (judged.length < wanted) return { ...worst, ...warn(`only ${tally}; the others were removed`) };
  return { ...worst, message: `${wanted} replicas are running` };
}

function judgeAbsence({ probe }: ProbeContext, limits: Limits): Result {
  const sighting = sightings.get(probe.id);
  if (!sighting)
    return {
      ...fail(`there is no such container on ${probe.host ?? LOCAL}`, probe.inferred ? "stopped" : undefined),
      isAbsent: true,
    };
  sighting.goneSince ??= Date.now();
  sighting.replicas.clear();
  const result = standsStill("stopped", "the container was removed", sighting.goneSince, limits);
  return result.status === "wait" ? { ...result, message: "was just removed, and may be coming back" } : result;
}

export const container = defineKind("container", shape, async (spec, context) => {
  const { hosts, probe, service } = context;
  const host = probe.host ?? LOCAL;
  const problem = hosts.noEngine(host);
  if (problem) return skip(problem);
  const own =
    service && (service.container ?? service.compose) && [service.name, service.container].includes(spec.container);
  try {
    const listed = containersOf(own ? service : { container: spec.container }, await hosts.engine(host).list());
    const inSwarm = own && service.mayBeSwarm && (await judgeSwarm(hosts.engine(host), service, listed));
    if (inSwarm) return inSwarm;
    const limits = { ...spec, one_shot: spec.one_shot ?? (service?.oneShot || undefined) };
    if (!listed.length) {
      await hosts.engine(host).caughtUp();
      return judgeAbsentJob(context, limits.one_shot, sightings.has(probe.id)) ?? judgeAbsence(context, spec);
    }
    const sighting = { replicas: sightings.get(probe.id)?.replicas ?? new Map() };
    sightings.set(probe.id, sighting);
    const judged = await Promise.all(listed.map((one) => judgeOne(one, limits, context)));
    return summarise(judged, countWanted(sighting, judged, own ? service.replicas : 1));
  } catch (error) {
    // Removed between the listing and the inspection.
    if (isMissing(error)) return { status: "wait", message: "the container is being replaced" };
    return engineFailure(oneLine(messageOf(error)), host);
  }
});
