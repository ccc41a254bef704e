import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";

const folder = process.env.TEST_FOLDER ?? "tests";

// Started last, a long file would leave the other workers idle.
const LONGEST = [
  "scenarios",
  "kubernetes",
  "rollback",
  "faults",
  "replacement",
  "file-repairs",
  "upgrade",
  "tools",
  "file-safety",
  "incidents-real",
  "hostile",
  "repair",
  "dashboard",
];
const rank = ({ moduleId }) => LONGEST.findIndex((name) => moduleId.endsWith(`/${name}.test.js`)) >>> 0;

class LongestFirst extends BaseSequencer {
  sort = async (files) => files.toSorted((a, b) => rank(a) - rank(b));
}

export default defineConfig({
  test: {
    include: [
      `${folder}/*.test.js`,
      ...(folder === "tests/image" ? ["tests/{rollback,file-repairs,full-disk,containers,pages}.test.js"] : []),
    ],
    // Deadlines that only a hang reaches: no test asserts on time.
    testTimeout: folder === "tests" ? 180_000 : 3_600_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 90_000, interval: 200 } },
    maxWorkers: folder === "bench" ? 1 : 3,
    maxConcurrency: 3,
    sequence: { sequencer: LongestFirst },
  },
});
