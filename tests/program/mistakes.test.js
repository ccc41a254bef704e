// What people get slightly wrong is either read as it was meant, or named in a warning.
import { expect } from "vitest";
import { loadConfig } from "../../src/config/config.ts";
import { activeWindow } from "../../src/plan/maintenance.ts";
import { nothingLearned, survey } from "../../src/plan/survey.ts";
import { where } from "../../src/repos/source.ts";
import { block, test } from "../lab/lab.js";

async function read(lab, files) {
  lab.repo(typeof files === "string" ? { "CLAUDE-OPS.md": files } : files);
  const plan = await survey(loadConfig({}, lab.env), nothingLearned());
  return { ...plan, said: plan.warnings.map((warning) => `${where(warning)} ${warning.message}`).join("\n") };
}

const WIKI = "| Service | URL |\n|-|-|\n| wiki | http://wiki.test |\n";
const window = (fields) => WIKI + block("maintenance", { cron: "* * * * *", duration: "45m", ...fields });
const probe = (fields) => block("probe", { service: "wiki", ...fields });

test.for([
  [
    window({ services: ["wikki"] }),
    ':6 this window does not cover "wikki": no service or host has that name; did you mean "wiki"?',
  ],
  [window({ duration: 45 }), "at least 1m; a bare number is seconds"],
  [window({ cron: "0 4 31 2 *" }), "a day that never comes"],
  [window({ timezone: "Europe/Berln" }), "must be a zone name"],
  ["```maintenance\ncron: */5 * * * *\nduration: 1m\n```", "starts with * needs quotes"],
  ["| Service | URL |\n| wiki | http://wiki.test |", ":1 this row is in no table"],
  ["Ours:\n| Service | URL |\n|-|\n| wiki | http://wiki.test |", ":2 this row is in no table"],
  [`${WIKI}\n| Host | IP |\n|-|\n| nas | nas.test |`, ":5 this row is in no table"],
  [WIKI.replace("URL", "ULR"), ':1 the column "ULR" is ignored; did you mean "url"?'],
  [WIKI + block("action", { name: "kick", service: "wkii", restart: true }), 'did you mean "wiki"?'],
  [WIKI.replace("http:", "htp:"), ':3 "htp://" is not a scheme'],
  [WIKI + block("action", { name: "kick", service: "wiki", restart: true }), "has no container or unit"],
  [WIKI + block("action", { name: "tidy", service: "wiki", run: ["rm -f x"] }), "needs commas"],
  [probe({ command: ["test -d /tmp"] }), "needs commas"],
  [probe({ http: "http://wiki.test", timeout: 5000 }), "needs a unit"],
  [probe({ http: "http://wiki.test", max_latency: 500 }), "needs a unit"],
  [probe({ http: "http://wiki.test", not_contains: "“error”" }), "curly quotes"],
  [probe({ disk: "/", fail_at: 0.9 }), "is not a percentage"],
  [block("yaml", { service: "wiki", http: "http://wiki.test" }), "this block is only text"],
  [{ "compose.yml": { service: { a: { image: "x" } } } }, 'did you mean "services"?'],
  [{ "compose.yml": { services: { a: { image: "x", port: ["81:80"] } } } }, 'the ports of "a" cannot be read'],
  [{ "compose.yml": { services: { a: { image: "x", ports: [{ 81: 80 }] } } } }, 'the ports of "a" cannot be read'],
  ...[
    "CLAUDE_OPS.md",
    "CLAUDE-OPS.md.txt",
    "claude-ops/checks/a.md",
    ".claude-ops/check/a.md",
    ".claude-ops/a.md",
    ".claude-ops/checks/a.yaml",
  ].map((file) => [{ [file]: WIKI }, `infra/${file} is not read`]),
])("%j is named", async ([files, warning], { lab }) => expect((await read(lab, files)).said).toContain(warning));

test.for([["Wiki"], ["W*"], ["wiki-app"]])("a window for %s covers the wiki", async ([name], { lab }) => {
  const table = "| Service | Container |\n|-|-|\n| wiki | wiki-app |\n";
  const { windows, said } = await read(lab, window({ services: [name] }).replace(WIKI, table));
  expect([Boolean(activeWindow(windows, { name: "wiki", repo: "infra" }, Date.now())), said]).toEqual([true, ""]);
});

test("a Gatus file whose conditions stand in an anchor above its endpoints is read", async ({ lab }) => {
  const usual = 'usual: &usual\n  conditions: ["[STATUS] == 200"]\n';
  const endpoints = "endpoints:\n  - name: wiki\n    url: http://wiki.test/\n    <<: *usual\n";
  const { probes } = await read(lab, { "gatus/config.yaml": usual + endpoints });
  expect(probes).toMatchObject([{ service: "wiki", target: "http://wiki.test/" }]);
});

test("blank lines in a table lose no row, and a table that follows stays its own", async ({ lab }) => {
  const hosts = "| Host | IP |\n|-|-|\n| nas | nas.test |";
  const plan = await read(lab, `${WIKI}\n| mqtt | mqtt.test:1883 |\n\n\n| git | http://git.test |\n\n${hosts}`);
  expect([
    [...plan.services.values()].map(({ name, source }) => `${name}:${source.line}`),
    plan.hosts.length,
    plan.said,
  ]).toEqual([["wiki:3", "mqtt:5", "git:8"], 1, ""]);
});

test("a service may depend on one that only a probe declares", async ({ lab }) => {
  const api = block("yaml probe", { service: "API", tcp: "api.test:1", every: "5 min" });
  const { services, probes, said } = await read(lab, `| Service | Depends on |\n|-|-|\n| photos | api |\n${api}`);
  expect([services.get("photos").dependsOn, probes[0].every, said]).toEqual([["API"], 300_000, ""]);
});

test("plan shows what was made of actions and windows", async ({ lab }) => {
  lab.repo({
    "CLAUDE-OPS.md":
      window({ name: "night", cron: "0 4 * * *" }) +
      block("action", { name: "tidy", service: "wiki", run: ["sync"], auto: true }),
  });
  expect((await lab.cli("plan")).stdout).toMatch(/tidy +wiki +auto +sync[\s\S]*night +all of infra +\S+ 04:00 +45 min/);
});

test("commands take a service in any case, and say what still silences it", async ({ lab }) => {
  const site = await lab.http();
  const tidy = block("action", { name: "tidy", service: "wiki", run: ["touch", lab.path("ran")], auto: true });
  lab.repo({ "CLAUDE-OPS.md": WIKI.replace("http://wiki.test", site.url) + tidy });
  lab.write({ "state/cooldown.json": '{"services": {"wiki": {"restarts": 2}}}' });
  site.status = 500;
  const daemon = await lab.daemon();
  await expect.poll(() => daemon.output).toContain("approval wanted");
  await lab.cli("cooldown", "clear", "WIKI");
  await expect.poll(() => lab.read("ran")).toBe("");
  await lab.cli("silence", "W*", "--for", "1h");
  expect(await lab.cli("silence", "wiki", "--end")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('still silenced by "W*"'),
  });
  expect(await daemon.status("wiki")).toBe("silenced");
});
