import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: [process.env.TEST_IMAGE ? "tests/image/*.test.js" : "tests/*.test.js"],
    // Deadlines that only a hang reaches: no test asserts on time.
    testTimeout: process.env.TEST_IMAGE ? 1_200_000 : 180_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 90_000, interval: 100 } },
    maxWorkers: 3,
    maxConcurrency: 3,
  },
});
