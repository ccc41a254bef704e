import { setMaxListeners } from "node:events";
import type { Readable } from "node:stream";
import type Docker from "dockerode";
import { linesOf, parseJsonLine } from "../system/streams.ts";
import { DAY, MINUTE, SECOND } from "../text/units.ts";
import type { ContainerEvents } from "./container-events.ts";
import { CONTAINER_ACTIONS, eventSchema, noteEndedByUser, noteEvent } from "./container-events.ts";
import { readLog } from "./container-log.ts";
import type { Connection } from "./docker-connection.ts";
import { negotiate } from "./docker-connection.ts";
import { OneOffs } from "./one-offs.ts";
import type { Permission } from "./permissions.ts";
import { refusedPermissions } from "./permissions.ts";
import { isMissing, wasEndedByUser } from "./podman.ts";
import { applyRequestRules } from "./request-rules.ts";

export type Listed = Docker.ContainerInfo;
export type Inspected = Docker.ContainerInspectInfo;

const DEADLINE = 10 * SECOND;

/** How old a listing may be for routine work, which would otherwise list every container anew. */
export const LISTING_AGE = 30 * SECOND;

const MAX_EVENT = 1_000_000;
/** A router may forget a connection that carries nothing, and neither end would know. */
const QUIET = 10 * MINUTE;

let latest: { ms: number; madeAt: number; abortSignal: AbortSignal } | undefined;

/** A burst of requests shares one. Each would otherwise leave a timer behind, which outlives the cheap collections. */
export function deadline(ms = DEADLINE): { abortSignal: AbortSignal } {
  if (latest?.ms !== ms || performance.now() - latest.madeAt > ms / 20) {
    latest = { ms, madeAt: performance.now(), abortSignal: AbortSignal.timeout(ms) };
    setMaxListeners(0, latest.abortSignal);
  }
  return { abortSignal: latest.abortSignal };
}

/** Podman's listing fails if a container is removed in the middle of it. */
const listContainers = (api: Docker, retries = 3): Promise<Listed[]> =>
  api
    .listContainers({ all: true, ...deadline() })
    .catch((error) => (retries && isMissing(error) ? listContainers(api, retries - 1) : Promise.reject(error)));

/** One host's Docker engine. Its containers are listed together, and inspected only when they change. */
export class Engine {
  readonly #connect: () => Promise<Connection>;
  readonly #inspected: (details: Inspected) => void;
  readonly #isDryRun: () => boolean;
  readonly #events = new Map<string, ContainerEvents>();
  readonly #inspections = new Map<string, { state: string; value: Promise<Inspected> }>();
  readonly oneOffs = new OneOffs();
  #connection: Promise<Connection> | undefined;
  #listing: { at: number; value: Promise<Listed[]> } | undefined;
  #history: Promise<void> | undefined;
  #following: AbortController | undefined;
  #finishing = 0;
  #retry: NodeJS.Timeout | undefined;
  #permissions: { at: number; value: Promise<Permission[]> } | undefined;
  /** What the engine's proxy refused when it was last asked. */
  refused: Permission[] = [];

  constructor(connect: () => Promise<Connection>, inspected: (details: Inspected) => void, isDryRun: () => boolean) {
    this.#inspected = inspected;
    this.#connect = connect;
    this.#isDryRun = isDryRun;
  }

  /** Lets work that has begun go on to its end, even in a dry run: half of a change can be worse than all of it. */
  letFinish(): () => void {
    this.#finishing++;
    return () => void this.#finishing--;
  }

