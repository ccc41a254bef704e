import { posix } from "node:path";
import { z } from "zod";
import type { Fact } from "../changes/policy.ts";
import type { HealthyState } from "../runtime/runtime.ts";
import type { FileEdit, FilesStep } from "../runtime/steps.ts";
import { count, listOf, unique } from "../text/words.ts";
import { changedOwners } from "./changed-owners.ts";
import type { Located } from "./file-steps.ts";
import { fileSteps, path, planOnFiles } from "./file-steps.ts";
import { mayRepairContainer, withDocker } from "./reach.ts";
import { defineRepair, why } from "./repair.ts";

const BYTES_PER_ENTRY = 100;

/** With more, the mount has too many owners for one repair. */
const MAX_EDITS = 500;

/** Those that put back what has changed. Nothing, if the owners of the healthy state are not known. */
async function provenEdits(place: Located, target: string, healthy: HealthyState | undefined) {
  const { Destination } = place.mount;
  const trees = await place.treesSince(healthy);
  const changes = trees && changedOwners(trees.before, trees.now, posix.relative(Destination, target));
  return changes?.map(({ path, from, to, withContents }) => ({
    to,
    edit: { verb: withContents ? "reown" : "reown-one", path: posix.join(Destination, path), value: `${from} ${to}` },
  })) satisfies { edit: FileEdit; to: string }[] | undefined;
}

async function chooseEdits(place: Located, target: string, named: string | undefined, healthy?: HealthyState) {
  const proven = await provenEdits(place, target, healthy);
  const owners = unique(proven?.map(({ to }) => to) ?? []);
  if (proven && (!named || (owners.length === 1 && owners[0] === named))) {
    if (proven.length > MAX_EDITS)
      throw new Error(`the owners have changed in ${proven.length} places; name one folder`);
    return { isProven: true, owners, edits: proven.map(({ edit }): FileEdit => edit) };
  }
  const owner = named ?? place.ownerIn(healthy)?.owner;
  if (!owner) throw new Error(`no earlier owner of ${place.mount.Destination} is known, so give "owner"`);
  return { isProven: false, owners: [owner], edits: [{ verb: "own", path: target, value: owner } satisfies FileEdit] };
}

async function propose(place: Located, named: string | undefined, healthy: HealthyState | undefined) {
  const { mount } = place;
  const [target = mount.Destination] = place.paths;
  const { edits, owners, isProven } = await chooseEdits(place, target, named, healthy);
  const { entries, privileged, linked, checkouts, ...found } = await place.countOwners(edits);
  if (found.oddlyNamed) throw new Error(`${target} holds a name with a line break, so its owners cannot be recorded`);
  const recorded = place.ownerIn(healthy);
  const hasOtherMode = recorded && target === mount.Destination && (recorded.mode ^ found.mode) & 0o777;
  const mode = hasOtherMode ? (recorded.mode & 0o7777).toString(8) : undefined;
  if (!entries && !mode && !isProven) throw new Error(`everything in ${target} belongs to ${owners[0]} already`);
  if (!entries && !mode)
    throw new Error(`no owner in ${target} is known to have changed since it was healthy. Give "owner" to ask for one`);
  const facts: Fact[] = [
    {
      type: "owners",
      ...{ path: target, mount: mount.Destination, owners, isProven, entries, privileged, linked },
      isMountEmpty: !found.inMount,
    },
    await place.fileSystemSince(healthy),
    await place.users(),
    ...(place.inRepo ?? (checkouts ? [{ type: "other_checkout" as const, path: target }] : [])),
  ];
  const to = owners.length > 1 ? `its earlier owners, ${listOf(owners, 5)}` : owners[0];
  const withMode = mode ? `, with mode ${mode}` : "";
  const chmod: FileEdit[] = mode ? [{ verb: "chmod", path: target, value: mode }] : [];
  return {
    summary: entries
      ? `give ${target} of ${place.owner} to ${to}${withMode}`
      : `give ${target} of ${place.owner} its mode ${mode} back`,
    effect: `${count(entries, "file or folder", "files and folders")} in ${mount.Name ?? mount.Source} get a new owner. The old ones are recorded.`,
    effectVaries: true,
    facts,
    keeps: entries * BYTES_PER_ENTRY,
    step: { type: "files", mount, edits: [...edits, ...chmod], stops: false } satisfies FilesStep,
  };
}

export const fixOwnership = defineRepair({
  name: "fix_ownership",
  description:
    "In a writable mount, or a path in it, put back the owners that have changed since the service was last healthy, and the mount's mode. It starts the service if it is down. Any other owner asks the operator.",
  tier: 2,
  charge: "other",
  input: {
    service: z.string(),
    path,
    owner: z
      .string()
      .regex(/^\d{1,10}:\d{1,10}$/)
      .optional()
      .describe("uid:gid, to give everything at that path to one owner. Default: the recorded owners"),
    why,
  },
  worksOn: mayRepairContainer,
  brief: () => "fix_ownership (puts back owners, and a mount's mode, that have changed)",
  deniedWith: withDocker("fix_ownership"),
  plan: (input, context) =>
    planOnFiles<FilesStep>({ service: input.service, paths: [input.path] }, context, (place) =>
      propose(place, input.owner, context.histories.of(place.service).healthy),
    ),
  ...fileSteps,
});
