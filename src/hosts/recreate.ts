import type Docker from "dockerode";
import { MINUTE } from "../text/units.ts";
import { deadline, type Inspected } from "./engine.ts";

/** Replaces a container with one made from its own settings. If that fails, the old one is put back. */
export async function recreate(api: Docker, old: Inspected): Promise<void> {
  const { Config, HostConfig, Id } = old;
  if (HostConfig.AutoRemove)
    throw new Error("it was started with --rm, so stopping it would delete its anonymous volumes");
  const name = old.Name.slice(1);
  // An anonymous volume is named only in the list of mounts; left out, it would be replaced by an empty one.
  const volumeAt = (path: string) =>
    old.Mounts.find(({ Destination, Type }) => Type === "volume" && Destination === path)?.Name;
  const mounts = (HostConfig.Mounts ?? []).map((mount) => ({
    ...mount,
    Source: mount.Source || (volumeAt(mount.Target) ?? ""),
  }));
  const binds = (HostConfig.Binds ?? []).filter((bind) => bind.includes(":"));
  const covered = [
    ...binds.map((bind) => bind.split(":")[1]?.replace(/(.)\/+$/, "$1")),
    ...mounts.map(({ Target }) => Target),
  ];
  const anonymous = old.Mounts.filter(({ Type, Destination }) => Type === "volume" && !covered.includes(Destination));
  const networks = Object.entries(old.NetworkSettings.Networks ?? {}).map(([network, endpoint]) => {
    const { IPAMConfig, Links, Aliases, MacAddress, DriverOpts, GwPriority } = Object(endpoint);
    return {
      network,
      settings: {
        IPAMConfig,
        Links,
        MacAddress,
        DriverOpts,
        GwPriority,
        Aliases: Aliases?.filter((alias: string) => !Id.startsWith(alias)),
      },
    };
  });
  const first = networks.find(({ network }) => network === HostConfig.NetworkMode) ?? networks[0];
  // The tag may have moved on since; an upgrade is not ours to make.
  const tagged = await api
    .getImage(Config.Image)
    .inspect()
    .catch(() => undefined);
  const ownNetwork = !/^(host$|container:)/.test(HostConfig.NetworkMode ?? "");
  const previous = api.getContainer(Id);
  let next: Docker.Container | undefined;
  await previous.rename({ name: `${name}-replaced-${Id.slice(0, 8)}` });
  try {
    next = await api.createContainer({
      ...Config,
      name,
      // Docker refuses these for a container in another's network, though it reports the image's own.
      ExposedPorts: ownNetwork ? Config.ExposedPorts : undefined,
      Image: tagged?.Id === old.Image ? Config.Image : old.Image,
      Hostname: ownNetwork && !Id.startsWith(Config.Hostname) ? Config.Hostname : undefined,
      HostConfig: {
        ...HostConfig,
        Mounts: mounts,
        Binds: [
          ...binds,
          ...anonymous.map(({ Name, Destination, RW }) => `${Name}:${Destination}:${RW ? "rw" : "ro"}`),
        ],
      },
      NetworkingConfig: first && { EndpointsConfig: { [first.network]: first.settings } },
    });
    // The old one must let go of its addresses first.
    if (old.State.Running || old.State.Restarting) await previous.stop(deadline(3 * MINUTE));
    for (const { network, settings } of networks.filter((other) => other !== first)) {
      await api.getNetwork(network).connect({ Container: next.id, EndpointConfig: settings });
    }
    await next.start(deadline(MINUTE));
  } catch (error) {
    await next?.remove({ force: true }).catch(() => {});
    await previous.rename({ name });
    if (old.State.Running) await previous.start().catch(() => {});
    throw error;
  }
  await previous.remove({ v: false });
}
