// Docker 29.5.1 to 29.8.1, and Debian's 28.5.2, refuse every archive call on a container that has a file mounted inside a
// read-only mount. Such a container runs as it should, so only the archive calls need another way.
import type Docker from "dockerode";
import { isInside } from "../../repos/files.ts";
import { statPath } from "./archive.ts";
import type { Workspace } from "./workspace.ts";

type Mounts = Docker.MountSettings[];

export const nestedIn = (mounts: Mounts): Mounts =>
  mounts.filter((inner) => mounts.some((outer) => outer !== inner && isInside(outer.Target, inner.Target)));

/** Leaves out each file that is mounted inside another mount. The file that it covers then shows, and is no link either. */
export async function withoutNestedFiles(workspace: Workspace, mounts: Mounts): Promise<Mounts> {
  const nested = nestedIn(mounts).filter(({ Type }) => Type === "bind");
  if (!nested.length) return mounts;
  const sideBySide = nested.map((mount, i) => ({ ...mount, Target: `/mounts/${i}` }));
  const stats = await workspace.withContainer({ mounts: sideBySide }, (helper) =>
    Promise.all(sideBySide.map(({ Target }) => statPath(helper, Target))),
  );
  const files = nested.filter((_, i) => !stats[i]?.isFolder);
  return mounts.filter((mount) => !files.includes(mount));
}
