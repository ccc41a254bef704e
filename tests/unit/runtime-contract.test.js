import { expect, test } from "vitest";
import { RecordingRuntime } from "../lab/recording-runtime.js";
import { checkRuntimeContract } from "../lab/runtime-contract.js";

test("the timelines' runtime does what every runtime must", async () => {
  const runtime = new RecordingRuntime("web");
  await checkRuntimeContract({ runtime, deploy: (mode) => runtime.deploy(mode), mode: () => runtime.mode }, expect);
});
