import { posix } from "node:path";
import type { Inspected } from "../../hosts/engine.ts";
import { SECOND } from "../../text/units.ts";
import { listOf, messageOf, oneLine, unique } from "../../text/words.ts";
import { hasLogName } from "../file-names.ts";
import type { ImageTrial } from "../runtime.ts";
import { ownMountsOf } from "./container-spec.ts";
import { databaseKindOf, majorVersionOf } from "./databases.ts";
import type { HealthyFacts, ImageFacts } from "./healthy-state.ts";
import { helperMount, isSystemMount } from "./mounts.ts";
import { schemasUsedBy } from "./schemas.ts";
import type { DockerService } from "./service.ts";

// An older image on data that a newer one has migrated can destroy that data. Where code cannot rule it out, it asks.

const PATIENCE = 8 * SECOND;

/** Prints the kind and path of what was written since a time. A folder's time shows that a file came or went. */
const WRITTEN_SINCE = `since=$1; shift
  touch -d "@$((since / 1000 - 1))" /tmp/since
  find "$@" -xdev \\( -type f -o -type d \\) -newer /tmp/since -exec stat -c '%Y %F|%y|%n' {} + | head -n 500`;

/** Logs, and files that say only that a process runs. */
const isTransient = (path: string) => hasLogName(path) || /\.(pid|lock|sock)$/.test(path);

async function filesWritten(target: DockerService, container: Inspected, since: number): Promise<string | undefined> {
  const mounts = ownMountsOf(container, target.helpers).filter((mount) => mount.RW && !isSystemMount(mount));
  if (!mounts.length) return undefined;
  const paths = mounts.map(({ Destination }) => `/mounts${Destination}`);
  const options = {
    mounts: mounts.map((mount, i) => helperMount(mount, paths[i] ?? "", true)),
    capabilities: ["DAC_READ_SEARCH"],
  };
  const printed = await target.helpers.script(WRITTEN_SINCE, [String(Math.floor(since)), ...paths], options, PATIENCE);
  const written = [...printed.matchAll(/^\d+ ([^|]*)\|([^|]*)\|\/mounts(.*)$/gm)]
    .filter(([, , time = ""]) => Date.parse(time) >= since)
    .map(([, kind, , path = ""]) => ({ path, isFolder: kind === "directory" }));
  const explained = (folder: string) => written.some(({ path }) => posix.dirname(path) === folder);
  const data = written.filter(({ path, isFolder }) => (isFolder ? !explained(path) : !isTransient(path)));
  if (data.length)
    return `it wrote to ${listOf(
      data.map(({ path }) => path),
      3,
    )}`;
  return printed.split("\n").length > 500 ? "it wrote too many files to look at" : undefined;
}

async function schemaChanged(
  target: DockerService,
  container: Inspected,
  { schemas }: HealthyFacts,
): Promise<string | undefined> {
  const now = await schemasUsedBy(target, container);
  for (const name of unique([...Object.keys(schemas), ...Object.keys(now)])) {
    if (!schemas[name] || !now[name]) return `the watchdog cannot tell whether it changed the schema of ${name}`;
    if (schemas[name] !== now[name]) return `the schema of ${name} has changed`;
  }
  return undefined;
}

function newMajorVersion(container: Inspected, image: ImageFacts, { major }: HealthyFacts): string | undefined {
  if (!databaseKindOf(container)) return undefined;
  const now = majorVersionOf(container, image);
  if (!major || !now) return "it is a database, and its version cannot be read";
  return now === major ? undefined : `it is a database with a new major version (${major} → ${now})`;
}

async function reasonFor(
  target: DockerService,
  container: Inspected,
  image: ImageFacts,
  facts: HealthyFacts,
  trial: ImageTrial | undefined,
) {
  const major = newMajorVersion(container, image, facts);
  if (major) return major;
  if (!trial || trial.unobserved) return "it started while the watchdog was not running or could not see it";
  if (trial.passed) return "it passed its probes for a while";
  const [files, schema] = await Promise.all([
    filesWritten(target, container, trial.since),
    schemaChanged(target, container, facts),
  ]);
  return files ?? schema;
}

/** Why going back to the healthy image needs a person's word, if it does. */
export async function migrationRisk(...facts: Parameters<typeof reasonFor>): Promise<string | undefined> {
  const reason = await reasonFor(...facts).catch(
    (error) => `its data could not be looked at (${oneLine(messageOf(error), 150)})`,
  );
  return reason && `the new image may have migrated data: ${reason}`;
}
