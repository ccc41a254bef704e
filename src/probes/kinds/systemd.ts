import { whyFailed } from "../../system/program.ts";
import { word } from "../../text/shapes.ts";
import { defineKind, fail, pass } from "../probe.ts";
import { onHost } from "../shell.ts";

const unitName = word.refine((name) => /^\w[\w@:.\\-]*$/.test(name), "must be a unit's name");

export const systemd = defineKind(
  "systemd",
  { systemd: unitName },
  (spec, context) => {
    const properties = "LoadState,ActiveState,SubState,Result,Type,ActiveEnterTimestamp,NRestarts";
    // The time is printed in the caller's zone, whose abbreviation could mean several things.
    const argv = ["env", "TZ=UTC", "systemctl", "show", `--property=${properties}`, spec.systemd];
    return onHost(argv, context, (output) => {
      const value = (name: string) => new RegExp(`^${name}=(.*)$`, "m").exec(output.stdout)?.[1];
      const [state, detail] = [value("ActiveState"), value("SubState")];
      if (!state) return fail(whyFailed(output));
      if (value("LoadState") === "not-found") return fail("there is no such unit");
      if (state === "active" || state === "reloading") {
        const at = Date.parse(value("ActiveEnterTimestamp")?.replace(/^\w+ /, "") ?? "");
        const lastStart = at ? { at, automatic: Number(value("NRestarts")) > 0 } : undefined;
        return { ...pass(`the unit is active (${detail})`), lastStart };
      }
      if (state === "inactive" && value("Type") === "oneshot") return pass("the unit ran to its end");
      if (state.endsWith("activating") && detail !== "auto-restart")
        return { status: "wait", message: `the unit is ${state}` };
      return fail(`the unit is ${state} (${value("Result") === "success" ? detail : value("Result")})`);
    });
  },
  true,
);
