// An older image on data that a newer one has migrated can destroy that data. This looks for traces of that.
import { posix } from "node:path";
import { composeLabel } from "../../hosts/containers.ts";
import type { Inspected } from "../../hosts/engine.ts";
import { HOUR, SECOND } from "../../text/units.ts";
import { messageOf, oneLine, unique } from "../../text/words.ts";
import type { RuntimeFact } from "../facts.ts";
import { isTransient } from "../file-names.ts";
import type { Tree } from "../files.ts";
import type { ServiceHistory } from "../runtime.ts";
import type { AddedFiles } from "./carry-over.ts";
import type { Comparison } from "./compare.ts";
import type { Mount } from "./container-spec.ts";
import { ownMountsOf } from "./container-spec.ts";
import { databaseKindOf, majorVersionOf } from "./databases.ts";
import { FORMAT } from "./healthy-state.ts";
import type { ImageFacts } from "./images.ts";
import { isSystemMount, sideBySide } from "./mounts.ts";
import { schemasUsedBy } from "./schemas.ts";
import { scriptCommand } from "./scripts.ts";
import type { DockerService } from "./service.ts";
import { entryIn, hashesIn } from "./trees.ts";

const PATIENCE = 20 * SECOND;
const MAX_WRITTEN = 500;
/** A job that began longer before the new container belongs to no deployment of it. */
const JOB_WINDOW = HOUR;

const writableMountsOf = (target: DockerService, container: Inspected) =>
  ownMountsOf(container, target.helpers).filter((mount) => mount.RW && !isSystemMount(mount));

/** What has changed in these mounts since then. A file whose content is as in its tree has not. */
async function writtenIn(
  target: DockerService,
  mounts: Mount[],
  since: number,
  treeOf: (mount: Mount) => Tree | undefined,
) {
  if (!mounts.length) return { written: [], isComplete: true };
  const apart = sideBySide(mounts);
  const command = scriptCommand(
    "written-since",
    String(Math.floor(since)),
    String(MAX_WRITTEN),
    ...apart.map(({ Target }) => Target),
  );
  const printed = await target.helpers.read(command, { mounts: apart, capabilities: ["DAC_READ_SEARCH"] }, PATIENCE);
  const hashes = hashesIn(printed);
  const lines = [
    ...printed.matchAll(/^entry ([^|]*)\|(\d+)\|(-?\d+)\|\d+\|([^|]*)\|([^|]*)\|(\/mounts\/(\d+)\/?(.*))$/gm),
  ];
  const written = lines.flatMap(
    ([, kind, bytes, time, modified = "", changed = "", full = "", index, inMount = ""]) => {
      const [mount, isFolder] = [mounts[Number(index)], kind === "directory"];
      if (!mount || Date.parse(isFolder ? modified : changed) < since) return [];
      const before = entryIn(treeOf(mount), inMount);
      const isSame = before?.hash
        ? before.hash === hashes.get(full)
        : before?.bytes === Number(bytes) && before.time === Number(time);
      return { mount, path: posix.join(mount.Destination, inMount), isFolder, isSame };
    },
  );
  return { written, isComplete: (printed.match(/^entry /gm)?.length ?? 0) < MAX_WRITTEN };
}

/** The one-shot containers of its project that ran with this deployment, and when the first of them began. */
async function jobsOf({ target, container, facts }: Comparison, since: number) {
  const project = composeLabel(container.Config.Labels, "project");
  const earliest = Math.max(facts.createdAt, Math.min(since, Date.parse(container.Created)) - JOB_WINDOW);
  const isOfProject = (labels: Record<string, string>) => project && composeLabel(labels, "project") === project;
  const listed = (await target.engine.list()).filter(({ Id, Labels }) => Id !== container.Id && isOfProject(Labels));
  const others = await Promise.all(listed.map((one) => target.engine.inspect(one)));
  const isJob = ({ State, Image, Created }: Inspected) =>
    Date.parse(State.StartedAt) > earliest &&
    (Image === container.Image || (State.Status === "exited" && Date.parse(Created) > earliest));
  const jobs = others.filter(isJob);
  const byHand = target.engine.oneOffs.startsIn(project ?? "").filter((at) => at > earliest);
  return { jobs, since: Math.min(since, ...jobs.map(({ State }) => Date.parse(State.StartedAt)), ...byHand) };
}

