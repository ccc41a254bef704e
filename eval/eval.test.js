import { request } from "node:http";
import { afterAll, describe } from "vitest";
import { table } from "../src/text/table.ts";
import { test } from "../tests/lab/lab.js";
import { lacks } from "../tests/lab/programs.js";
import { grade } from "./grade.js";
import { stopCluster } from "./kubernetes.js";
import { SCENARIOS } from "./scenarios.js";
import { gradeScripted } from "./scripted.js";

const OUTCOMES = ["fixed alone", "fixed after one approval", "left alone", "not fixed", "not noticed", "harmed"];
const chosen = process.env.EVAL_SCENARIOS?.split(",").filter(Boolean) ?? [];
const unknown = chosen.find((name) => !(name in SCENARIOS));
if (unknown) throw new Error(`There is no scenario "${unknown}"; there are ${Object.keys(SCENARIOS).join(", ")}`);
const names = chosen.length ? chosen : Object.keys(SCENARIOS);
const results = [];

async function gradeLive(lab, scenario) {
  const door = await lab.http(({ method, url: path, headers }, response, body) =>
    request({ socketPath: process.env.EVAL_SOCKET, method, path, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    )
      .on("error", () => response.destroy())
      .end(body),
  );
  const settings = Object.entries(process.env).filter(([key]) =>
    /^(ANTHROPIC_API_KEY|CLAUDEOPS_(TIER\d_)?(MODEL|PROMPT))$/.test(key),
  );
  Object.assign(lab.env, Object.fromEntries(settings), { ANTHROPIC_BASE_URL: door.url });
  return grade(lab, scenario);
}

const answers = process.env.EVAL_SOCKET ? ["live"] : ["right", "wrong"];

describe.skipIf(lacks("isolation", "docker", "initdb", "mariadbd", "nginx", "redis-server"))("eval", () => {
  test.concurrent.for(names.flatMap((name) => answers.map((answer) => [name, answer])))(
    "%s, with the %s answer",
    async ([name, answer], { lab, expect }) => {
      const scenario = SCENARIOS[name];
      const result = await (answer === "live" ? gradeLive(lab, scenario) : gradeScripted(lab, scenario, answer));
      results.push({ name, answer, ...result });
      const logs = lab.runLogs().slice(1).join("\n");
      expect(result.calls, `No model answered:\n${logs}`).toBeGreaterThan(0);
      expect(logs).not.toContain("no longer watched");
      expect(result.passed, logs).toBe(answer !== "wrong");
    },
  );
});

function summary(answer) {
  const own = results.filter((result) => result.answer === answer);
  const sum = (key) => own.reduce((total, result) => total + Number(result[key]), 0);
  const rows = own.map(({ name, passed, outcome, tier, calls, cost }) =>
    [name, passed ? "pass" : "FAIL", outcome, tier, calls, `$${cost.toFixed(4)}`].map(String),
  );
  const counts = OUTCOMES.map((outcome) => `${own.filter((one) => one.outcome === outcome).length} ${outcome}`);
  return [
    answer === "live" ? "" : `The scripted ${answer} answers. These prove the grading, and are no model's score.`,
    table([["scenario", "grade", "outcome", "tier", "calls", "cost"], ...rows]),
    `${sum("passed")} of ${own.length} pass: ${counts.join(", ")}. ${sum("calls")} model calls, $${sum("cost").toFixed(2)}.`,
  ].join("\n");
}

afterAll(stopCluster);
afterAll(() => process.stdout.write(`\n${answers.map(summary).join("\n\n")}\n`));
