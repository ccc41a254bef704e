import { expect, test } from "vitest";
import { HealthRecorder } from "../../src/baselines/health-recorder.ts";

const NEVER = Date.parse("0001-01-01T00:00:00Z");

// Compose makes the new container before it stops the old one, whose last writes are no migration.
test("a new image's trial runs from its first start, even if its container was seen before that", async () => {
  const history = { healthy: { imageId: "old" } };
  const instances = [
    { deployment: "a", imageId: "old", firstStartedAt: 1, startedAt: 1 },
    { deployment: "b", imageId: "new", firstStartedAt: 100, startedAt: NEVER },
    { deployment: "b", imageId: "new", firstStartedAt: 200, startedAt: 200 },
    { deployment: "b", imageId: "new", firstStartedAt: 300, startedAt: 300 },
  ];
  const recorder = new HealthRecorder({
    runtimes: { of: () => ({ observe: async () => instances.shift() }) },
    histories: {
      of: () => history,
      update: async (_, changes) => Object.assign(history, changes),
      compare: async () => [],
    },
    changes: { inEffect: () => [] },
    states: { of: () => [], health: () => ({ state: "unsure" }) },
    log: { warn: (text) => expect.fail(text) },
  });
  for (const revision of "abcd") recorder.onResult({ service: "app", every: 1000 }, { revision });
  await expect.poll(() => instances).toEqual([]);
  await recorder.close();
  expect(history.trial).toMatchObject({ since: 200, unobserved: false });
});
