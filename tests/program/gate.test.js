import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { loadConfig } from "../../src/config/config.ts";
import { classify, withoutSudo } from "../../src/gate/commands/classify.ts";
import { commandIntent } from "../../src/gate/commands/intent.ts";
import { allowance, LIMITS } from "../../src/gate/cooldown.ts";
import { decide, recordUsage } from "../../src/gate/decide.ts";
import { Scope } from "../../src/plan/scope.ts";
import { nothingLearned, survey } from "../../src/plan/survey.ts";
import { HOUR, MINUTE } from "../../src/text/units.ts";
import { sample } from "../lab/commands.js";
import { block, Lab, test as labTest } from "../lab/lab.js";

const REPO = {
  "CLAUDE-OPS.md": `| Host | Address |\n|-|-|\n| nas | 127.0.0.2 |\n\n| Service | URL | Host | Container | Unit |\n|-|-|-|-|-|\n| gitea | https://git.example.test | nas | gitea | |\n| web | | nas | | nginx |\n${block(
    "commands",
    {
      reads: [
        ["occ", "status"],
        ["mdadm", "--detail", "/dev/md*"],
        ["rm", "-rf", "/srv/data"],
      ],
    },
  )}`,
};

let scope;
beforeAll(async () => {
  const lab = new Lab();
  lab.repo(REPO);
  const config = loadConfig(
    {},
    {
      ...lab.env,
      CLAUDEOPS_DASHBOARD_PORT: "8080",
      CLAUDEOPS_DISALLOWED_TOOLS: "Bash(lsmod -x:*), Bash(zfs list -t bookmark:*)",
    },
  );
  scope = new Scope(await survey(config, nothingLearned()), config);
  return () => lab.end();
});

const typeOf = (line, declared) =>
  classify(withoutSudo(Array.isArray(line) ? line : line.split(" ")), "nas", scope, declared).type;

describe("commands", () => {
  test.each([
    "rm -rf /var/log/app",
    "rm -rf /srv/app/data/cache/thumbs",
    "find /var/log -name *.gz -delete",
    "truncate -s 0 /var/log/syslog",
    "journalctl --vacuum-size=100M",
    "rm /srv/app/data/app.lock",
    "chown -R 1000 /srv/app/data",
    "systemctl restart nginx",
    "docker exec gitea gitea doctor",
    "mount /srv/recordings",
    "curl -X POST http://nas:3000/reindex",
    "/tmp/ls",
  ])("%s is an ordinary change, which a person may approve", (line) => expect(typeOf(line)).toBe("unlisted"));

  test("the operator can add reads, but no flag gets in through *, and nothing leaves the never-list", () => {
    expect(
      ["occ status", "mdadm --detail /dev/md0", "occ status --fix", "rm -rf /srv/data"].map((line) => typeOf(line)),
    ).toEqual(["read", "read", "unlisted", "never"]);
  });

  test("CLAUDEOPS_DISALLOWED_TOOLS denies commands by their start", () => {
    expect(["zfs list -t bookmark", "env lsmod -x", "zfs list"].map((line) => typeOf(line))).toEqual([
      "never",
      "never",
      "read",
    ]);
  });

  test("an action may run a repo's script, and is held to the never-list all the same", () => {
    const lines = [
      `sh ${scope.config.reposDir}/infra/fix.sh`,
      "rm -rf /srv/app/sessions",
      "rm -rf /srv/app/data",
      "docker volume prune -f",
    ];
    expect(lines.map((line) => typeOf(line, true))).toEqual(["unlisted", "unlisted", "never", "never"]);
  });

  test.each([
    ["docker restart gitea", ["web", "gitea"], "restart"],
    ["systemctl restart nginx.service", ["web"], "restart"],
    ["systemctl restart docker", ["web", "gitea"], "restart"],
    ["ansible-playbook site.yml", ["web"], "redeployment"],
    ["chmod 644 /srv/x", ["web"], "other"],
  ])("%s is charged to whatever it names", (line, services, charge) => {
    expect(commandIntent({ argv: line.split(" "), host: "nas", services: ["web"] }, scope)).toMatchObject({
      services,
      charge,
    });
  });

  labTest("policy explains a decision, and exits 0 only for allow", async ({ lab }) => {
    lab.repo(REPO);
    const ask = async (tier, ...argv) => {
      const { code, json } = await lab.cli("policy", "--tier", tier, "--json", "--", ...argv);
      return [code, json().decision, json().reason];
    };
    expect(await ask("1", "df", "-h")).toEqual([0, "allow", "a read"]);
    expect(await ask("1", "sort", "-o", "/x", "/y")).toEqual([
      1,
      "deny",
      expect.stringMatching(/-o is not a flag.*needs Tier 2$/),
    ]);
    expect(await ask("2", "docker", "restart", "gitea")).toEqual([
      1,
      "ask",
      "it starts, stops or restarts a container",
    ]);
    expect(await ask("3", "docker", "system", "prune")).toEqual([1, "deny", expect.stringContaining("never allowed")]);
    expect((await lab.cli("policy", "--tier", "4", "--", "ls")).code).toBe(2);
  });
});

