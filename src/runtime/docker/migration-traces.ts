import { posix } from "node:path";
import type { Inspected } from "../../hosts/engine.ts";
import { SECOND } from "../../text/units.ts";
import { messageOf, oneLine, unique } from "../../text/words.ts";
import type { RuntimeFact } from "../facts.ts";
import { hasLogName } from "../file-names.ts";
import type { ImageTrial } from "../runtime.ts";
import { ownMountsOf } from "./container-spec.ts";
import { databaseKindOf, majorVersionOf } from "./databases.ts";
import type { HealthyFacts, ImageFacts } from "./healthy-state.ts";
import { helperMount, isSystemMount } from "./mounts.ts";
import { schemasUsedBy } from "./schemas.ts";
import { scriptCommand } from "./scripts.ts";
import type { DockerService } from "./service.ts";

// An older image on data that a newer one has migrated can destroy that data. This looks for traces of that.

const PATIENCE = 8 * SECOND;

const MAX_WRITTEN = 500;

/** Logs, and files that say only that a process runs. */
const isTransient = (path: string) => hasLogName(path) || /\.(pid|lock|sock)$/.test(path);

async function filesWritten(target: DockerService, container: Inspected, since: number): Promise<RuntimeFact[]> {
  const mounts = ownMountsOf(container, target.helpers).filter((mount) => mount.RW && !isSystemMount(mount));
  if (!mounts.length) return [];
  const paths = mounts.map(({ Destination }) => `/mounts${Destination}`);
  const options = {
    mounts: mounts.map((mount, i) => helperMount(mount, paths[i] ?? "", true)),
    capabilities: ["DAC_READ_SEARCH"],
  };
  const command = scriptCommand("written-since", String(Math.floor(since)), String(MAX_WRITTEN), ...paths);
  const printed = await target.helpers.read(command, options, PATIENCE);
  const written = [...printed.matchAll(/^\d+ ([^|]*)\|([^|]*)\|\/mounts(.*)$/gm)]
    .filter(([, , time = ""]) => Date.parse(time) >= since)
    .map(([, kind, , path = ""]) => ({ path, isFolder: kind === "directory" }));
  // A folder's time shows that a file came or went.
  const explained = (folder: string) => written.some(({ path }) => posix.dirname(path) === folder);
  const data = written.filter(({ path, isFolder }) => (isFolder ? !explained(path) : !isTransient(path)));
  const isComplete = printed.split("\n").length <= MAX_WRITTEN;
  return [{ type: "files_written", paths: data.map(({ path }) => path), isComplete }];
}

async function schemasSince(
  target: DockerService,
  container: Inspected,
  { schemas }: HealthyFacts,
): Promise<RuntimeFact[]> {
  const now = await schemasUsedBy(target, container);
  return unique([...Object.keys(schemas), ...Object.keys(now)]).map((database) => {
    if (!schemas[database] || !now[database]) return { type: "schema", database, state: "unknown" };
    return { type: "schema", database, state: schemas[database] === now[database] ? "same" : "changed" };
  });
}

function versionsOf(container: Inspected, image: ImageFacts, { major }: HealthyFacts): RuntimeFact[] {
  return databaseKindOf(container)
    ? [{ type: "database_version", from: major, to: majorVersionOf(container, image) }]
    : [];
}

/** What the images since the healthy one have done to the service's data. */
export async function migrationTraces(
  target: DockerService,
  container: Inspected,
  image: ImageFacts,
  facts: HealthyFacts,
  trial: ImageTrial | undefined,
): Promise<RuntimeFact[]> {
  const wasObserved = trial !== undefined && !trial.unobserved;
  const known: RuntimeFact[] = [
    ...versionsOf(container, image, facts),
    { type: "newer_image", wasObserved, passed: Boolean(trial?.passed) },
  ];
  if (!wasObserved) return known;
  const found = await Promise.all([
    filesWritten(target, container, trial.since),
    schemasSince(target, container, facts),
  ]).catch((error): RuntimeFact[] => [{ type: "unreadable_data", error: oneLine(messageOf(error), 150) }]);
  return [...known, ...found.flat()];
}
