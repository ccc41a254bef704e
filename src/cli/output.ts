import { styleText } from "node:util";
import { table } from "../text/table.ts";

const COLOURS: Record<string, Parameters<typeof styleText>[0]> = {
  healthy: "green",
  ok: "green",
  armed: "green",
  degraded: "yellow",
  note: "yellow",
  down: "red",
  unreachable: "red",
  FAULT: "red",
  unverified: "gray",
};

export function print(text = ""): void {
  process.stdout.write(`${text}\n`);
}

export const printJson = (value: unknown): void => print(JSON.stringify(value, null, 2));

/** A table under its header, and a blank line. An empty one prints nothing. */
export function printTable(header: string[], rows: string[][]): void {
  const coloured = process.stdout.isTTY && process.stdout.hasColors();
  const paint = (cell: string, row: number) => {
    const style = row === 0 ? "bold" : Object.hasOwn(COLOURS, cell) && COLOURS[cell];
    return coloured && style ? styleText(style, cell) : cell;
  };
  if (rows.length) print(`${table([header, ...rows], paint)}\n`);
}
