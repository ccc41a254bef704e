// What the database tools share when they go through a container's own client, with no login.

import { setTimeout as delay } from "node:timers/promises";
import type { DatabaseKind } from "../discovery/database-images.ts";
import type { Service } from "../discovery/inventory.ts";
import type { Prepared } from "../gate/call.ts";
import { MalformedCall } from "../gate/call.ts";
import { limitsOn } from "../repairs/planning.ts";
import { containersOf, mayRepairContainer } from "../repairs/reach.ts";
import type { Install } from "../repairs/repair.ts";
import { maskedRows } from "../secrets/query-results.ts";
import { SECOND } from "../text/units.ts";
import { clip } from "../text/words.ts";
import type { ToolContext } from "./tool.ts";

export const MAX_ROWS = 200;

const IMAGES: Record<DatabaseKind, RegExp> = {
  postgres: /postg(res|is)/,
  mysql: /mysql|mariadb/,
  redis: /redis|valkey/,
};

/** Whether the service's own client may be tried. One that was never seen healthy is known by its image's name. */
export function isDatabase(service: Service, kind: DatabaseKind, install: Install): boolean {
  if (!mayRepairContainer(service, install)) return false;
  const { healthy } = install.histories.of(service.name);
  return healthy ? healthy.database === kind : IMAGES[kind].test(service.image ?? "");
}

export const hasDatabase = (kind: DatabaseKind, context: ToolContext): boolean =>
  [...context.plan.services.values()].some((service) => isDatabase(service, kind, context));

export function clientOf(service: Service, kind: DatabaseKind, context: ToolContext) {
  if (!isDatabase(service, kind, context))
    throw new Error(`${service.name} is not a ${kind} container that the watchdog may enter`);
  return (...args: string[]) => containersOf({ service: service.name }, context).runClient(kind, args);
}

/** A client would run a second statement too, and that could end the read-only transaction. */
export function oneStatement(sql: string): string {
  const statement = sql.trim().replace(/;$/, "");
  if (statement.includes(";")) throw new MalformedCall('give one statement, with no ";" in it');
  return statement;
}

export function asLines(printed: string, { mask }: ToolContext): string {
  const lines = mask(printed).trimEnd().split("\n");
  const shown = lines.slice(0, MAX_ROWS + 1).map((line) => clip(line, 2000));
  return [...shown, ...(lines.length > shown.length ? [`(cut at ${MAX_ROWS} rows)`] : [])].join("\n") || "(no rows)";
}

/** The first row has the names of the columns. */
export function asTable(rows: string[][], sql: string, separator: string, { mask }: ToolContext): string {
  const lines = maskedRows(rows.slice(0, MAX_ROWS + 1), sql).map((row) => clip(mask(row.join(separator)), 2000));
  const last = rows.length > lines.length ? `(cut at ${MAX_ROWS} rows)` : `(${Math.max(0, rows.length - 1)} rows)`;
  return [...lines.filter(Boolean), last].join("\n");
}

const LOOK_EVERY = 250;
const LOOK_FOR = 10 * SECOND;

/**
 * Whoever waits for a lock soon gives up, so at any one instant nobody may be waiting. This probes the failing services,
 * which makes them try again, and looks meanwhile.
 */
export async function catchWaiting(isWaitedFor: () => Promise<boolean>, context: ToolContext): Promise<boolean> {
  const { caller, signal } = context;
  const done = new AbortController();
  for (const service of caller.services.slice(0, 5)) void context.recheck(service, done.signal).catch(() => {});
  try {
    for (const end = Date.now() + LOOK_FOR; Date.now() < end; await delay(LOOK_EVERY, undefined, { signal }))
      if (await isWaitedFor()) return true;
    return false;
  } finally {
    done.abort();
  }
}

export interface Connection {
  /** Who it is, and what it last did. */
  description: string;
  isIdleAndBlocks: boolean;
}

/** Ending a connection rolls its transaction back, which cannot be undone. */
export function prepareEnding(
  service: Service,
  ending: { summary: string; why?: string; connections: Connection[]; run(): Promise<string> },
  context: ToolContext,
): Prepared {
  const { summary, why, connections, run } = ending;
  if (!connections.length) throw new Error("no client connection has such an id");
  const areIdleAndBlock = connections.every(({ isIdleAndBlocks }) => isIdleAndBlocks);
  const effect = connections.map(({ description }) => clip(description, 300)).join("\n");
  return {
    intent: {
      type: "change",
      tier: 2,
      services: [service.name],
      charge: "other",
      summary,
      effect,
      effectVaries: true,
      why,
      facts: [{ type: "connections", areIdleAndBlock }, ...limitsOn(service, context)],
    },
    run,
  };
}
