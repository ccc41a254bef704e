// Every stop and start of a container. A container gets a new network at each start, and its guests keep the old one
// until they start again too.
import type { Inspected, Listed } from "../../hosts/engine.ts";
import { deadline } from "../../hosts/engine.ts";
import { MINUTE } from "../../text/units.ts";
import { unlessDone, unlessMissing } from "./answers.ts";
import type { DockerHost, DockerService } from "./service.ts";
import { containerName, containersNow, isSteady, isUp } from "./service.ts";
import { guestsOf, guestsOfService } from "./shared-network.ts";

/** A container may take its whole grace period to stop. */
const PATIENCE = 3 * MINUTE;

/** Gives the container as it is afterwards. */
export async function stopContainer({ engine }: DockerHost, id: string): Promise<Inspected> {
  const container = (await engine.api()).getContainer(id);
  const wasRunning = await unlessDone(container.stop(deadline(PATIENCE)).then(() => true));
  const stopped = await container.inspect(deadline());
  if (wasRunning) (await engine.events(id)).ownStop = stopped.State.FinishedAt;
  return stopped;
}

/** A service's own work leaves alone a guest that no repo declares. A replacement is refused if there is one. */
async function guestsToRestart(docker: DockerHost | DockerService, owner: Inspected): Promise<Listed[]> {
  if ("service" in docker) return (await guestsOfService(docker, [owner])).declared;
  return guestsOf(docker.engine, [owner.Id, containerName(owner)]);
}

/** Restarts the guests that are still in the network of an earlier start. */
export async function reconnectGuests(docker: DockerHost | DockerService, ownerId: string): Promise<void> {
  const api = await docker.engine.api();
  const inspect = (id: string) => unlessMissing(api.getContainer(id).inspect(deadline()));
  docker.engine.forget();
  const owner = await inspect(ownerId);
  // Docker would stop a guest, and then fail to start it.
  if (!owner || !isUp(owner)) return;
  for (const { Id } of await guestsToRestart(docker, owner)) {
    const guest = await inspect(Id);
    if (guest && isUp(guest) && Date.parse(guest.State.StartedAt) < Date.parse(owner.State.StartedAt))
      await api.getContainer(Id).restart(deadline(PATIENCE));
  }
}

/** Some socket proxies allow only `restart`, which also starts a container that is stopped. */
export async function startContainer(
  docker: DockerHost | DockerService,
  id: string,
  verb: "start" | "restart" | "unpause",
): Promise<void> {
  const container = (await docker.engine.api()).getContainer(id);
  await container[verb](deadline(PATIENCE)).finally(() => docker.engine.forget());
  await reconnectGuests(docker, id);
}

/** Docker may wait a minute before its own next try. If the service cannot start, its probes will say so. */
export async function startIfDown(target: DockerService): Promise<void> {
  const starts = (await containersNow(target)).map((one) =>
    isSteady(one) ? reconnectGuests(target, one.Id) : startContainer(target, one.Id, "restart"),
  );
  await Promise.allSettled(starts);
}

/** Stops a service for some work, and starts it and its guests again, however the work ends. */
export async function whileStopped<T>(target: DockerService, work: () => Promise<T>): Promise<T> {
  try {
    for (const { Id } of await containersNow(target)) await stopContainer(target, Id);
    return await work();
  } finally {
    await startIfDown(target);
  }
}

/** As `whileStopped`, for work that is no reason to start a service which is not running. */
export async function whileNotRunning<T>(target: DockerService, work: () => Promise<T>): Promise<T> {
  const runs = (await containersNow(target)).some(({ State }) => State.Running);
  return runs ? whileStopped(target, work) : work();
}
