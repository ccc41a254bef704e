import type { Source } from "../repos/source.ts";
import type { Fields } from "../text/shapes.ts";

/** The Docker host that the watchdog runs on. */
export const LOCAL = "local";

export interface Host {
  name: string;
  address: string;
  port: number;
  user?: string;
  repo: string;
  source: Source;
  /** The Ansible inventory that lists it. */
  inventory?: string;
  /** Listed in a manifest, rather than inferred. */
  declared: boolean;
}

export interface Route {
  url: string;
  source: Source;
  declared?: boolean;
  /** A login gate answers here whether or not the app is up. */
  gated?: boolean;
}

export interface Port {
  published: number;
  target: number;
  /** The address that it is bound to, unless that is every address. */
  bind?: string;
  declared?: boolean;
}

/** A way through a proxy that needs no name: one of its ports, or a path there. */
export interface Forward {
  /** As the proxy's container listens on it. */
  port: number;
  path: string;
  /** The service behind it. */
  to: string;
  source: Source;
  gated?: boolean;
  /** It is among that service's routes, and so has a probe already. */
  isListed?: boolean;
}

interface ComposeIdentity {
  project: string;
  key: string;
  /** The project is named after the mount point, which need not be the folder's name on the host. */
  projectGuessed: boolean;
}

export interface Service {
  name: string;
  repo: string;
  source: Source;
  declared: boolean;
  host?: string;
  /** No file says where it runs, so the engines are asked. */
  hostGuessed?: boolean;
  container?: string;
  /** A manifest names the container, so its absence is an outage. */
  containerDeclared?: boolean;
  compose?: ComposeIdentity;
  image?: string;
  unit?: string;
  /** A Quadlet file implies the unit, which may be a user's own. */
  unitGuessed?: boolean;
  /** Set where its name, such as `db`, could be any stack's. */
  stack?: string;
  /** Other names that it answers to. */
  aliases?: string[];
  /** A Kubernetes workload that the repo declares by itself. */
  workload?: { kind: string; name: string; namespace?: string };
  usesHostNetwork?: boolean;
  mayBeSwarm?: boolean;
  /** Its container was told by its key and image alone, so it may be another's. */
  isLooseMatch?: boolean;
  /** No repo declares it. */
  adopted?: "watch" | "repair";
  /** The port that its container was seen to listen on. */
  listensOn?: number;
  /** The Helm release. */
  release?: { name: string; namespace?: string };
  routes: Route[];
  ports: Port[];
  dependsOn: string[];
  /** The service through which its routes pass. */
  proxy?: string;
  /** More than one proxy leads to it, so a route that fails does not tell which is at fault. */
  hasSeveralProxies?: boolean;
  /** Its own ports that a proxy sends requests to. */
  routedPorts?: number[];
  /** For a proxy. */
  forwards?: Forward[];
  /** Those that lead to a container's name which no repo declares. */
  deadEnds?: Omit<Forward, "to">[];
  /** Another program stops it when it is idle, and starts it for a request through its proxy, or for any traffic. */
  wakesOn?: "route" | "traffic";
  /** Milliseconds that it may take to start. */
  grace?: number;
  oneShot?: boolean;
  replicas?: number;
  /** Compose's `network_mode`, where that is `service:KEY` or `container:NAME`. */
  sharedNetwork?: string;
  /** Where its Compose `configs:` and `secrets:` appear. Compose copies in those that are no files of the host. */
  injected?: string[];
  /** If it has a fixed one anywhere: for each of its Compose networks, its MAC address there or an empty text. */
  macAddresses?: Record<string, string>;
  /** Switched off in the files, so it counts only if it is found running. */
  dormant?: boolean;
  /** Ready-made checks, as the fields of probe blocks. */
  checks: { fields: Fields; source: Source }[];
}

export interface Inventory {
  hosts: Host[];
  services: Service[];
}

export const hasContainer = (service: Service): boolean => Boolean(service.container ?? service.compose);

/** Whether requests are sent to it, so that it is no job. */
export const serves = ({ ports, routes, proxy }: Service): boolean => Boolean(ports.length || routes.length || proxy);

export const blankService = (name: string, repo: string, source: Source): Service => ({
  name,
  repo,
  source,
  declared: false,
  routes: [],
  ports: [],
  dependsOn: [],
  checks: [],
});

export function findHost(hosts: Host[], name: string): Host | undefined {
  const lower = name.toLowerCase();
  const short = hosts.filter((host) => host.name.toLowerCase().split(".")[0] === lower || host.address === name);
  return hosts.find((host) => host.name.toLowerCase() === lower) ?? (short.length === 1 ? short[0] : undefined);
}
