import { whyFailed } from "../../system/program.ts";
import { percent, size, word } from "../../text/shapes.ts";
import { formatSize } from "../../text/units.ts";
import { defineKind, fail, pass, warn } from "../probe.ts";
import { isAbsolute, onHost } from "../shell.ts";

const shape = {
  disk: word.refine(...isAbsolute),
  warn_at: percent.optional(),
  fail_at: percent.optional(),
  min_free: size.optional(),
};

export const disk = defineKind(
  "disk",
  shape,
  (spec, context) =>
    onHost(["df", "-Pk", spec.disk], context, (output) => {
      const [, available, used] = /\s(\d+)\s+(\d+)%\s/.exec(output.stdout) ?? [];
      if (!used) return fail(whyFailed(output));
      const free = Number(available) * 1024;
      const message = `${spec.disk} is ${used}% full, with ${formatSize(free)} free`;
      if (Number(used) >= (spec.fail_at ?? Infinity) || free < (spec.min_free ?? 0)) return fail(message);
      return Number(used) >= (spec.warn_at ?? Infinity) ? warn(message) : pass(message);
    }),
  true,
);
