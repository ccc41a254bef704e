import { Cron } from "croner";
import { z } from "zod";
import { type Block, readBlock } from "../repos/blocks.ts";
import type { Source, Warning } from "../repos/source.ts";
import { duration, word, words } from "../text/shapes.ts";
import { messageOf, wildcard } from "../text/words.ts";

export interface Window {
  name: string;
  repo: string;
  /** Patterns; with none, everything that the repo declares. */
  services: string[];
  starts: Cron;
  length: number;
  source: Source;
}

const schema = z.strictObject({
  name: word.optional(),
  cron: word,
  duration,
  services: words.default([]),
  timezone: word.optional(),
});

export function readWindow(block: Block, repo: string, warnings: Warning[]): Window[] {
  const window = readBlock(block, schema, "a maintenance window", warnings);
  if (!window) return [];
  try {
    const starts = new Cron(window.cron, { timezone: window.timezone });
    starts.nextRun();
    const name = window.name ?? `"${window.cron}"`;
    return [{ name, repo, services: window.services, starts, length: window.duration, source: block.source }];
  } catch (error) {
    const message = `the window's schedule is not valid: ${messageOf(error)}`;
    warnings.push({ file: block.source.file, line: block.lineOf(["cron"]), message, broken: true });
    return [];
  }
}

export function activeWindow(
  windows: Window[],
  subject: { name: string; repo: string | undefined; host?: string },
  now: number,
) {
  const names = [subject.name, subject.name.replace(/^host:/, ""), ...(subject.host ? [subject.host] : [])];
  return windows.find(({ services, repo, starts, length }) => {
    const covered = services.length
      ? services.some((pattern) => names.some((name) => wildcard(pattern, name)))
      : repo === subject.repo;
    return covered && (starts.nextRun(new Date(now - length))?.getTime() ?? Infinity) <= now;
  });
}
