// The paths of a service that may be set aside unasked: those that a `disposable` block names, and those of its app.
import { posix } from "node:path";
import { z } from "zod";
import { matchingApps } from "../repos/apps.ts";
import type { Block } from "../repos/blocks.ts";
import { readBlock } from "../repos/blocks.ts";
import type { Runbook } from "../repos/repo.ts";
import { itemsOf, word } from "../text/shapes.ts";
import { didYouMean } from "../text/words.ts";
import type { Plan } from "./plan.ts";
import { findService } from "./plan.ts";

const containerPath = word.refine(
  (path) => /^\/[^*?]+$/.test(path) && posix.resolve(path) !== "/",
  "must be an absolute path in the container, with no *",
);

export const disposableSchema = z.strictObject({
  service: word,
  paths: z.preprocess(itemsOf, z.array(containerPath).min(1)),
});

export function addDisposable(plan: Plan, block: Block, { repo }: Runbook): void {
  const given = readBlock(block, disposableSchema, "a disposable block", plan.warnings);
  if (!given) return;
  const service = findService(plan.services, given.service, repo);
  if (service) {
    plan.disposable.push({ service: service.name, paths: given.paths.map((path) => posix.resolve(path)) });
    return;
  }
  const message = `no service is named "${given.service}"${didYouMean(given.service, plan.services.keys())}`;
  plan.warnings.push({ file: block.source.file, line: block.lineOf(["service"]), message });
}

export function disposablePaths(service: string, plan: Plan): { disposable: string[]; locks: string[] } {
  const ofApp = matchingApps(plan.appFiles, plan.services.get(service)?.image);
  const declared = plan.disposable.flatMap((entry) => (entry.service === service ? entry.paths : []));
  return {
    disposable: [...declared, ...ofApp.flatMap((app) => app.disposable)],
    locks: ofApp.flatMap((app) => app.locks),
  };
}
