import { posix } from "node:path";
import type { MountedPaths } from "../../files.ts";
import type { Touch } from "../../runtime.ts";
import type { FileEdit } from "../../steps.ts";
import { databaseKindOf } from "../databases.ts";
import { factsOf } from "../healthy-state.ts";
import type { DockerService } from "../service.ts";
import { isSteady } from "../service.ts";
import { copyOf, tryOnCopy } from "./on-copy.ts";
import { fileSystemSince, findPlace, gitHistoryOf, usersOf } from "./place.ts";
import { countOwners, surveyFiles } from "./survey.ts";

export async function locate(target: DockerService, given: string[]): Promise<MountedPaths> {
  const place = await findPlace(target, given);
  const { container, paths } = place;
  const { Name, Source, Destination } = place.mount;
  const touchOf = ({ verb, path }: FileEdit): Touch => ({
    part: verb === "own" || verb === "chmod" ? "owner" : "content",
    name: `${target.host}:${posix.join(Source, posix.relative(Destination, path))}`,
  });
  return {
    mount: { Name, Source, Destination },
    paths,
    isRunningDatabase: Boolean(databaseKindOf(container)) && isSteady(container),
    survey: (some, allowed) => surveyFiles(target, { ...place, paths: some }, allowed),
    countOwners: (path, owner) => countOwners(target, place, path, owner),
    ownerIn: (healthy) => healthy && factsOf(healthy).mounts[Destination],
    tryOnCopy: (argv, signal) => tryOnCopy(target, place, argv, signal),
    copyOf: (n) => copyOf(target, n),
    touchesOf: (edits) => edits.map(touchOf),
    users: () => usersOf(target, place),
    fileSystemSince: (healthy) => fileSystemSince(target, place, healthy),
    gitHistory: () => gitHistoryOf(target, place),
  };
}
