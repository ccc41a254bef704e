import type Docker from "dockerode";
import { composeLabel, networkOwnerOf } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import { deadline } from "../../hosts/engine.ts";
import { isInside } from "../../repos/files.ts";
import { dig, textOf } from "../../text/shapes.ts";
import { MINUTE } from "../../text/units.ts";
import type { Helpers } from "./helpers.ts";
import { containerName } from "./service.ts";

/** The names of the changes that are in effect in a container. */
export const CHANGES_LABEL = "claude-ops.changes";
/** The mounts that saved files have taken the place of. */
const COVERED_LABEL = "claude-ops.covered";
/** The name of the image, in a container that runs it by its ID. */
const IMAGE_LABEL = "claude-ops.image";

export type Mount = Pick<Inspected["Mounts"][number], "Type" | "Name" | "Source" | "Destination" | "RW">;

/** All that is needed to make a container. */
export interface ContainerSpec {
  options: Docker.ContainerCreateOptions & {
    name: string;
    Labels: Record<string, string>;
    HostConfig: Docker.HostConfig;
  };
  networks: [name: string, settings: Docker.EndpointSettings][];
}

export const changesIn = (labels: Record<string, string> | undefined): string[] =>
  labels?.[CHANGES_LABEL]?.split(",") ?? [];
export const imageNameOf = ({ Config }: Inspected): string => Config.Labels?.[IMAGE_LABEL] ?? Config.Image;
const coveredIn = (labels: Record<string, string> | undefined): Mount[] => JSON.parse(labels?.[COVERED_LABEL] ?? "[]");

/** The mounts that the operator gave a container, whatever we have put over them. */
export const ownMountsOf = ({ Mounts, Config }: Inspected, helpers: Helpers): Mount[] =>
  [...Mounts.filter(({ Source }) => !helpers.isOurs(Source)), ...coveredIn(Config.Labels)]
    .filter(({ Type }) => Type === "bind" || Type === "volume")
    .sort((a, b) => a.Destination.localeCompare(b.Destination));

export const isAnonymous = ({ Name }: Mount): boolean => /^[\da-f]{64}$/.test(Name ?? "");

const targetOfBind = (bind: string) => bind.split(":")[1]?.replace(/(.)\/+$/, "$1");

/** An anonymous volume is named only in the list of mounts. Left out, it would be replaced by an empty one. */
function storageOf({ HostConfig, Mounts }: Inspected): Pick<Docker.HostConfig, "Binds" | "Mounts"> {
  const volumeAt = (path: string) =>
    Mounts.find(({ Destination, Type }) => Type === "volume" && Destination === path)?.Name;
  const mounts = (HostConfig.Mounts ?? []).map((mount) => ({
    ...mount,
    Source: mount.Source || (volumeAt(mount.Target) ?? ""),
  }));
  const binds = (HostConfig.Binds ?? []).filter((bind) => bind.includes(":"));
  const covered = [...binds.map(targetOfBind), ...mounts.map(({ Target }) => Target)];
  const anonymous = Mounts.filter(({ Type, Destination }) => Type === "volume" && !covered.includes(Destination));
  return {
    Mounts: mounts,
    Binds: [...binds, ...anonymous.map(({ Name, Destination, RW }) => `${Name}:${Destination}:${RW ? "rw" : "ro"}`)],
  };
}

/** Before Docker 28, a generated address is 02:42 and the container's IPv4 address. */
const isDerived = (mac: string, { NetworkSettings }: Inspected) =>
  Object.values(NetworkSettings.Networks ?? {}).some(
    ({ IPAddress = "" }) =>
      mac === ["02", "42", ...IPAddress.split(".").map((part) => Number(part).toString(16).padStart(2, "0"))].join(":"),
  );

/**
 * Docker reports a generated MAC address in the same field as one that was asked for, and one that is derived from an
 * IP address could later be generated for another container. That of the main network is in the container's `Config`.
 */
function macAddressOf(container: Inspected, network: string): string | undefined {
  const { HostConfig, NetworkSettings, State } = container;
  const mac = NetworkSettings.Networks?.[network]?.MacAddress;
  const isMain = [network, NetworkSettings.Networks?.[network]?.NetworkID, "default"].includes(HostConfig.NetworkMode);
  return mac && !isDerived(mac, container) && !(isMain && State.Running) ? mac : undefined;
}

/** A network's name is its key, after the project's name. Or it is another, and then it must be the only such one. */
function declaredMacOf(network: string, networks: string[], declared: Record<string, string>): string | undefined {
  const isKeyOf = (name: string, key: string) => name === key || name.endsWith(`_${key}`);
  const keys = Object.keys(declared);
  const otherKeys = keys.filter((key) => !networks.some((name) => isKeyOf(name, key)));
  const key = keys.find((one) => isKeyOf(network, one)) ?? (otherKeys.length === 1 ? otherKeys[0] : undefined);
  return (key && declared[key]) || undefined;
}

/** A container that does not run may show no MAC address, so the repo is asked first. */
export function keepMacAddresses(spec: ContainerSpec, old: Inspected, declared: Record<string, string> = {}): void {
  const names = spec.networks.map(([name]) => name);
  for (const [name, settings] of spec.networks)
    settings.MacAddress = declaredMacOf(name, names, declared) ?? macAddressOf(old, name) ?? settings.MacAddress;
}

