import { z } from "zod";
import { whyFailed } from "../../system/program.ts";
import { argumentList } from "../../text/shapes.ts";
import { oneLine } from "../../text/words.ts";
import { EXPECTATIONS, unmet } from "../expectations.ts";
import { defineKind, fail, pass } from "../probe.ts";
import { onHost } from "../shell.ts";

export const command = defineKind(
  "command",
  { command: argumentList, exit_code: z.int().optional(), ...EXPECTATIONS },
  (spec, context) =>
    onHost(spec.command, context, (output) => {
      if (output.code !== (spec.exit_code ?? 0)) return fail(whyFailed(output));
      const problem = unmet(spec, output.stdout);
      return problem
        ? { ...fail(problem), excerpt: output.stdout }
        : pass(oneLine(output.stdout, 80) || `exit status ${output.code}`);
    }),
  true,
);
