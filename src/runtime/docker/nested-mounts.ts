// Docker 29.5.1 to 29.8.1, and Debian's 28.5.2, refuse every archive call on a container that has a file mounted inside a
// read-only mount. Such a container runs as it should, so only the archive calls need another way.
import type Docker from "dockerode";
import { isInside } from "../../repos/files.ts";

export const nestedIn = (mounts: Docker.MountSettings[]): Docker.MountSettings[] =>
  mounts.filter((inner) => mounts.some((outer) => outer !== inner && isInside(outer.Target, inner.Target)));
