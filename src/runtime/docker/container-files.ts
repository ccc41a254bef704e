// Looks at a container's files, whether or not it runs.
import { posix } from "node:path";
import type Docker from "dockerode";
import type { Inspected } from "../../hosts/engine.ts";
import { isInside } from "../../repos/files.ts";
import { isReadable, statPath } from "./archive.ts";
import type { HelperOptions } from "./helpers.ts";
import { helperMount, isSystemMount, sideBySide } from "./mounts.ts";
import { nestedIn } from "./nested-mounts.ts";
import type { DockerService } from "./service.ts";
import { environmentOf, existingContainers, isUp } from "./service.ts";
import { writtenPaths } from "./writable-layer.ts";

const DEFAULT_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const TO_WRITE = ["DAC_OVERRIDE", "CHOWN", "FOWNER", "SETUID", "SETGID"];

type Stat = (path: string) => ReturnType<typeof statPath>;

/** A container with the same image, user and mounts, and with no network. */
export function oneOff(container: Inspected, readOnly: boolean, user?: string): HelperOptions {
  const { Image, Mounts, Config } = container;
  const mounts = Mounts.filter((mount) => (mount.Type === "bind" || mount.Type === "volume") && !isSystemMount(mount));
  return {
    image: Image,
    mounts: mounts.map((mount) => helperMount(mount, mount.Destination, readOnly || !mount.RW)),
    capabilities: readOnly ? ["DAC_OVERRIDE", "CHOWN"] : TO_WRITE,
    settings: { Env: Config.Env, User: user ?? Config.User, WorkingDir: Config.WorkingDir },
  };
}

/** Leaves out each file that is mounted inside another mount. It is never a link, so paths resolve the same without it. */
async function withoutNestedFiles({ helpers }: DockerService, mounts: Docker.MountSettings[]) {
  const nested = nestedIn(mounts).filter(({ Type }) => Type === "bind");
  if (!nested.length) return mounts;
  const apart = sideBySide(nested);
  const stats = await helpers.withReader({ mounts: apart }, (helper) =>
    Promise.all(apart.map(({ Target }) => statPath(helper, Target))),
  );
  const files = nested.filter((_, i) => !stats[i]?.isFolder);
  return mounts.filter((mount) => !files.includes(mount));
}

/** `unseen` are paths at which the one-off container differs from the one that it stands in for. */
async function throughOneOff<T>(
  target: DockerService,
  container: Inspected,
  unseen: string[],
  use: (stat: Stat) => Promise<T>,
) {
  const options = oneOff(container, true);
  const mounts = await withoutNestedFiles(target, options.mounts ?? []);
  return target.helpers.withReader({ ...options, mounts }, (helper) =>
    use(async (path) => {
      if (unseen.some((written) => isInside(written, path)))
        throw new Error(`this version of Docker cannot show whether ${path} is a link, so it is not read`);
      return statPath(helper, path);
    }),
  );
}

/** Reading a stopped container itself would make Docker create its missing bind sources. */
async function withFilesOf<T>(
  target: DockerService,
  container: Inspected,
  use: (stat: Stat) => Promise<T>,
): Promise<T> {
  const api = await target.engine.api();
  const own = api.getContainer(container.Id);
  if (target.config.dryRun || (isUp(container) && (await isReadable(own)))) return use((path) => statPath(own, path));
  return throughOneOff(target, container, isUp(container) ? await writtenPaths(api, container) : [], use);
}

export async function resolvePaths(target: DockerService, paths: string[]): Promise<string[]> {
  if (!paths.length) return [];
  const [container] = await existingContainers(target);
  return withFilesOf(target, container, async (stat) => {
    const resolve = async (path: string) => {
      let resolved = "/";
      for (const part of path.split("/").filter(Boolean)) {
        const next = posix.join(resolved, part);
        resolved = (await stat(next))?.linkTarget || next;
      }
      return resolved;
    };
    return Promise.all(paths.map(resolve));
  });
}

export function hasProgram(target: DockerService, container: Inspected, program: string): Promise<boolean> {
  const folders = program.includes("/")
    ? [container.Config.WorkingDir || "/"]
    : (environmentOf(container).PATH ?? DEFAULT_PATH).split(":");
  return withFilesOf(target, container, async (stat) => {
    for (const folder of folders)
      if (await stat(posix.resolve("/", folder, program)).catch(() => undefined)) return true;
    return false;
  });
}
