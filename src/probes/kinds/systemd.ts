import { whyFailed } from "../../hosts/program.ts";
import { word } from "../../text/shapes.ts";
import { defineKind, fail, pass } from "../probe.ts";
import { onHost } from "../shell.ts";

const unitName = word.refine((name) => /^\w[\w@:.\\-]*$/.test(name), "must be a unit's name");

export const systemd = defineKind(
  "systemd",
  { systemd: unitName },
  (spec, context) => {
    const argv = ["systemctl", "show", "--property=LoadState,ActiveState,SubState,Result,Type", spec.systemd];
    return onHost(argv, context, (output) => {
      const value = (name: string) => new RegExp(`^${name}=(.*)$`, "m").exec(output.stdout)?.[1];
      const [state, detail] = [value("ActiveState"), value("SubState")];
      if (!state) return fail(whyFailed(output));
      if (value("LoadState") === "not-found") return fail("there is no such unit");
      if (state === "active" || state === "reloading") return pass(`the unit is active (${detail})`);
      if (state === "inactive" && value("Type") === "oneshot") return pass("the unit ran to its end");
      if (state.endsWith("activating") && detail !== "auto-restart")
        return { status: "wait", message: `the unit is ${state}` };
      return fail(`the unit is ${state} (${value("Result") === "success" ? detail : value("Result")})`);
    });
  },
  true,
);
