// What services that have lost a share, or that cannot start, have in common.
import type { Result } from "./probe.ts";

type Shared = Pick<Result, "sharedCause" | "headline">;

const CONDITION = "not available";

/** `source` is as in a table of mounts: `nas:/media`, `//nas/media` or `/dev/sdb1`. A server's shares go down together. */
export function lostShare(host: string, source: string, condition = CONDITION): Shared {
  const server = /^\/\/(?:[^/@]*@)?([^/]+)\/|^(?:[^/@:]*@)?([^/]+):\//.exec(source)?.slice(1).find(Boolean);
  const local = source.startsWith("/dev/") ? "disk" : "mount";
  const name = `The ${server ? "share" : local} ${source}`;
  return {
    sharedCause: `${host} ${server ?? source}`,
    headline: { name, commonName: server && `The storage on ${server}`, condition },
  };
}

function lostFolder(host: string, path: string): Shared {
  // Disks and shares are mostly mounted one folder down, as at /mnt/nas.
  const top = path.split("/").slice(0, 3).join("/");
  const headline = { name: `The folder ${path}`, commonName: `A disk or share under ${top}`, condition: CONDITION };
  return { sharedCause: `${host} ${top}`, headline };
}

/** From the engine's word on why a container did not start. Those that it refuses in the same words have one cause. */
export function sharedInStartError(host: string, error: string): Shared {
  const device = /local volume: mount (\S+?):\/\S*\/_data\b/.exec(error)?.[1];
  const address = /\baddr=([\w.:-]*\w)/.exec(error)?.[1];
  if (device) return lostShare(host, device.startsWith(":") ? `${address ?? ""}${device}` : device);
  const folder = /(?:mount source path '|source path does not exist: |mount request: \w+ )(\/[^':]+)/.exec(error)?.[1];
  return folder ? lostFolder(host, folder) : { sharedCause: `${host} ${error.replace(/[\da-f]{12,}/g, "")}` };
}
