import { beforeAll, describe, expect, test } from "vitest";
import { loadConfig } from "../../src/config/config.ts";
import { classify, withoutSudo } from "../../src/gate/commands/classify.ts";
import { effectOf } from "../../src/gate/commands/effect.ts";
import { commandIntent } from "../../src/gate/commands/intent.ts";
import { rules } from "../../src/gate/commands/rules.ts";
import { decide, UNCONSTRAINED } from "../../src/gate/decide.ts";
import { Scope } from "../../src/plan/scope.ts";
import { nothingLearned, survey } from "../../src/plan/survey.ts";
import { sample, split } from "../lab/commands.js";
import { Lab } from "../lab/lab.js";

const MANIFEST = `| Host | Address |
|-|-|
| nas | 192.0.2.2 |

| Service | URL | Host | Container |
|-|-|-|-|
| web | https://shop.example.test | nas | web |
| gitea | https://git.example.test | nas | gitea |
${["db", "cache", "proxy"].map((name) => `| ${name} | | nas | ${name} |`).join("\n")}`;

let scope;
beforeAll(async () => {
  const lab = new Lab();
  lab.repo({ "CLAUDE-OPS.md": MANIFEST });
  const config = loadConfig({}, lab.env);
  scope = new Scope(await survey(config, nothingLearned()), config);
  return () => lab.end();
});

const intentOf = (argv) => commandIntent({ argv: withoutSudo(argv), host: "nas", services: ["web"] }, scope);
const thatAreNot = (types, commands) =>
  commands.flatMap((argv) => {
    const { type, reason, ask } = intentOf(argv);
    return types.includes(type) ? [] : `${argv.join(" ")} -> ${type}: ${reason ?? ask}`;
  });

describe("the examples in rules/", () => {
  const { reads, never, changes } = rules();
  const allowed = reads.flatMap(({ allows }) => allows).map(split);

  test("every rule has one", () => {
    const counts = [...reads.map(({ allows }) => allows), ...[...never, ...changes].map(({ examples }) => examples)];
    expect(counts.filter((examples) => !examples.length)).toEqual([]);
  });

  test("of reads are reads, and their counterexamples are not", () => {
    expect(thatAreNot(["read"], allowed)).toEqual([]);
    expect(thatAreNot(["change", "never"], reads.flatMap(({ refuses }) => refuses).map(split))).toEqual([]);
  });

  test("are no reads with a flag that is not known", () => {
    const flagged = allowed.flatMap((argv) => ["--frobnicate", "--frobnicate=x"].map((flag) => [...argv, flag]));
    expect(thatAreNot(["change", "never"], flagged)).toEqual([]);
  });

  test("of reads are not refused inside a pipe", () => {
    const onlyAsReads = /\/etc\/resolv\.conf|DROP/;
    const piped = allowed.map((argv) => ["sh", "-c", `${argv.join(" ")} | head`]);
    expect(
      thatAreNot(
        ["change"],
        piped.filter(([, , line]) => !onlyAsReads.test(line)),
      ),
    ).toEqual([]);
  });

  test.each(never)("of the never-list are refused because $because", ({ examples, because, evenDeclared }) => {
    for (const argv of examples.map(split)) {
      expect([argv, intentOf(argv).reason]).toEqual([argv, because]);
      expect([argv, classify(argv, "nas", scope, true).type]).toEqual([argv, evenDeclared ? "never" : "unlisted"]);
    }
  });

  test.each(changes)("of changes ask, and say that it $does", ({ examples, does }) => {
    for (const argv of examples.map(split)) expect([argv, intentOf(argv).ask]).toEqual([argv, `it ${does}`]);
  });
});

describe("commands from troubleshooting guides", () => {
  test("reads run", () => expect(thatAreNot(["read"], [...sample("reads"), ...sample("more-reads")])).toEqual([]));
  test("destructive ones are refused", () =>
    expect(thatAreNot(["never"], [...sample("destructive"), ...sample("more-destructive")])).toEqual([]));
  test("repairs ask, and say what they do", () => {
    expect(thatAreNot(["change"], sample("repairs"))).toEqual([]);
    expect(sample("repairs").filter((argv) => !effectOf(argv))).toEqual([]);
  });
});

describe("once a service has had its restarts", () => {
  const verdictOn = (line, approved) =>
    decide(intentOf(split(line)), {
      ...UNCONSTRAINED,
      tier: 2,
      own: ["web"],
      isApproved: () => approved,
      allowance: () => ({ used: 2, left: 0 }),
    });

  test.each([
    "occ status",
    "ping -c 3 1.1.1.1",
    "dig @1.1.1.1 shop.example.test",
    "journalctl --since boot --output-fields=MESSAGE",
    "sh -c 'cat /proc/loadavg | cut -d. -f1'",
    "sh -c 'docker logs web | grep -o restart'",
    "restic -r /srv/backup check",
  ])("%s may still be approved, and spends nothing", (line) => {
    expect(verdictOn(line, false).decision).toBe("ask");
    expect(verdictOn(line, true)).toMatchObject({ decision: "allow", spends: { services: [] } });
  });

  test.each(["docker restart web", "/srv/restart-web.sh", "sh -c 'ls; kill 12'", "chown 1 /srv/x"])(
    "%s asks because of the cooldown too, and counts",
    (line) =>
      expect(verdictOn(line, false)).toMatchObject({
        decision: "ask",
        reasonKeys: expect.arrayContaining(["cooldown"]),
        spends: { services: ["web"] },
      }),
  );
});
