import type { Service } from "../discovery/inventory.ts";
import { shortImageName } from "../text/images.ts";
import { SECOND } from "../text/units.ts";
import { unique } from "../text/words.ts";
import type { ContainerEvents } from "./container-events.ts";
import type { Inspected, Listed } from "./engine.ts";

/** Docker reports a container's end first, and only once it has cleaned up that this was a stop. */
const STOP_FOLLOWS = 5 * SECOND;

export const HELPER_LABEL = "claude-ops.helper";

export const isSwarmTask = (labels: Record<string, string> | undefined): boolean =>
  Boolean(labels?.["com.docker.swarm.task.id"]);

/** A task of a Swarm stack has the same two names under other labels. */
export function composeLabel(labels: Record<string, string> | undefined, name: string): string | undefined {
  const stack = labels?.["com.docker.stack.namespace"];
  if (stack && name === "project") return stack;
  if (stack && name === "service") return labels["com.docker.swarm.service.name"]?.slice(stack.length + 1);
  return labels?.[`com.docker.compose.${name}`];
}

// A linked container has further names, each with a second slash.
export const nameOf = ({ Names, Id }: Listed): string =>
  Names.find((name) => name.lastIndexOf("/") === 0)?.slice(1) ?? Id.slice(0, 12);

/** What we call a container while another takes its name. */
export const nameWhileReplaced = (name: string, id: string): string => `${name}-replaced-${id.slice(0, 8)}`;
export const usualName = (name: string): string => name.replace(/-replaced-[\da-f]{8}$/, "");

export const revisionOf = ({ Id, State, HostConfig }: Inspected): string =>
  `${Id} ${State.StartedAt} ${HostConfig.Memory}`;

/** The ID or name of the container whose network this one shares. */
export const networkOwnerOf = ({ HostConfig }: { HostConfig?: { NetworkMode?: string } }): string | undefined =>
  /^container:(.+)/.exec(HostConfig?.NetworkMode ?? "")?.[1];

export const findContainer = (listed: Listed[], idOrName: string | undefined): Listed | undefined =>
  listed.find((one) => one.Id === idOrName || nameOf(one) === idOrName);

/** The containers that are this service, replicas included. */
export function containersOf(service: Pick<Service, "container" | "compose">, listed: Listed[]): Listed[] {
  const { compose, container } = service;
  const isOfProject = ({ Labels }: Listed) =>
    compose !== undefined &&
    composeLabel(Labels, "project") === compose.project &&
    composeLabel(Labels, "service") === compose.key &&
    composeLabel(Labels, "oneoff") !== "True";
  // Swarm ignores `container_name`, and keeps the containers of its last few tasks.
  const own = listed.filter((one) => {
    if (isSwarmTask(one.Labels)) return isOfProject(one) && one.State === "running";
    return container ? nameOf(one) === container : isOfProject(one);
  });
  // A watchdog that died may have left the old container beside the new one.
  const isSuperseded = (old: Listed) =>
    own.some((one) => one !== old && nameOf(one) === usualName(nameOf(old)) && one.State !== "created");
  return own.filter((one) => !isSuperseded(one));
}

/**
 * The name under which a project runs, when the repo is mounted under another. A project counts only if nothing else
 * claims it and every one of its containers is one of these services, with the declared image.
 */
export function runningProject(services: Service[], listed: Listed[], claimed: Set<string>): string | undefined {
  const projects = unique(listed.flatMap(({ Labels }) => composeLabel(Labels, "project") ?? []));
  const fits = projects.filter((project) => {
    const members = listed.filter(({ Labels }) => composeLabel(Labels, "project") === project);
    const declared = members.map(({ Labels }) =>
      services.find((s) => s.compose?.key === composeLabel(Labels, "service")),
    );
    const sameImage = (image: string | undefined, i: number) =>
      shortImageName(image) === shortImageName(members[i]?.Image);
    return (
      !claimed.has(project) &&
      declared.every(
        (service, i) =>
          service && (!service.image || sameImage(service.image, i) || members[i]?.Image.startsWith("sha256:")),
      ) &&
      declared.some((service, i) => sameImage(service?.image, i)) &&
      unique(declared).length * 2 > services.filter(({ dormant }) => !dormant).length
    );
  });
  return fits.length === 1 ? fits[0] : undefined;
}

/** Podman sends no event for a stop signal, and reports this until the container has ended. */
export const isStopping = ({ Status, Running }: Inspected["State"]): boolean => Status === "running" && !Running;

/** Whether a person stopped this container, as opposed to a crash or a kill. */
export function stoppedOnPurpose({ State, HostConfig }: Inspected, events: ContainerEvents): boolean {
  if (State.Paused || isStopping(State)) return true;
  if (State.Status === "created") return !State.Error;
  if (!["exited", "removing", "dead"].includes(State.Status) || State.Error || (State.OOMKilled && !events.stopped))
    return false;
  if (events.ownStop && events.ownStop === State.FinishedAt) return false;
  if (events.stopped) return true;
  if (events.askedToStop && Date.now() - (events.died ?? Date.now()) < STOP_FOLLOWS) return true;
  // The event of a crash may still be on its way, and Podman shows a crash loop as a container that has exited.
  if (events.died || Date.now() - Date.parse(State.FinishedAt) < STOP_FOLLOWS) return false;
  // With no events to go by: Docker revives a crash under these policies, and 143 is an obeyed stop signal.
  return State.ExitCode === 143 || ["always", "unless-stopped"].includes(HostConfig.RestartPolicy?.Name ?? "");
}
