import { parseBoolean } from "../text/shapes.ts";
import type { Service } from "./inventory.ts";

/** By the labels of Sablier and Lazytainer, which stop a container that nobody uses. */
export function wakesOn(labels: Record<string, string> = {}): Service["wakesOn"] {
  if (labels["lazytainer.group"]) return "traffic";
  return parseBoolean(labels["sablier.enable"]) ? "route" : undefined;
}
