import type { Log } from "../config/log.ts";
import { hasContainer, LOCAL, type Service } from "../discovery/inventory.ts";
import { containersOf } from "../hosts/containers.ts";
import { type Inspected, LISTING_AGE } from "../hosts/engine.ts";
import type { Hosts } from "../hosts/hosts.ts";
import { mainPort } from "../plan/inferred.ts";
import type { Planner } from "../plan/planner.ts";
import { appOf } from "../repos/apps.ts";
import type { Runtimes } from "../runtime/runtimes.ts";
import { groupBy } from "../text/lists.ts";
import { HOUR, MINUTE } from "../text/units.ts";
import { messageOf } from "../text/words.ts";

interface Dependencies {
  planner: Planner;
  hosts: Hosts;
  runtimes: Runtimes;
  log: Log;
}

/** A container may open its main port this long after another. */
const SETTLES_IN = 2 * MINUTE;

/** Learns on which port each container listens, so that it can be probed at its own address. */
export class ListeningPorts {
  readonly #dependencies: Dependencies;
  /** By a container's ID and start. */
  #nextLook = new Map<string, number>();

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  /** Says whether a service's port is now another. */
  async learn(): Promise<boolean> {
    const { planner, runtimes, log } = this.#dependencies;
    const services = [...planner.plan().services.values()].filter(
      (service) => hasContainer(service) && !service.oneShot,
    );
    const byHost = [...groupBy(services, ({ host = LOCAL }) => host)].filter(([host]) => !runtimes.whyNotInside(host));
    const earlier = this.#nextLook;
    this.#nextLook = new Map();
    const changes = byHost.map(([host, own]) =>
      this.#learnOn(host, own, earlier).catch((error) =>
        log.debug(`The ports on ${host} cannot be seen: ${messageOf(error)}`),
      ),
    );
    return (await Promise.all(changes)).includes(true);
  }

  async #learnOn(host: string, services: Service[], earlier: Map<string, number>): Promise<boolean> {
    const { hosts, runtimes, planner } = this.#dependencies;
    const engine = hosts.engine(host);
    const listed = await engine.list(LISTING_AGE);
    const due: [Service, Inspected][] = [];
    for (const service of services) {
      const running = containersOf(service, listed).find(({ State }) => State === "running");
      const details = running && (await engine.inspect(running));
      const isKnown = planner.learned.places[service.name]?.listens?.container === details?.Id;
      // A health check is too slow to tell whether a route that fails is the fault of the app or of its proxy.
      const isWanted = !details?.State.Health?.Status || service.proxy;
      if (details && !isKnown && isWanted && this.#isDue(details, earlier)) due.push([service, details]);
    }
    if (!due.length) return false;
    const ports = await runtimes.listeningPorts(
      host,
      due.map(([, details]) => details),
    );
    return due.map(([service, details]) => this.#note(service, details, ports.get(details.Id) ?? [])).includes(true);
  }

  /** The longer that it has run without a port, the less often it is asked. */
  #isDue({ Id, State }: Inspected, earlier: Map<string, number>): boolean {
    const key = `${Id} ${State.StartedAt}`;
    const due = earlier.get(key) ?? 0;
    const wait = Math.min((Date.now() - Date.parse(State.StartedAt)) / 2, HOUR);
    this.#nextLook.set(key, due > Date.now() ? due : Date.now() + wait);
    return due <= Date.now();
  }

  #note(service: Service, { Id, State, Config }: Inspected, ports: number[]): boolean {
    const { planner } = this.#dependencies;
    const place = planner.learned.places[service.name];
    const old = place?.listens?.port;
    const routed = Object.entries(Config.Labels ?? {}).filter(([name]) => name.endsWith(".loadbalancer.server.port"));
    const named = [
      old,
      appOf(planner.plan().apps, service.image)?.port,
      ...routed.map(([, port]) => port),
      ...(service.routedPorts ?? []),
      ...service.ports.map(({ target }) => target),
    ];
    const port = mainPort(ports, named.map(Number));
    const isYoung = Date.now() - Date.parse(State.StartedAt) < SETTLES_IN;
    if (!place || !port || (old && port !== old && isYoung)) return false;
    place.listens = { port, container: Id };
    return port !== old;
  }
}
