import { readFileSync } from "node:fs";
import type { z } from "zod";
import { bundled } from "../../config/config.ts";
import { duration, flag, percent, size, word } from "../../text/shapes.ts";
import { formatDuration, formatSize, SECOND } from "../../text/units.ts";
import { messageOf, oneLine } from "../../text/words.ts";
import { defineKind, fail, pass, type Result, skip } from "../probe.ts";
import { isAbsolute, onHost } from "../shell.ts";

const shape = {
  file: word.refine(...isAbsolute),
  /** The path is one in the service's running container. */
  in_container: flag.optional(),
  newer_than: duration.optional(),
  larger_than: size.optional(),
  smaller_than: size.optional(),
  /** By how much it may be smaller than the one before it. */
  max_shrink: percent.optional(),
};
type Spec = z.infer<z.ZodObject<typeof shape>>;

function judge(spec: Spec, stdout: string, stderr = ""): Result {
  const [now, ...found] = stdout.trim().split("\n");
  const [newest, before] = found.flatMap((line) => {
    const [, time, bytes, name = ""] = /^(\d+) (\d+) (.*)$/.exec(line) ?? [];
    return time ? [{ age: Math.max(0, Number(now) - Number(time)) * SECOND, bytes: Number(bytes), name }] : [];
  });
  if (!newest) return fail(/denied|not found/.test(stderr) ? oneLine(stderr) : "no such file");
  if (spec.newer_than && newest.age > spec.newer_than)
    return fail(`${newest.name} is ${formatDuration(newest.age)} old, over ${formatDuration(spec.newer_than)}`);
  // A file that is still being written is small for a while; the one before it speaks for it.
  const growing = newest.age < 10 * SECOND && before && before.age <= (spec.newer_than ?? Infinity);
  const bytes = growing ? Math.max(newest.bytes, before.bytes) : newest.bytes;
  const is = `${newest.name} is ${formatSize(newest.bytes)}`;
  if (spec.larger_than !== undefined && bytes <= spec.larger_than)
    return fail(`${is}, not over ${formatSize(spec.larger_than)}`);
  if (spec.smaller_than && newest.bytes >= spec.smaller_than)
    return fail(`${is}, not under ${formatSize(spec.smaller_than)}`);
  if (before && spec.max_shrink !== undefined && bytes < before.bytes * (1 - spec.max_shrink / 100))
    return fail(`${is}, and the one before it is ${formatSize(before.bytes)}`);
  return pass(`${is} and ${formatDuration(newest.age)} old`);
}

/** A file, or the newest one that matches a pattern or lies in a folder. */
export const file = defineKind(
  "file",
  shape,
  (spec, context) => {
    const pattern = spec.file.replace(/(.)\/+$/, "$1");
    const parts = pattern.split("/");
    const wild = parts.findIndex((part) => /[*?[]/.test(part));
    const base = wild < 0 ? pattern : parts.slice(0, wild).join("/") || "/";
    const levels = wild < 0 ? 1 : parts.length - wild;
    const [depth, wanted] = [pattern.includes("**") ? 20 : levels, pattern.replaceAll("**/", "*")];
    if (spec.in_container)
      return context.filesInContainer(context.probe.service, base, depth, wanted).then(
        (printed) => judge(spec, printed),
        (error) => skip(`its files cannot be seen: ${oneLine(messageOf(error), 200)}`),
      );
    // The script is fixed, and the pattern reaches it only as an argument.
    const argv = [
      "sh",
      "-c",
      readFileSync(bundled("shell/newest-files.sh"), "utf8"),
      "sh",
      base,
      String(depth),
      wanted,
    ];
    return onHost(argv, context, ({ stdout, stderr }) => judge(spec, stdout, stderr));
  },
  true,
);