  async api(): Promise<Docker> {
    this.#connection ??= this.#open();
    try {
      return (await this.#connection).client;
    } catch (error) {
      this.#connection = undefined;
      throw error;
    }
  }

  async #open(): Promise<Connection> {
    const connection = await this.#connect();
    applyRequestRules(connection.client, () => !this.#isDryRun() || this.#finishing > 0);
    try {
      await negotiate(connection, deadline().abortSignal);
    } catch (error) {
      connection.close();
      throw error;
    }
    return connection;
  }

  /** Finds out what the engine's proxy refuses, if it has one. That takes writes, so a dry run cannot. */
  async checkPermissions(): Promise<Permission[]> {
    if (this.#isDryRun()) return [];
    if (!this.#permissions || performance.now() - this.#permissions.at > MINUTE) {
      const value = this.api().then((api) => refusedPermissions(api, deadline().abortSignal));
      this.#permissions = { at: performance.now(), value: value.catch(() => this.refused) };
    }
    this.refused = await this.#permissions.value;
    return this.refused;
  }

  /** Docker makes its default network anew at each start. Not every engine has one. */
  async startedAt(): Promise<number | undefined> {
    const bridge = await (await this.api())
      .getNetwork("bridge")
      .inspect()
      .catch(() => undefined);
    return bridge?.Options?.["com.docker.network.bridge.default_bridge"] ? Date.parse(bridge.Created) : undefined;
  }

  /** Probes that run together share one listing. Any event ends it, so one that needs no uptimes can take an older one. */
  list(maxAge = 250): Promise<Listed[]> {
    if (this.#listing && performance.now() - this.#listing.at < maxAge) return this.#listing.value;
    const value = this.api().then(async (api) => {
      const listed = await listContainers(api);
      const ids = new Set(listed.map(({ Id }) => Id));
      for (const cache of [this.#inspections, this.#events]) {
        for (const id of cache.keys()) if (!ids.has(id)) cache.delete(id);
      }
      return listed;
    });
    this.#listing = { at: performance.now(), value };
    value.catch(() => {
      if (this.#listing?.value === value) this.#listing = undefined;
    });
    return value;
  }

  /** After a change, nothing that was read before it counts. */
  forget(): void {
    this.#listing = undefined;
    this.#inspections.clear();
  }

  forgetDetails(id: string): void {
    this.#inspections.delete(id);
  }

  inspect({ Id, State, Status }: Listed): Promise<Inspected> {
    const state = `${State} ${/\(.*\)/.exec(Status)}`;
    const known = this.#inspections.get(Id);
    // The listing has no restart count, but a restart shows as a short uptime.
    if (known?.state === state && !/second|About a minute|Restarting/.test(Status)) return known.value;
    const value = this.api().then((api) => api.getContainer(Id).inspect(deadline()));
    this.#inspections.set(Id, { state, value });
    value.then(this.#inspected, () => this.#inspections.delete(Id));
    return value;
  }

  /** Resolves when the events that the engine still holds have been read. */
  caughtUp(): Promise<void> {
    this.#history ??= this.#replay();
    return this.#history;
  }

  async events(id: string): Promise<ContainerEvents> {
    await this.caughtUp();
    return this.#eventsOf(id);
  }

  /** The events are taken first, since a listing meanwhile drops those of a container which has just been removed. */
  async look(listed: Listed): Promise<[Inspected, ContainerEvents]> {
    const events = await this.events(listed.Id);
    const details = await this.inspect(listed);
    const isUnexplained = details.State.Status === "exited" && !events.stopped && !events.killed;
    if (
      isUnexplained &&
      (await this.isPodman()) &&
      (await wasEndedByUser(await this.api(), listed.Id, deadline().abortSignal))
    )
      noteEndedByUser(events, Date.parse(details.State.FinishedAt));
    return [details, events];
  }

  async isPodman(): Promise<boolean> {
    await this.api();
    return (await this.#connection)?.isPodman ?? false;
  }

  #eventsOf(id: string): ContainerEvents {
    const events = this.#events.get(id) ?? { restarts: [], crashes: [] };
    this.#events.set(id, events);
    return events;
  }

  // The engine keeps its latest events, which tell a stop from a kill that happened before we were watching.
  async #replay(): Promise<void> {
    const now = Date.now() / SECOND;
    // Given an end that has passed, Podman stops wherever it happens to be.
    const end = (await this.isPodman().catch(() => false)) ? { stream: false } : { until: now.toFixed(3) };
    const range = { since: Math.floor(now - DAY / SECOND), ...end, ...deadline(3 * SECOND) };
    await this.#readEvents(range, (id) => {
      this.#eventsOf(id).askedToStop = undefined;
    }).catch(() => {});
  }

  async #readEvents(range: object, seen: (id: string, labels: Record<string, string>) => void): Promise<void> {
    const filters = { type: ["container" as const], event: CONTAINER_ACTIONS };
    const input = (await (await this.api()).getEvents({ ...range, filters })) as Readable;
    for await (const line of linesOf(input, { bytes: MAX_EVENT, quiet: QUIET })) {
      const { data: event } = eventSchema.safeParse(parseJsonLine(line));
      if (!event) continue;
      const { Actor } = event;
      noteEvent(this.#eventsOf(Actor.ID), event);
      this.oneOffs.note(event);
      this.#listing = undefined;
      this.#inspections.delete(Actor.ID);
      seen(Actor.ID, Actor.Attributes);
    }
  }

  /** Reports each container event until `close`, and reconnects when the engine restarts. */
  follow(changed: (labels: Record<string, string>) => void): void {
    if (this.#following) return;
    const following = new AbortController();
    this.#following = following;
    const listen = async (pause: number) => {
      const began = Date.now();
      // A probe may have read the history a while ago, and what has happened since is in neither that nor the stream.
      this.#history = this.#replay();
      await this.#history;
      const range = { since: (began / SECOND).toFixed(3), abortSignal: following.signal };
      let heardAt = performance.now();
      await this.#readEvents(range, (_id, labels) => {
        heardAt = performance.now();
        changed(labels);
      }).catch(() => {});
      if (following.signal.aborted) return;
      if (performance.now() - heardAt >= QUIET - SECOND) return void listen(pause);
      // An engine that shuts down stops its containers just as a person would.
      for (const events of this.#events.values()) {
        events.askedToStop = undefined;
        if (Date.now() - (events.stopped ?? 0) < 30 * SECOND) events.stopped = undefined;
      }
      this.#history = undefined;
      // It may come back in another version.
      void this.#connection?.then(
        ({ close }) => close(),
        () => {},
      );
      this.#connection = undefined;
      const next = Date.now() - began > 30 * SECOND ? SECOND : Math.min(pause * 2, 30 * SECOND);
      this.#retry = setTimeout(() => listen(next), next);
    };
    void listen(SECOND / 2);
  }

  async logs(id: string, tail: number, since?: number): Promise<string> {
    return readLog(await this.api(), id, { tail, ...(since && { since }) }, deadline().abortSignal);
  }

  async close(): Promise<void> {
    this.#following?.abort();
    clearTimeout(this.#retry);
    (await this.#connection?.catch(() => undefined))?.close();
  }
}
