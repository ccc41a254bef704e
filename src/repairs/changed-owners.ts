// Works out which owners have changed since a mount was healthy. It is pure.
import { posix } from "node:path";
import type { Tree } from "../runtime/files.ts";
import { groupBy } from "../text/lists.ts";

export interface OwnerChange {
  /** In the mount. */
  path: string;
  from: string;
  to: string;
  /** It also covers whatever `from` owns below that path, known or not. */
  withContents: boolean;
}

const parentOf = (path: string) => posix.dirname(path).replace(/^\.$/, "");

/**
 * A file that is newer than the record has no known owner. It goes back with its folder only if that folder had one
 * owner throughout, and both were given to the same one.
 */
export function changedOwners(before: Tree, now: Tree, start: string): OwnerChange[] {
  const [was, is] = [new Map(Object.entries(before)), new Map(Object.entries(now))];
  const children = groupBy([...was.keys()].filter(Boolean), parentOf);
  const isAllOf = (owner: string, path: string): boolean =>
    was.get(path)?.owner === owner && (children.get(path) ?? []).every((child) => isAllOf(owner, child));

  const visit = (path: string, covered?: string): OwnerChange[] => {
    const [old, present] = [was.get(path), is.get(path)];
    if (!old || !present || old.isFolder !== present.isFolder) return [];
    const isChanged = present.owner !== old.owner && present.owner !== covered;
    const withContents = isChanged && Boolean(old.isFolder) && isAllOf(old.owner, path);
    const below = (children.get(path) ?? []).flatMap((child) => visit(child, withContents ? present.owner : covered));
    return isChanged ? [{ path, from: present.owner, to: old.owner, withContents }, ...below] : below;
  };
  return visit(start);
}
