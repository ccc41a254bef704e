// A helper's output is read from its log. When the disk is full or the log is, the engine drops lines and says nothing.
// A missing line would read as a file that is not there, so a script ends with the number of lines that it printed.

/** The script starts with `pipefail` off, as it would by itself. */
export const withLineCount = (script: string): string => `set -eu -o pipefail
  (set +o pipefail
${script}
  ) | awk '{ print } END { print "lines: " NR }'`;

export function readCounted(stdout: string): { printed: string; isWhole: boolean } {
  const count = /lines: (\d+)\n$/.exec(stdout);
  const printed = stdout.slice(0, count?.index);
  return { printed, isWhole: Number(count?.[1]) === printed.split("\n").length - 1 };
}
