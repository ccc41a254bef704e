import { z } from "zod";
import type { RuntimeFact } from "../runtime/facts.ts";
import type { HealthyState } from "../runtime/runtime.ts";
import type { FileEdit, FilesStep } from "../runtime/steps.ts";
import { count } from "../text/words.ts";
import type { Located } from "./file-steps.ts";
import { fileSteps, path, planOnFiles } from "./file-steps.ts";
import { mayRepairContainer, withDocker } from "./reach.ts";
import { defineRepair, why } from "./repair.ts";

const BYTES_PER_ENTRY = 100;

async function propose(place: Located, named: string | undefined, healthy: HealthyState | undefined) {
  const { mount } = place;
  const [target = mount.Destination] = place.paths;
  const recorded = place.ownerIn(healthy);
  const owner = named ?? recorded?.owner;
  if (!owner) throw new Error(`no earlier owner of ${mount.Destination} is known, so give "owner"`);
  const found = await place.countOwners(target, owner);
  if (found.oddlyNamed) throw new Error(`${target} holds a name with a line break, so its owners cannot be recorded`);
  const hasOtherMode = recorded && target === mount.Destination && (recorded.mode ^ found.mode) & 0o777;
  const mode = hasOtherMode ? (recorded.mode & 0o7777).toString(8) : undefined;
  if (!found.foreign && !mode) throw new Error(`everything in ${target} belongs to ${owner} already`);
  const edits: FileEdit[] = [{ verb: "own", path: target, value: owner }];
  if (mode) edits.push({ verb: "chmod", path: target, value: mode });
  const owners: RuntimeFact = {
    type: "owners",
    path: target,
    mount: mount.Destination,
    owner,
    recorded: recorded?.owner,
    isMountEmpty: !found.inMount,
    entries: found.foreign,
    privileged: found.privileged,
    linked: found.linked,
  };
  return {
    summary: `give ${target} of ${place.owner} to ${owner}${mode ? `, with mode ${mode}` : ""}`,
    effect: `${count(found.foreign, "file or folder", "files and folders")} in ${mount.Name ?? mount.Source} get a new owner. The old ones are recorded.`,
    effectVaries: true,
    facts: [owners, await place.fileSystemSince(healthy), await place.users(), ...(await place.gitHistory())],
    keeps: found.foreign * BYTES_PER_ENTRY,
    step: { type: "files", mount, edits, stops: false } satisfies FilesStep,
  };
}

export const fixOwnership = defineRepair({
  name: "fix_ownership",
  description:
    "Give a writable mount, or a path in it, back to the owner (and the mount to the mode) that it had when last healthy, and start the service if it is down. Any other owner asks the operator.",
  tier: 2,
  charge: "other",
  input: {
    service: z.string(),
    path,
    owner: z
      .string()
      .regex(/^\d{1,10}:\d{1,10}$/)
      .optional()
      .describe("uid:gid. Default: the recorded one"),
    why,
  },
  worksOn: mayRepairContainer,
  brief: () => "fix_ownership",
  deniedWith: withDocker("fix_ownership"),
  plan: (input, context) =>
    planOnFiles<FilesStep>({ service: input.service, paths: [input.path] }, context, (place) =>
      propose(place, input.owner, context.histories.of(place.service).healthy),
    ),
  ...fileSteps,
});