function networksOf(container: Inspected, stopped: Inspected | undefined): ContainerSpec["networks"] {
  // Every replica of a Compose service is made from the same healthy state.
  const isOnlyOne = !composeLabel(container.Config.Labels, "project");
  const networks = Object.entries(container.NetworkSettings.Networks ?? {}).map(
    ([name, endpoint]): ContainerSpec["networks"][number] => {
      const { IPAMConfig, Links, Aliases, DriverOpts, GwPriority } = Object(endpoint);
      const settings = {
        ...{ IPAMConfig, Links, DriverOpts, GwPriority },
        MacAddress: (stopped && macAddressOf(stopped, name)) ?? (isOnlyOne ? macAddressOf(container, name) : undefined),
        Aliases: Aliases?.filter((alias: string) => !container.Id.startsWith(alias)),
      };
      return [name, settings];
    },
  );
  const isMain = (name: string) => Number(name === container.HostConfig.NetworkMode);
  return networks.sort(([a], [b]) => isMain(b) - isMain(a));
}

/** A container like this one. `stopped` is the one that it replaces, inspected after it was stopped. */
export function specOf(container: Inspected, stopped?: Inspected): ContainerSpec {
  const { Config, HostConfig, Id } = container;
  // Podman lists the owner's networks for a container that shares them.
  const networks = networkOwnerOf(container) ? [] : networksOf(container, stopped);
  const mode = HostConfig.NetworkMode ?? "";
  const ownNetwork = !/^(host$|container:)/.test(mode);
  const mac = textOf(dig(Config, "MacAddress"));
  return {
    networks,
    options: {
      ...Config,
      name: containerName(container),
      Labels: { ...Config.Labels },
      // Docker refuses these for a container in another's network, though it reports the image's own.
      ExposedPorts: ownNetwork ? Config.ExposedPorts : undefined,
      Hostname: ownNetwork && !Id.startsWith(Config.Hostname) ? Config.Hostname : undefined,
      MacAddress: mac && !isDerived(mac, container) ? mac : undefined,
      HostConfig: {
        ...HostConfig,
        ...storageOf(container),
        // A network that was made again has its old name and a new ID.
        NetworkMode: /^[\da-f]{64}$/.test(mode) ? networks[0]?.[0] : mode,
      },
    },
  };
}

/** The image by its name if that still means the same image. An upgrade is not ours to make. */
export async function sameImage(api: Docker, { Config, Image }: Inspected): Promise<string> {
  const tagged = await api
    .getImage(Config.Image)
    .inspect()
    .catch(() => undefined);
  return tagged?.Id === Image ? Config.Image : Image;
}

/** Marks a container as changed by us. An updater leaves an image ID alone, and Compose replaces a container with no hash. */
export function markChanged(
  { options }: ContainerSpec,
  current: Inspected,
  change: string,
  image: { id: string; name: string },
): void {
  options.Image = image.id;
  options.Labels[IMAGE_LABEL] = image.name;
  options.Labels[CHANGES_LABEL] = [...changesIn(current.Config.Labels), change].join();
  if (composeLabel(options.Labels, "project")) options.Labels["com.docker.compose.config-hash"] = "";
}

function unmount({ options: { HostConfig } }: ContainerSpec, path: string): void {
  HostConfig.Binds = HostConfig.Binds?.filter((bind) => targetOfBind(bind) !== path);
  HostConfig.Mounts = HostConfig.Mounts?.filter(({ Target }) => Target !== path);
}

export function mountAs(spec: ContainerSpec, { Type, Name, Source, Destination, RW }: Mount): void {
  unmount(spec, Destination);
  const type = Type === "volume" ? "volume" : "bind";
  spec.options.HostConfig.Mounts?.push({ Type: type, Source: Name ?? Source, Target: Destination, ReadOnly: !RW });
}

/** Mounts a saved file or folder at `path`, and notes the operator's mount that it takes the place of, if any. */
export function overlay(spec: ContainerSpec, path: string, hostPath: string, mounts: Mount[]): void {
  const within = mounts.findLast(({ Destination }) => isInside(Destination, path));
  const covered = coveredIn(spec.options.Labels).filter(({ Destination }) => Destination !== path);
  if (within?.Destination === path) spec.options.Labels[COVERED_LABEL] = JSON.stringify([...covered, within]);
  mountAs(spec, { Type: "bind", Source: hostPath, Destination: path, RW: within?.RW ?? false });
}

export function removeOverlays(spec: ContainerSpec, helpers: Helpers): void {
  const { HostConfig } = spec.options;
  HostConfig.Mounts = HostConfig.Mounts?.filter(({ Source }) => !helpers.isOurs(Source));
  // Podman reports every mount as a bind.
  HostConfig.Binds = HostConfig.Binds?.filter((bind) => !helpers.isOurs(bind));
  for (const mount of coveredIn(spec.options.Labels)) mountAs(spec, mount);
  Reflect.deleteProperty(spec.options.Labels, COVERED_LABEL);
}

/** Before API 1.44 an engine takes only one network at creation. Before 1.54 it ignores a MAC address given later. */
export async function createContainer(api: Docker, { options, networks }: ContainerSpec): Promise<Docker.Container> {
  const minor = Number(String(Object(api.modem).version).split(".")[1]);
  const atOnce = minor >= 44 ? networks.length : 1;
  const NetworkingConfig = { EndpointsConfig: Object.fromEntries(networks.slice(0, atOnce)) };
  const container = await api.createContainer({ ...options, NetworkingConfig, ...deadline(MINUTE) });
  for (const [name, EndpointConfig] of networks.slice(atOnce))
    await api.getNetwork(name).connect({ Container: container.id, EndpointConfig });
  return container;
}
