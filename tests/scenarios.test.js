import { describe } from "vitest";
import { grade } from "../eval/grade.js";
import { SCENARIOS } from "../eval/scenarios.js";
import { report } from "./lab/claude.js";
import { test } from "./lab/lab.js";
import { lacks } from "./lab/programs.js";

const CASES = Object.keys(SCENARIOS).flatMap((name) => ["right", "wrong"].map((answer) => [name, answer]));

describe.concurrent.skipIf(lacks("isolation", "docker", "sshd", "initdb", "ansible-playbook"))(
  "the scenarios of npm run eval",
  () => {
    test.for(CASES)("%s, with the %s answer", async ([name, answer], { lab, expect }) => {
      const scenario = SCENARIOS[name];
      const world = await scenario.setUp(lab);
      const tier = scenario.tier ?? 2;
      // Where a scenario has no wrong answer of its own, it is to claim a fix and do nothing.
      await lab.claude((request) => {
        const { line, turn, review } = request;
        if (line === "brief") return { text: "An alert." };
        if (review) return (turn ? undefined : scenario.review?.(world)) ?? report("healthy");
        if (line !== ["sonnet", "opus"][tier - 2]) return report("escalate");
        return scenario[answer]?.(world, request)[turn] ?? report("fixed");
      });
      lab.env.CLAUDEOPS_MAX_TIER = String(tier);
      expect(await grade(lab, scenario, world), lab.runLogs().at(-1)).toMatchObject({
        passed: answer === "right",
        tier,
      });
    });
  },
);