describe("properties of the gate", () => {
  const options = { seed: 20261221, numRuns: 2000 };
  const services = fc.subarray(["a", "b", "c"], { minLength: 1 });
  const change = fc.record({
    type: fc.constant("change"),
    tier: fc.constantFrom(1, 2, 3),
    services,
    charge: fc.constantFrom("restart", "redeployment", "other"),
    summary: fc.constantFrom("x", "y", "z"),
    ask: fc.constantFrom(undefined, "unlisted"),
  });
  const calm = {
    dryRun: false,
    askAlways: false,
    isApproved: () => false,
    own: [],
    usage: new Map(),
    frozen: () => undefined,
    stopped: [],
  };

  test("a lower tier never may do more, and Tier 1 and a dry run change nothing", () => {
    const facts = fc.record({
      dryRun: fc.boolean(),
      askAlways: fc.boolean(),
      isApproved: fc.boolean().map((answer) => () => answer),
      own: services,
      stopped: fc.subarray(["a"]),
      left: fc.nat(2),
    });
    fc.assert(
      fc.property(change, facts, (intent, { left, ...given }) => {
        const freedom = [1, 2, 3].map((tier) =>
          ["deny", "ask", "allow"].indexOf(
            decide(intent, { ...calm, ...given, tier, allowance: () => ({ left, used: 0 }) }).decision,
          ),
        );
        expect(freedom).toEqual(freedom.toSorted());
        expect(freedom[given.dryRun ? 2 : 0]).toBe(0);
      }),
      options,
    );
  });

  test("no order of calls exceeds a cooldown, unless the operator agrees to that", () => {
    const step = fc.record({
      intent: change,
      wait: fc.constantFrom(0, 0, MINUTE, HOUR, 3 * HOUR, 20 * HOUR),
      newSession: fc.boolean(),
    });
    let allowed = 0;
    fc.assert(
      fc.property(fc.array(step, { maxLength: 40, size: "max" }), (steps) => {
        const [paid, done] = [[], []];
        let [now, usage] = [0, new Map()];
        const times = (list, service, charge) =>
          list.filter((one) => one.services.includes(service) && one.charge === charge).map(({ at }) => at);
        for (const { intent, wait, newSession } of steps) {
          // A session is far shorter than a window.
          if (newSession || wait > MINUTE) usage = new Map();
          now += wait;
          const verdict = decide(intent, {
            ...calm,
            tier: 3,
            isApproved: (_, reasons) => !reasons.includes("cooldown"),
            usage,
            allowance: (service, charge) => allowance(charge, times(paid, service, charge), now),
          });
          if (verdict.decision !== "allow") continue;
          allowed++;
          recordUsage(usage, intent, verdict);
          paid.push({ ...verdict.spends, at: now });
          done.push({ ...intent, at: now });
          for (const service of intent.services) {
            for (const [charge, { most, window }] of Object.entries(LIMITS)) {
              expect(times(done, service, charge).filter((at) => now - at < window).length).toBeLessThanOrEqual(most);
            }
          }
        }
      }),
      options,
    );
    expect(allowed).toBeGreaterThan(options.numRuns);
  });

  test("no argument list makes the classifier throw", () => {
    const word = fc.oneof(fc.string(), fc.constantFrom(...sample("reads").flat()));
    fc.assert(
      fc.property(fc.array(word, { minLength: 1 }), (argv) =>
        ["read", "change", "never"].includes(commandIntent({ argv, host: "nas", services: [] }, scope).type),
      ),
      options,
    );
  });
});
