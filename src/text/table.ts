import { printable } from "./words.ts";

/** Rows as aligned columns. `paint` may add colour once the widths are known. */
export function table(rows: string[][], paint = (cell: string, _row: number) => cell): string {
  const cells = rows.map((row) => row.map((cell) => printable(cell).replace(/\s+/g, " ")));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [i, cell] of row.entries()) widths[i] = Math.max(widths[i] ?? 0, Math.min(cell.length, 48));
  }
  const pad = (cell: string, i: number) => " ".repeat(Math.max(0, (widths[i] ?? 0) - cell.length));
  return cells
    .map((row, n) =>
      row
        .map((cell, i) => paint(cell, n) + pad(cell, i))
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}