const hasFinished = ({ Status, ExitCode }: Inspected["State"]) => Status === "exited" && ExitCode === 0;

async function filesWritten(comparison: Comparison, start: number, added: AddedFiles): Promise<RuntimeFact[]> {
  const { target, container, copy, facts } = comparison;
  const { jobs, since } = await jobsOf(comparison, start);
  const all = [
    container,
    ...jobs.filter(({ Image, State }) => Image === container.Image && hasFinished(State)),
  ].flatMap((one) => writableMountsOf(target, one));
  const mounts = all.filter((mount, i) => all.findIndex(({ Source }) => Source === mount.Source) === i);
  const treeOf = ({ Destination, Name, Source }: Mount) =>
    facts.mounts[Destination]?.source === (Name ?? Source) ? copy?.trees?.[Destination] : undefined;
  const { written, isComplete } = await writtenIn(target, mounts, since, treeOf);
  // A folder's time shows that a file came or went.
  const isExplained = (folder: string) => written.some(({ path }) => posix.dirname(path) === folder);
  const data = written.filter(({ path, isFolder, isSame }) =>
    isFolder ? !isExplained(path) && !isTransient(`${path}/`) : !isSame && !isTransient(path),
  );
  const carried = Object.entries(added.hashes).filter(([path, hash]) => copy?.added?.[path] !== hash);
  const paths = [...data.map(({ path }) => path), ...carried.map(([path]) => path)];
  return [{ type: "files_written", paths: paths.slice(0, 20), isComplete: isComplete && added.isComplete }];
}

async function schemasSince({ target, container, facts, copy }: Comparison): Promise<RuntimeFact[]> {
  const now = await schemasUsedBy(target, container, copy?.files ?? {});
  return unique([...Object.keys(facts.schemas), ...Object.keys(now)]).map((database) => {
    const before = facts.format === FORMAT && facts.schemas[database];
    if (!before || !now[database]) return { type: "schema", database, state: "unknown" };
    return { type: "schema", database, state: before === now[database] ? "same" : "changed" };
  });
}

/** What the images since the healthy one have done to the service's data. */
export async function migrationTraces(
  comparison: Comparison & { image: ImageFacts },
  { trial, healthy }: ServiceHistory,
  added: AddedFiles,
): Promise<RuntimeFact[]> {
  const { container, image, facts } = comparison;
  // Unless the first newer image was seen to come, it may have come at any time since the healthy one was.
  const since = trial && !trial.unobserved ? trial.since : (healthy?.recordedAt ?? 0);
  const found = await Promise.all([filesWritten(comparison, since, added), schemasSince(comparison)]).catch(
    (error): RuntimeFact[] => [{ type: "unreadable_data", error: oneLine(messageOf(error), 150) }],
  );
  const versions: RuntimeFact = { type: "database_version", from: facts.major, to: majorVersionOf(container, image) };
  return [...(databaseKindOf(container) ? [versions] : []), ...found.flat()];
}

/** The mounts that going back would take away, and that have been written to. */
export async function writtenNewMounts({ target, container, facts }: Comparison): Promise<RuntimeFact[]> {
  const isNew = ({ Destination }: Mount) => !(`mount ${Destination}` in facts.settings);
  const mounts = writableMountsOf(target, container).filter(isNew);
  const found = await writtenIn(target, mounts, facts.createdAt, () => undefined).catch(() => undefined);
  const hasFiles = (mount: Mount) =>
    !found?.isComplete || found.written.some((one) => one.mount === mount && !one.isFolder);
  return mounts.filter(hasFiles).map(({ Destination }) => ({ type: "written_mount", mount: Destination }));
}
