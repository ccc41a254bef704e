// Which container a proxy reaches at an address and a port.
import { isIP } from "node:net";
import { findHost, type Host } from "../inventory.ts";
import type { Found, Scan } from "../scan.ts";

/** The proxy's own machine, as seen from it or from a container on it. */
const OWN_MACHINE = /^(localhost|127\.0\.0\.1|::1|host\.(docker|containers)\.internal|172\.17\.0\.1|)$/;

export const isOwnMachine = (address: string): boolean => OWN_MACHINE.test(address);

export interface Publishers {
  services: Found[];
  /** No file says that they run on the machine with that address. */
  isGuess: boolean;
}

function hostsOf({ ansibleHosts, repo }: Scan): Host[] {
  const hosts = new Map(ansibleHosts.map(({ host }) => [host.name, host]));
  for (const { name, address, source } of repo.manifest?.hosts ?? []) {
    const reachedAt = address ?? hosts.get(name)?.address ?? name;
    hosts.set(name, { name, address: reachedAt, port: 22, repo: repo.name, source, declared: true });
  }
  return [...hosts.values()];
}

/** The manifest is laid over the services later, and may say where one runs. */
function placeOf({ repo, corrections }: Scan, { container, key, group, host, server }: Found): string | undefined {
  const names = [container, key, `${group}-${key}`];
  const row = repo.manifest?.services.find((one) => names.includes(one.container ?? one.name));
  return host ?? row?.host ?? server?.name ?? corrections.host;
}

function onOtherMachine(scan: Scan, all: Found[], address: string, port: number): Publishers {
  const hosts = hostsOf(scan);
  const bindOf = ({ ports }: Found) => ports.find(({ published }) => published === port)?.bind;
  const hostOf = (service: Found) => findHost(hosts, placeOf(scan, service) ?? "");
  const target = findHost(hosts, address);
  const open = all.filter((service) => !bindOf(service) || (!isIP(address) && !bindOf(service)?.startsWith("127.")));
  const bound = all.filter((service) => bindOf(service) === address);
  const there = bound.length ? bound : open.filter((service) => target && hostOf(service) === target);
  if (there.length || !(target || isIP(address))) return { services: there, isGuess: false };
  const mayBeThere = (host: Host | undefined) => !host || (!target && !isIP(host.address));
  return { services: open.filter((service) => mayBeThere(hostOf(service))), isGuess: true };
}

export function publishersAt(scan: Scan, address: string, port: number, proxy: Found | undefined): Publishers {
  const all = scan.marked(`:${port}`).filter(({ dormant }) => !dormant);
  if (isOwnMachine(address)) {
    const beside = all.filter(({ host }) => proxy && host === proxy.host);
    return { services: beside.length ? beside : all, isGuess: false };
  }
  const others = all.filter((service) => service !== proxy);
  return others.length ? onOtherMachine(scan, others, address, port) : { services: [], isGuess: false };
}
