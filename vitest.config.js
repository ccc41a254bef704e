import { defineConfig } from "vitest/config";

const folder = process.env.TEST_FOLDER ?? "tests";

export default defineConfig({
  test: {
    include: [`${folder}/*.test.js`],
    // Deadlines that only a hang reaches: no test asserts on time.
    testTimeout: folder === "tests" ? 180_000 : 3_600_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 90_000, interval: 100 } },
    maxWorkers: folder === "bench" ? 1 : 3,
    maxConcurrency: 3,
  },
});
