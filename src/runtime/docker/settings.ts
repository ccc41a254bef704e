import type Docker from "dockerode";
import type { Inspected } from "../../hosts/engine.ts";
import { dig, fieldsOf, itemsOf, textsOf } from "../../text/shapes.ts";
import { formatMemory } from "../../text/units.ts";
import { clip, shellWords } from "../../text/words.ts";
import type { Mount } from "./container-spec.ts";
import { isAnonymous } from "./container-spec.ts";
import { environmentOf } from "./service.ts";

/** A container's settings, each under a name for a person, such as `environment DB_HOST` or `port 8080`. */
export type ContainerSettings = Record<string, string>;

/** Kinds whose values may hold a secret. */
const PRIVATE = /^(environment|label|command|entrypoint|health check)\b/;
const OWN_LABELS = /^(com\.docker\.compose|claude-ops|desktop\.docker)\./;

export const isPrivate = (name: string): boolean => PRIVATE.test(name);

const prefixed = (prefix: string, entries: [string, string][]) =>
  Object.fromEntries(entries.map(([name, value]) => [`${prefix} ${name}`, value]));
const flags = (prefix: string, names: unknown) =>
  prefixed(
    prefix,
    textsOf(names).map((name) => [name, "set"]),
  );
const withValues = (settings: Record<string, string | undefined | false | 0>): ContainerSettings =>
  Object.fromEntries(Object.entries(settings).flatMap(([name, value]) => (value ? [[name, value]] : [])));

/** Those that an image gives a default for. */
function inheritedOf(Config: Inspected["Config"]): ContainerSettings {
  // Podman adds this variable, and it is another in each new container.
  const isOwn = ([name, value]: [string, string]) => name !== "HOSTNAME" || value !== Config.Hostname;
  return {
    ...prefixed("environment", Object.entries(environmentOf({ Config })).filter(isOwn)),
    ...prefixed(
      "label",
      Object.entries(Config.Labels ?? {}).filter(([name]) => !OWN_LABELS.test(name)),
    ),
    ...withValues({
      command: shellWords(textsOf(Config.Cmd)),
      entrypoint: shellWords(textsOf(Config.Entrypoint)),
      user: Config.User,
      "working directory": Config.WorkingDir,
      "health check": shellWords(textsOf(Config.Healthcheck?.Test)),
    }),
  };
}

function limitsOf({ HostConfig }: Inspected): ContainerSettings {
  const { Memory, NanoCpus, CpuQuota, PidsLimit, ShmSize, Ulimits, ExtraHosts, Dns, Tmpfs, Sysctls } = HostConfig;
  const listed = (value: object | undefined) => value && Object.keys(value).length && JSON.stringify(value);
  return withValues({
    "memory limit": Memory && formatMemory(Memory),
    "CPU limit": (NanoCpus || CpuQuota) && String(NanoCpus ? NanoCpus / 1e9 : (CpuQuota ?? 0) / 1e5),
    "process limit": PidsLimit && String(PidsLimit),
    "shared memory": ShmSize && formatMemory(ShmSize),
    ulimits: listed(Ulimits?.toSorted((a, b) => String(a.Name).localeCompare(String(b.Name)))),
    tmpfs: listed(Tmpfs),
    sysctls: listed(Sysctls),
    "extra hosts": textsOf(ExtraHosts).sort().join(", "),
    "DNS servers": textsOf(Dns).join(", "),
  });
}

function accessOf(container: Inspected, mounts: Mount[]): ContainerSettings {
  const { HostConfig, NetworkSettings } = container;
  const ports = Object.entries(fieldsOf(HostConfig.PortBindings)).flatMap(([target, bindings]) =>
    itemsOf(bindings).map((binding) =>
      [dig(binding, "HostIp"), dig(binding, "HostPort"), target].filter(Boolean).join(":"),
    ),
  );
  const sourceOf = (mount: Mount) =>
    `${isAnonymous(mount) ? "an anonymous volume" : (mount.Name ?? mount.Source)}${mount.RW ? "" : " (read-only)"}`;
  const shared = (["PidMode", "IpcMode", "NetworkMode", "UsernsMode"] as const).filter(
    (mode) => HostConfig[mode] === "host",
  );
  return {
    ...flags("port", ports),
    ...prefixed(
      "mount",
      mounts.map((mount) => [mount.Destination, sourceOf(mount)]),
    ),
    ...flags("network", Object.keys(NetworkSettings.Networks ?? {})),
    ...flags("privilege", [
      ...(HostConfig.Privileged ? ["privileged"] : []),
      ...shared.map((mode) => `${mode} host`),
      ...textsOf(HostConfig.CapAdd),
      ...textsOf(HostConfig.GroupAdd).map((group) => `group ${group}`),
      ...itemsOf(HostConfig.Devices).map((device) => `device ${dig(device, "PathOnHost")}`),
    ]),
    ...flags("restriction", [
      ...(HostConfig.ReadonlyRootfs ? ["read-only root"] : []),
      ...textsOf(HostConfig.CapDrop).map((name) => `drop ${name}`),
    ]),
    ...flags(
      "security option",
      textsOf(HostConfig.SecurityOpt).map((option) => clip(option, 60)),
    ),
  };
}

/** `own` names those that the operator chose, as opposed to those that came with the image. */
export function settingsOf(container: Inspected, mounts: Mount[], image: Docker.ImageInspectInfo | undefined) {
  const values = { ...inheritedOf(container.Config), ...limitsOf(container), ...accessOf(container, mounts) };
  const defaults = image?.Config ? inheritedOf(image.Config as Inspected["Config"]) : {};
  return { values, own: Object.keys(values).filter((name) => values[name] !== defaults[name]) };
}
