/** Thrown when the engine's own disk has no room for a helper container. */
export class DiskFull extends Error {}

export interface Disk {
  name: string;
  isDockers: boolean;
  /** Those that write to it through a mount. */
  services: string[];
  usedBytes: number;
  freeBytes: number;
  usedInodes: number;
  freeInodes: number;
}
