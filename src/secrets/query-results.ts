// The secrets in what a database answers: a column with a secret's name, and the values in a row that has such a name.
import { certaintyOf } from "./names.ts";
import { MASK } from "./spans.ts";

const isSecretName = (text: string) => /^[\w.:/-]{2,80}$/.test(text) && certaintyOf(text) === "certain";
/** For a column that is called only `key`, say, that is a row's name as often as a secret. */
const isDoubtfulName = (text: string) =>
  /pass|secret|token|salt|hash|credential|session|auth/i.test(text) && certaintyOf(text) !== undefined;
const isPlain = (cell: string) => /^(|null|t|f|true|false|on|off|\d{1,3})$/i.test(cell);

/** Whether the statement reads a secret in a way that its answer's names may not show, as with an alias or a filter. */
function readsOneUnnamed(sql: string, columns: string[]): boolean {
  const named = (sql.match(/[\w.-]+/g) ?? []).map((word) => word.split(".").at(-1) ?? "").filter(isSecretName);
  const withoutTables =
    named.length -
    [...sql.matchAll(/\b(?:from|join|describe)\s+["`]?(?:\w+\.)?(\w+)/gi)].filter(([, table = ""]) =>
      isSecretName(table),
    ).length;
  return withoutTables > columns.filter(isSecretName).length;
}

const VALUE_COLUMN = /\b\w*(value|_val)\b|\bval\b/i;
const NAME_COLUMN = /key|name|setting|option|param|variable|property/i;

/** Whether the answer lacks the names by which a secret would be known: values with no keys, or rows under other headings. */
function hasLostItsNames(sql: string, columns: string[]): boolean {
  const hasKeys = columns.some((name) => NAME_COLUMN.test(name) && !VALUE_COLUMN.test(name));
  return (VALUE_COLUMN.test(sql) && !hasKeys) || (/\bunion\b/i.test(sql) && /(?<!\()\*|\btable\b/i.test(sql));
}

/** The first row has the names of the columns. */
export function maskedRows([columns = [], ...rows]: string[][], sql: string): string[][] {
  const hidesAll = readsOneUnnamed(sql, columns) || hasLostItsNames(sql, columns);
  const isSecretColumn = columns.map((name) => isSecretName(name) || isDoubtfulName(name));
  const masked = rows.map((row) => {
    // A password can itself look like a secret's name, so only the first such cell is taken for one, and never the last.
    const nameAt = row.findIndex((cell, i) => i < row.length - 1 && !isSecretColumn[i] && isSecretName(cell));
    const isNamedAsSecret = nameAt >= 0 || row.some((cell, i) => !isSecretColumn[i] && isSecretName(cell));
    const isHidden = (i: number) => isSecretColumn[i] || ((hidesAll || isNamedAsSecret) && i !== nameAt);
    return row.map((cell, i) => (isHidden(i) && !isPlain(cell) ? MASK : cell));
  });
  return [columns, ...masked];
}
