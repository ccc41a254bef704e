import type { ContainerEvents } from "../../hosts/container-events.ts";
import { composeLabel } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import type { Fields } from "../../text/shapes.ts";
import { formatMemory, rfc3339 } from "../../text/units.ts";
import { oneLine } from "../../text/words.ts";
import { imageOf } from "./healthy-state.ts";
import type { DockerService } from "./service.ts";
import { containerName } from "./service.ts";

function memoryStory({ State, HostConfig }: Inspected, { outOfMemory }: ContainerEvents): string | undefined {
  if (!State.OOMKilled && !outOfMemory) return undefined;
  const when = outOfMemory ? `, last at ${rfc3339(outOfMemory)}` : "";
  const limit = HostConfig.Memory
    ? `It reached its limit of ${formatMemory(HostConfig.Memory)}`
    : "It has no limit, so the host ran out";
  return `The kernel killed it for lack of memory${when}. ${limit}.`;
}

/** What a model needs of `docker inspect`, at a tenth of its size. */
export async function describeContainer({ engine }: DockerService, container: Inspected): Promise<Fields> {
  const { State, Config, HostConfig, Mounts, NetworkSettings, RestartCount } = container;
  const { facts } = await imageOf(await engine.api(), container);
  const health = State.Health && {
    status: State.Health.Status,
    last: State.Health.Log?.slice(-2).map(({ Output }) => oneLine(Output)),
  };
  const networks = Object.entries(NetworkSettings.Networks ?? {});
  return {
    name: containerName(container),
    image: facts.name,
    image_id: facts.id.replace("sha256:", "").slice(0, 12),
    image_created: facts.created,
    image_version: facts.version,
    created: container.Created,
    state: Object.fromEntries(Object.entries({ ...State, Health: health }).filter(([, value]) => value)),
    out_of_memory: memoryStory(container, await engine.events(container.Id)),
    restart_count: RestartCount,
    restart_policy: HostConfig.RestartPolicy?.Name,
    command: [Config.Entrypoint ?? [], Config.Cmd ?? []].flat(),
    user: Config.User || "root",
    environment: Config.Env,
    memory_limit: HostConfig.Memory ? formatMemory(HostConfig.Memory) : "none",
    ports: HostConfig.PortBindings,
    mounts: Mounts.map(({ Source, Destination, RW, Name }) => `${Name ?? Source}:${Destination}${RW ? "" : ":ro"}`),
    networks: Object.fromEntries(
      networks.map(([name, { IPAddress, GlobalIPv6Address }]) => [
        name,
        [IPAddress, GlobalIPv6Address].filter(Boolean).join(" ") || "no address",
      ]),
    ),
    compose_folder: composeLabel(Config.Labels, "project.working_dir"),
  };
}
