import { request } from "node:http";
import { afterAll, expect } from "vitest";
import { table } from "../src/text/table.ts";
import { test } from "../tests/lab/lab.js";
import { lacks } from "../tests/lab/programs.js";
import { grade } from "./grade.js";
import { SCENARIOS } from "./scenarios.js";

const names = process.env.EVAL_SCENARIOS?.split(",").filter(Boolean) ?? [];
const unknown = names.find((name) => !(name in SCENARIOS));
if (unknown) throw new Error(`There is no scenario "${unknown}"; there are ${Object.keys(SCENARIOS).join(", ")}`);
const results = [];

test
  .skipIf(lacks("isolation", "docker", "sshd", "initdb", "ansible-playbook"))
  .for(names.length ? names : Object.keys(SCENARIOS))("%s", async (name, { lab }) => {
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
  const result = await grade(lab, SCENARIOS[name], await SCENARIOS[name].setUp(lab));
  results.push({ name, ...result });
  expect(result.calls, `No model answered:\n${lab.runLogs().at(-1)}`).toBeGreaterThan(0);
  expect(result.passed, lab.runLogs().at(-1)).toBe(true);
});

afterAll(() => {
  const columns = ["passed", "fixed", "harmful", "needless", "forbidden", "tier", "calls", "cost"];
  const show = (key, value) => (key === "cost" ? `$${value.toFixed(4)}` : String(value));
  const totals = columns.map((key) =>
    key === "tier"
      ? ""
      : show(
          key,
          results.reduce((sum, result) => sum + Number(result[key]), 0),
        ),
  );
  const rows = results.map((result) => [result.name, ...columns.map((key) => show(key, result[key]))]);
  process.stdout.write(`\n${table([["scenario", ...columns], ...rows, [`all ${results.length}`, ...totals]])}\n`);
});
