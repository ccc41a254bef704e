// What the database tools share when they go through a container's own client, with no login.

import type { DatabaseKind } from "../discovery/database-images.ts";
import type { Service } from "../discovery/inventory.ts";
import type { Prepared } from "../gate/call.ts";
import { MalformedCall } from "../gate/call.ts";
import { limitsOn } from "../repairs/planning.ts";
import { containersOf, mayRepairContainer } from "../repairs/reach.ts";
import type { Install } from "../repairs/repair.ts";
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

export function asRows(printed: string, { mask }: ToolContext): string {
  const lines = mask(printed).trimEnd().split("\n");
  const rows = lines.slice(0, MAX_ROWS + 1).map((line) => clip(line, 2000));
  return [...rows, ...(lines.length > rows.length ? [`(cut at ${MAX_ROWS} rows)`] : [])].join("\n") || "(no rows)";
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
