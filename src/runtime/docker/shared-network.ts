// Containers that live in another's network, as behind a VPN container. Here they are its guests.

import type { Service } from "../../discovery/inventory.ts";
import { containersOf, findContainer, nameOf, networkOwnerOf } from "../../hosts/containers.ts";
import type { Engine, Inspected, Listed } from "../../hosts/engine.ts";
import type { RuntimeFact } from "../facts.ts";
import { unlessMissing } from "./answers.ts";
import type { DockerHost, DockerService } from "./service.ts";
import { containerName } from "./service.ts";

/** The guests of the container that has one of these IDs or names. */
export async function guestsOf(engine: Engine, owner: string[]): Promise<Listed[]> {
  // Podman's listing says "host" of every container, or nothing.
  const candidates = (await engine.list()).filter(
    (one) => networkOwnerOf(one) || (one.HostConfig?.NetworkMode ?? "host") === "host",
  );
  const details = await Promise.all(candidates.map((one) => unlessMissing(engine.inspect(one))));
  return candidates.filter((_, i) => owner.includes((details[i] && networkOwnerOf(details[i])) ?? ""));
}

/** The guests of a service's containers, and a fact for each that no repo declares. */
export async function guestsOfService({ engine, scope }: DockerService, containers: Inspected[]) {
  const guests = await guestsOf(
    engine,
    containers.flatMap((one) => [one.Id, containerName(one)]),
  );
  const declared = [...scope.plan.services.values()]
    .flatMap((service) => containersOf(service, guests))
    .filter((one) => !scope.isOwnContainer(one.Id) && !scope.isOwnContainer(nameOf(one)));
  const facts = guests
    .filter((guest) => !declared.includes(guest))
    .map((guest): RuntimeFact => ({ type: "undeclared_guest", name: nameOf(guest) }));
  return { declared, facts };
}

function declaredOwner({ sharedNetwork = "", compose }: Service, listed: Listed[]): Listed | undefined {
  const [kind, name = ""] = sharedNetwork.split(":");
  if (kind === "container") return findContainer(listed, name);
  return compose && containersOf({ compose: { ...compose, key: name } }, listed)[0];
}

/** The owner of a guest's network. If the one that it names is gone, that is the container which has taken its place. */
export async function findOwner(docker: DockerHost | DockerService, guest: Pick<Inspected, "Id" | "HostConfig">) {
  const listed = await docker.engine.list();
  return (
    findContainer(listed, networkOwnerOf(guest)) ??
    ("service" in docker ? declaredOwner(docker.service, listed) : undefined) ??
    findContainer(listed, (await docker.engine.events(guest.Id)).networkOwner)
  );
}

/** Docker would stop a guest, and then fail to start it. */
export async function runningOwnerOf(docker: DockerHost | DockerService, guest: Pick<Inspected, "Id" | "HostConfig">) {
  const owner = await findOwner(docker, guest);
  if (!owner) throw new Error("the container whose network it shares is gone, so bring that back first");
  if (owner.State !== "running") throw new Error(`it shares the network of ${nameOf(owner)}, so start that first`);
  return owner;
}
