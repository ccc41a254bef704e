import type { SettingsStep } from "../runtime/steps.ts";
import { settingsStep } from "../runtime/steps.ts";
import { runtimeOf } from "./reach.ts";
import type { StepMethods } from "./repair.ts";

/** For the repairs that give a service other settings until its next deployment. */
export const settingsSteps: StepMethods<SettingsStep> = {
  data: settingsStep,
  apply: (step, means) => runtimeOf(step, means).settings.apply(step.data, step.name, means.histories.of(step.service)),
  undo: (step, means) => runtimeOf(step, means).settings.undo(step.data, step.name),
  standing: (step, means) => runtimeOf(step, means).settings.standingOf(step.data, step.name),
  finish: (step, means, undoing) => runtimeOf(step, means).settings.finish(step.data, step.name, undoing),
  async yieldToEdit(step, means, mayUndo) {
    const { settings } = runtimeOf(step, means);
    const isWhole = mayUndo && step.data.type === "redeploy" && step.data.onlyFiles;
    await (isWhole ? settings.undo(step.data, step.name) : settings.uncoverFiles?.(step.name));
    return isWhole;
  },
};
