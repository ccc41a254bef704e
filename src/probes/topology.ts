import type { Service } from "../discovery/inventory.ts";
import { groupBy } from "../text/lists.ts";
import { unique } from "../text/words.ts";
import { CLUSTER_API, CLUSTER_NODES, hostSubject } from "./probe.ts";

const projectOf = ({ host, compose }: Service) => (compose ? [`${host} ${compose.project}`] : []);

const needsOf = ({ host, dependsOn, proxy, workload, release }: Service) =>
  unique([
    ...dependsOn,
    proxy ?? "",
    hostSubject(host ?? ""),
    ...((workload ?? release) ? [CLUSTER_API, CLUSTER_NODES] : []),
  ]);

/** How the services of one plan hang together. */
export class Topology {
  readonly services: Map<string, Service>;
  readonly #dependents: Map<string, Service[]>;
  readonly #byProject: Map<string, Service[]>;

  constructor(services: Map<string, Service>) {
    this.services = services;
    this.#dependents = groupBy(services.values(), needsOf);
    this.#byProject = groupBy(services.values(), projectOf);
  }

  /** What runs on a host, depends on a service, or is routed through it. */
  dependents(name: string): string[] {
    return this.#dependents.get(name)?.map((service) => service.name) ?? [];
  }

  /** A service, and all that depends on it through any number of others. */
  withDependents(name: string): string[] {
    const all = new Set([name]);
    for (const one of all) for (const dependent of this.dependents(one)) all.add(dependent);
    return [...all];
  }

  /** The services of its Compose project, with itself. */
  projectOf(name: string): string[] {
    const service = this.services.get(name);
    const members = service ? projectOf(service).flatMap((key) => this.#byProject.get(key) ?? []) : [];
    return members.map((member) => member.name);
  }

  /** A service, first, with the others of its Compose project, what it depends on and what depends on it. */
  stackOf(name: string): string[] {
    const service = this.services.get(name);
    if (!service) return [name];
    const users = (this.#dependents.get(name) ?? []).filter(({ dependsOn }) => dependsOn.includes(name));
    return unique([name, ...service.dependsOn, ...this.projectOf(name), ...users.map((other) => other.name)]);
  }
}
