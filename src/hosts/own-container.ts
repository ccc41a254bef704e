import { readFileSync } from "node:fs";

function ownContainerId(): string | undefined {
  try {
    return /\/containers\/([\da-f]{64})\/hostname/.exec(readFileSync("/proc/self/mountinfo", "utf8"))?.[1];
  } catch {
    return undefined;
  }
}

const OWN_ID = ownContainerId();

export const isOwnContainer = (name: string | undefined): boolean =>
  name !== undefined &&
  (/^\/?claude-ops(-chrome)?$/.test(name) || (name.length >= 3 && Boolean(OWN_ID?.startsWith(name))));
