import { posix } from "node:path";
import { z } from "zod";
import { LOCAL } from "../discovery/inventory.ts";
import { classify } from "../gate/commands/classify.ts";
import { IN_CONTAINER } from "../gate/commands/judge.ts";
import { MalformedCall } from "../gate/gate.ts";
import { repairModeOf } from "../plan/repair-modes.ts";
import { hostSubject } from "../probes/probe.ts";
import type { Repair, Runtime } from "../runtime/runtime.ts";
import { canRepair, prepareRepair, refused, why } from "./repair-rule.ts";
import type { ToolContext } from "./tool.ts";
import { defineTool } from "./tool.ts";

const service = z.string();
const path = z.string().max(1000).describe("In the container");
const paths = z.array(path).min(1).max(20);

function plain(given: string): string {
  if (!given.startsWith("/") || /[*\n\0]/.test(given))
    throw new MalformedCall(`"${given}" is not an absolute path; there are no globs`);
  return posix.resolve(given);
}

function prepareOnFiles(
  kind: string,
  input: { service: string; why: string },
  context: ToolContext,
  plan: (runtime: Runtime, name: string) => Promise<Repair>,
) {
  // To plan one takes a helper container, which neither of these may make.
  if (context.config.dryRun) throw new Error(`this is a dry run. It would have tried ${kind} on ${input.service}`);
  if (context.caller.tier < 2) throw new Error(`${kind} needs Tier 2`);
  return prepareRepair(
    {
      kind,
      tier: 2,
      charge: "other",
      service: input.service,
      why: input.why,
      plan: (found) => plan(context.runtimes.require(found), found.name),
    },
    context,
  );
}

const fixOwnership = defineTool({
  name: "fix_ownership",
  description:
    "Give a writable mount, or a path in it, back to the owner (and the mount to the mode) that it had when last healthy, and start the service if it is down. Any other owner asks the operator.",
  tier: 2,
  useful: canRepair,
  input: {
    service,
    path,
    owner: z
      .string()
      .regex(/^\d{1,10}:\d{1,10}$/)
      .optional()
      .describe("uid:gid. Default: the recorded one"),
    why,
  },
  prepare: (input, context) =>
    prepareOnFiles("fix_ownership", input, context, (runtime, name) =>
      runtime.fixOwnership(plain(input.path), input.owner, context.histories.of(name)),
    ),
});

const clearFiles = defineTool({
  name: "clear_files",
  description:
    "In one writable mount: move aside stale lock, PID and socket files and temporary files, empty a cache or temp folder, or empty a log file but for its end. It stops the service for a lock, and starts it if it is down. Code checks what each file is, and keeps a copy on another volume; what may be data asks the operator.",
  tier: 2,
  useful: canRepair,
  input: { service, paths, why },
  prepare: (input, context) =>
    prepareOnFiles("clear_files", input, context, (runtime) =>
      runtime.clearFiles(input.paths.map(plain), context.changes.room()),
    ),
});

const repairFiles = defineTool({
  name: "repair_files",
  description:
    'Run a program of the service\'s image, such as a checker, on a copy of some files or folders of one writable mount. It sees the copy at the same paths, has no network, and gets "y" for every question. Code compares the copy, then stops the service, applies the result and starts it. A torn end cut by redis-check-aof --fix runs at once; other edits ask the operator, who sees the effect.',
  tier: 2,
  useful: canRepair,
  input: { service, paths, argv: z.array(z.string()).min(1), why },
  prepare(input, context) {
    const { changes, caller, scope, signal } = context;
    const files = input.paths.map(plain);
    // A checker's output reaches the model.
    const secret = [...files, ...input.argv.filter((word) => word.startsWith("/"))]
      .map((one) => scope.refusesFile(one))
      .find(Boolean);
    if (secret) return refused(secret);
    const classified = classify(input.argv, IN_CONTAINER, scope);
    if (classified.type === "never") return { intent: classified, run: async () => "" };
    const cutBefore = caller.incidents.flatMap(changes.madeFor).some(({ undo }) => undo.cuts);
    return prepareOnFiles("repair_files", input, context, (runtime) =>
      runtime.repairFiles({ paths: files, argv: input.argv, cutBefore, signal }, changes.room()),
    );
  },
});

const freeDisk = defineTool({
  name: "free_disk",
  description:
    "Free Docker's own disk on a host: remove dangling images and build cache, and empty the large container logs of declared services. Read any log that you need first. It touches no volume. It runs at once if that disk is short of room.",
  tier: 2,
  useful: canRepair,
  input: { host: z.string().default(LOCAL), why },
  async prepare(input, context) {
    const { runtimes, histories, changes, plan, config, caller, shortOfRoom } = context;
    const host = input.host.replace(/^host:/, "");
    const services = runtimes.servicesOn(host);
    if (!services.length) throw new MalformedCall(`no declared container runs on "${host}"`);
    const modes = services.map((one) => repairModeOf(one, plan, config));
    if (modes.every(({ mode }) => mode === "off")) return refused(`repairs are switched off by ${modes[0]?.setBy}`);
    const allAsk = modes.every(({ mode }) => mode !== "auto");
    const chosen = services.filter((_, i) => modes[i]?.mode === (allAsk ? "ask" : "auto"));
    const repair = await runtimes.freeDisk(
      host,
      chosen,
      services.flatMap(({ name }) => histories.of(name).healthy?.imageId ?? []),
    );
    const subject = hostSubject(host);
    const needless = (await shortOfRoom(host))?.dockers ? undefined : "Docker's disk is not known to be short of room";
    const { actor, by, incidents, session } = caller;
    const { summary, effect } = repair;
    return {
      intent: {
        type: "change",
        tier: 2,
        services: [subject],
        charge: "other",
        summary,
        effect,
        effectVaries: true,
        why: input.why,
        ask: allAsk ? "repairs are set to ask" : needless,
      },
      run: () =>
        changes.apply({ service: subject, kind: "free_disk", why: input.why, actor, by, incidents, session }, repair),
    };
  },
});

export const FILES = [fixOwnership, clearFiles, repairFiles, freeDisk];
