import { Cron } from "croner";
import { z } from "zod";
import { findHost, LOCAL } from "../discovery/inventory.ts";
import { type Block, readBlock } from "../repos/blocks.ts";
import type { Warning } from "../repos/source.ts";
import { duration, word, words } from "../text/shapes.ts";
import { isTimeZone, MINUTE } from "../text/units.ts";
import { didYouMean, messageOf, unique, wildcard } from "../text/words.ts";
import { findService, type Plan, type Window } from "./plan.ts";
import { findStack, stackNames } from "./stacks.ts";

const schema = z.strictObject({
  name: word.optional(),
  cron: word,
  duration: duration.refine((ms) => ms >= MINUTE, "must be at least 1m; a bare number is seconds"),
  services: words.default([]),
  timezone: word.refine(isTimeZone, "must be a zone name, such as Europe/Berlin").optional(),
});

export function readWindow(block: Block, repo: string, warnings: Warning[]): Window[] {
  const window = readBlock(block, schema, "a maintenance window", warnings);
  if (!window) return [];
  try {
    const starts = new Cron(window.cron, { timezone: window.timezone });
    if (!starts.nextRun()) throw new Error("it names a day that never comes");
    const name = window.name ?? `"${window.cron}"`;
    return [{ name, repo, services: window.services, starts, length: window.duration, source: block.source }];
  } catch (error) {
    const message = `the window's schedule is not valid: ${messageOf(error)}`;
    warnings.push({ file: block.source.file, line: block.lineOf(["cron"]), message, broken: true });
    return [];
  }
}

/** The window with its services and hosts under their own names. One that covers nothing would protect nothing. */
export function withOwnNames(window: Window, plan: Plan, warnings: Warning[]): Window {
  const { services, hosts } = plan;
  const known = [...services.keys(), ...hosts.map(({ name }) => name), LOCAL];
  const own = window.services.flatMap((given) => {
    const stack = findStack(plan, given);
    if (stack) return stack.services;
    const bare = given.replace(/^host:/, "");
    const names = [findService(services, given, window.repo), findHost(hosts, bare)].flatMap((one) => one?.name ?? []);
    if (!names.length && !known.some((one) => covers(bare, one))) {
      const message = `this window does not cover "${given}": no service or host has that name${didYouMean(bare, [...known, ...stackNames(plan)])}`;
      warnings.push({ ...window.source, message });
    }
    return names.length ? names : given;
  });
  return { ...window, services: unique(own) };
}

/** Whether the name or pattern of a window or a silence stands for this name. */
export const covers = (pattern: string, name: string): boolean => wildcard(pattern.toLowerCase(), name.toLowerCase());

export function activeWindow(
  windows: Window[],
  subject: { name: string; repo: string | undefined; host?: string },
  now: number,
) {
  const names = [subject.name, subject.name.replace(/^host:/, ""), ...(subject.host ? [subject.host] : [])];
  return windows.find(({ services, repo, starts, length }) => {
    const covered = services.length
      ? services.some((pattern) => names.some((name) => covers(pattern, name)))
      : repo === subject.repo;
    return covered && (starts.nextRun(new Date(now - length))?.getTime() ?? Infinity) <= now;
  });
}
