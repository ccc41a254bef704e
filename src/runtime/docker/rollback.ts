import { posix } from "node:path";
import { text } from "node:stream/consumers";
import type Docker from "dockerode";
import type { Inspected } from "../../hosts/engine.ts";
import { deadline } from "../../hosts/engine.ts";
import { groupBy } from "../../text/lists.ts";
import { MINUTE } from "../../text/units.ts";
import { listOf, oneLine, shortHash } from "../../text/words.ts";
import type { Repair, ServiceHistory } from "../runtime.ts";
import type { NewEntry } from "./archive.ts";
import type { Finding } from "./compare.ts";
import { compare } from "./compare.ts";
import { changesIn } from "./container-spec.ts";
import type { ImageFacts, SavedCopy, SavedEntry } from "./healthy-state.ts";
import { migrationRisk } from "./migration-risk.ts";
import type { Overlay, RedeployUndo } from "./redeploy.ts";
import { inPlaceOf, obstacles, redeploy, TEMPORARY_NOTES } from "./redeploy.ts";
import type { DockerService } from "./service.ts";
import { existingContainers, onHost, unlessMissing } from "./service.ts";

type Compared = Awaited<ReturnType<typeof compare>> & { copy: SavedCopy };

const asEntry = ({ content, ...entry }: SavedEntry): NewEntry => ({
  ...entry,
  content: Buffer.from(content ?? "", "base64"),
});

/** The saved files to mount over those that differ. Docker cannot make the place for a file in a read-only folder. */
function overlaysFor({ findings, facts, copy }: Compared): { overlays: Overlay[]; restored: Finding[] } {
  const overlays: Overlay[] = [];
  const restored: Finding[] = [];
  for (const [mount, all] of groupBy(
    findings.filter(({ file }) => file),
    ({ file }) => file?.mount ?? "",
  )) {
    const saved = copy.files[mount] ?? [];
    if (facts.mounts[mount]?.complete && all.some(({ file }) => file?.status !== "changed")) {
      overlays.push({ path: mount, entries: saved.map(asEntry) });
      restored.push(...all);
      continue;
    }
    for (const finding of all) {
      const { path = "", status } = finding.file ?? {};
      const entry =
        status === "added"
          ? { path, mode: 0o644 }
          : saved.filter((one) => status === "changed" && one.path === path).map(asEntry)[0];
      if (!entry) continue;
      overlays.push({ path: posix.join(mount, path), entries: [{ ...entry, path: "" }] });
      restored.push(finding);
    }
  }
  return { overlays, restored };
}

/** Throws if the image can be had neither from the engine nor by its digest. Gives a function that fetches it. */
export async function imageSource(api: Docker, { id, digest, name }: ImageFacts): Promise<() => Promise<void>> {
  if (await unlessMissing(api.getImage(id).inspect())) return async () => {};
  if (!digest) throw new Error(`its last healthy image (${name}) has been removed, and came from no registry`);
  return async () => {
    const progress = await text(await api.pull(digest, deadline(15 * MINUTE)));
    if (!(await unlessMissing(api.getImage(id).inspect())))
      throw new Error(`${digest} could not be pulled: ${oneLine(progress.slice(-300))}`);
  };
}

/** Docker would make a missing volume anew, and the service would start empty. */
export async function checkVolumes(api: Docker, { Mounts }: Inspected): Promise<void> {
  for (const { Name, Destination } of Mounts) {
    if (Name && !(await unlessMissing(api.getVolume(Name).inspect())))
      throw new Error(`the volume that it had at ${Destination} has been removed, so it would start empty`);
  }
}

/** The newest sign of somebody at work on the service. */
async function lastChangeOf({ findings, checkout, container }: Compared): Promise<number> {
  const definitions = await Promise.all(checkout?.definitions.map((path) => checkout.savedAt(path)) ?? []);
  // A file's own time can be older than its arrival, but it was loaded by a start.
  const startedByHand =
    container.RestartCount === 0 && !changesIn(container).length ? Date.parse(container.State.StartedAt) : 0;
  const times = [...findings.map(({ at }) => at), ...definitions, startedByHand];
  return Math.max(...times.map((time) => (time && time <= Date.now() + MINUTE ? time : 0)));
}

async function whyAsk(compared: Compared, reverted: Finding[], { trial }: ServiceHistory): Promise<string | undefined> {
  const { target, container, image, facts, checkout } = compared;
  const own = reverted.find(({ ask }) => ask)?.ask;
  if (own) return own;
  const repoFile = reverted.find(
    ({ kind, subject }) => kind === "file" && subject.startsWith(`${checkout?.repo.name}/`),
  );
  if (repoFile && !(await checkout?.git.head()))
    return `${repoFile.subject} is in a folder with no Git history, so it may be data`;
  return reverted.some(({ kind }) => kind === "image")
    ? migrationRisk(target, container, image, facts, trial)
    : undefined;
}

async function comparedWithCopy(
  target: DockerService,
  container: Inspected,
  { healthy }: ServiceHistory,
): Promise<Compared> {
  const { name } = target.service;
  if (!healthy) throw new Error(`${name} has never been seen healthy, so there is nothing to go back to`);
  const { copy, ...compared } = await compare(target, container, healthy);
  if (copy) return { ...compared, copy };
  throw new Error(`no copy of the last healthy state of ${name} is kept${target.config.dryRun ? " in a dry run" : ""}`);
}

export async function planRollback(target: DockerService, history: ServiceHistory, room: number): Promise<Repair> {
  const api = await target.engine.api();
  const containers = await existingContainers(target);
  const compared = await comparedWithCopy(target, containers[0], history);
  const { findings, copy, facts } = compared;
  const { overlays, restored } = overlaysFor(compared);
  const reverted = [...findings.filter(({ kind }) => kind === "image" || kind === "setting"), ...restored];
  if (!reverted.length) {
    const others = findings.map((finding) => finding.text).join("; ");
    throw new Error(
      `its image, settings and saved files are as they were when it was last healthy${others && `. A rollback cannot undo this: ${others}`}`,
    );
  }
  await checkVolumes(api, inPlaceOf(copy.container, containers[0]));
  const prepare = await imageSource(api, facts.image);
  const { guests, keepsLayer, ...limits } = await obstacles(target, containers, room);
  const undo: RedeployUndo = {
    type: "redeploy",
    keepsLayer,
    covers: restored.flatMap(({ file }) => file ?? []),
    onlyFiles: reverted.length === restored.length,
  };
  const also = guests.length ? `, and bring back ${listOf(guests)} with it` : "";
  return {
    ...limits,
    summary: `roll back ${listOf(
      reverted.map(({ subject }) => subject),
      5,
    )} of ${target.service.name}${onHost(target)}${also}`,
    effect: `It takes back these changes:\n${reverted.map((finding) => finding.diff ?? finding.text).join("\n")}`,
    ask: (await whyAsk(compared, reverted, history)) ?? limits.ask,
    fingerprint: shortHash(JSON.stringify(reverted.map((finding) => [finding.text, finding.file?.hash]))),
    changedAt: await lastChangeOf(compared),
    temporary: {
      notes: [...TEMPORARY_NOTES, ...(restored.length ? ["So does a restart after you edit the file."] : [])],
      edits: reverted.flatMap(({ edits = [] }) => edits),
    },
    undo,
    async run(change) {
      await redeploy(target, change, containers, undo, {
        overlays,
        prepare,
        image: () => facts.image,
        base: (current) => inPlaceOf(copy.container, current),
      });
      return undefined;
    },
  };
}
