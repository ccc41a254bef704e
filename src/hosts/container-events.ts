import { z } from "zod";

/** What the engine's events say of a container since it last started. */
export interface ContainerEvents {
  /** These five outlast a start. */
  created?: boolean;
  firstStarted?: number;
  outOfMemory?: number;
  /** When it ended with nobody asking it to. */
  crashes: number[];
  /** The name of the container whose network it shares, as last seen. */
  networkOwner?: string;
  /** When it was sent its stop signal. */
  askedToStop?: number;
  /** When it was stopped. */
  stopped?: number;
  /** No event said so. Podman said that a person ended it, which is true of a kill too. */
  isStopInferred?: boolean;
  /** The container's `FinishedAt` when the watchdog itself last stopped it. */
  ownStop?: string;
  /** It was sent a signal. */
  killed?: boolean;
  paused?: number;
  unpaused?: number;
  /** When we heard of its end. */
  died?: number;
  /** When its restart count was seen to rise. */
  restarts: number[];
  restartCount?: number;
}

export const CONTAINER_ACTIONS = [
  ...["create", "start", "kill", "die", "stop", "oom", "destroy", "remove"],
  ...["pause", "unpause", "health_status", "rename", "update"],
];

/** TERM, and those that images ask for instead: INT, QUIT, WINCH and RTMIN+3. */
const STOP_SIGNALS = ["15", "2", "3", "28", "37"];

export const eventSchema = z.object({
  Action: z.string(),
  time: z.number(),
  timeNano: z.number().optional(),
  Actor: z.object({ ID: z.string(), Attributes: z.record(z.string(), z.string()).default({}) }),
});

export type ContainerEvent = z.infer<typeof eventSchema>;

/** That counts as a stop, unless the event of a kill comes too, before or after. */
export function noteEndedByUser(events: ContainerEvents, at: number): void {
  if (!events.killed) Object.assign(events, { stopped: at, isStopInferred: true });
}

export function noteEvent(events: ContainerEvents, event: ContainerEvent): void {
  const { Action, Actor, time, timeNano = time * 1e9 } = event;
  const at = timeNano / 1e6;
  switch (Action) {
    case "create":
      events.created = true;
      break;
    case "start":
      // The engine remembers only its latest events, so a start is the first only if its creation was seen too.
      if (events.created) events.firstStarted ??= at;
      Object.assign(events, { askedToStop: undefined, stopped: undefined, died: undefined, killed: undefined });
      break;
    case "kill":
      events.killed = true;
      if (events.isStopInferred) events.stopped = undefined;
      if (STOP_SIGNALS.includes(Actor.Attributes.signal ?? "")) events.askedToStop = Date.now();
      break;
    case "die":
      events.died = Date.now();
      // History is read more than once.
      if (!events.askedToStop && !events.crashes.includes(at)) events.crashes = [...events.crashes.slice(-99), at];
      break;
    case "stop":
      Object.assign(events, { stopped: at, isStopInferred: false });
      break;
    case "oom":
      events.outOfMemory = at;
      break;
    case "pause":
      events.paused = at;
      break;
    case "unpause":
      Object.assign(events, { paused: undefined, unpaused: at });
      break;
  }
}
