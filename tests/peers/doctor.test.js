import { readdirSync } from "node:fs";
import { describe } from "vitest";
import { test } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";

const rowsOf = ({ stdout }) => stdout.split("\n").map((line) => line.trim().replace(/ {2,}/g, " | "));

describe.skipIf(lacks("apprise", "ansible-playbook"))("doctor", () => {
  test("finds no fault in a sound set-up, beside its daemon", async ({ lab, expect }) => {
    lab.repo({ "hosts.ini": "[all]\nnas ansible_host=127.0.0.1", "chart/Chart.yaml": { name: "x" } });
    lab.env.DOCKER_HOST = undefined;
    await Promise.all([lab.claude(), lab.inbox()]);
    await lab.daemon();
    const auths = { "ghcr.io": { username: "operator", password: "hunter2hunter2" } };
    lab.write({ "home/.docker/config.json": JSON.stringify({ auths, credHelpers: { "quay.io": "pass" } }) });
    const result = await lab.cli("doctor");
    expect(rowsOf(result)).toEqual(
      expect.arrayContaining(
        [
          /^ok \| Tier 3 model \| claude-opus.* answers/,
          /^ok \| Database \| claude-ops.db is sound/,
          /^ok \| Cooldowns \| cooldown.json knows 0 services/,
          /^note \| SSH \| There is no key for 1 host/,
          /^ok \| Registry logins \| .* has a login for ghcr.io/,
          /^note \| Registry logins \| .* quay.io to the credential helper "pass"/,
          /^ok \| Ansible \| ansible-playbook/,
          /^(ok|note) \| Helm \| /,
          /^ok \| Apprise URL 1 \| json/,
        ].map((row) => expect.stringMatching(row)),
      ),
    );
    expect(result.stdout).not.toMatch(/FAULT +(?!Docker)/);
  });

  test("names each fault and its fix, shows no secret, and changes nothing", async ({ lab, expect }) => {
    await lab.claude();
    lab.write({ "state/claude-ops.db": "not a database ".repeat(500), "state/cooldown.json": "{" });
    lab.repo({ "compose.yml": "services: [", ".claude-ops/mcp.json": '{"mcpServers":{"gone":{"command":"absent"}}}' });
    Object.assign(lab.env, {
      ANTHROPIC_API_KEY: "sk-ant-wrong-0123456789",
      CLAUDEOPS_APPRISE_URLS: "nosuch://hunter2hunter2@127.0.0.1",
      DOCKER_HOST: `unix://${lab.path("absent.sock")}`,
    });
    const result = await lab.cli("doctor");
    expect(rowsOf(result).filter((row) => row.startsWith("FAULT"))).toEqual(
      [
        /Claude \| .*rejected the key.*Check ANTHROPIC_API_KEY/,
        /MCP server gone \| .*Check its entry in infra\/.claude-ops\/mcp.json/,
        /Database \| .* is damaged. Restore a back-up/,
        /Cooldowns \| .* is damaged .* Fix it/,
        /Repos \| infra\/compose.yml:1: is not valid YAML/,
        /Docker on local \| .*Check that the engine runs/,
        /Apprise URL 1 \| Apprise [\d.]+ does not understand this nosuch/,
      ].map((row) => expect.stringMatching(row)),
    );
    expect([result.code, /hunter2|wrong-0123/.test(result.stdout)]).toEqual([1, false]);
    expect(readdirSync(lab.path("state")).sort()).toEqual(["claude-ops.db", "cooldown.json"]);
  });

  test("names Apprise's version, and the URLs that it cannot use", async ({ lab, expect }) => {
    lab.env.CLAUDEOPS_APPRISE_URLS = "ntfy://tk_0123456789abcdefghijklmnopqrs@127.0.0.1/ops,workflows://127.0.0.1/a/b";
    const { stdout } = await lab.cli("doctor");
    const isOld = stdout.includes("version 1.2");
    expect(stdout).toMatch(/ok +Apprise +version \d+\.\d+/);
    expect([/cannot send an ntfy token/.test(stdout), /not understand this workflows/.test(stdout)]).toEqual([
      isOld,
      isOld,
    ]);
  });

  test("knows a database from a newer release", async ({ lab, expect }) => {
    await lab.cli("run", "--once");
    await lab.sql("insert into kysely_migration values ('9999', '2099')");
    expect((await lab.cli("doctor")).stdout).toMatch(/FAULT +Database .*newer release/);
  });
});
