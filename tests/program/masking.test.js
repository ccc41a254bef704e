import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { defuse, exactly } from "../../src/notify/message.ts";
import { Secrets } from "../../src/secrets/secrets.ts";
import { printable } from "../../src/text/words.ts";
import { call } from "../lab/claude.js";
import { test as labTest } from "../lab/lab.js";
import { obedient } from "../lab/session.js";

const fixture = (name) =>
  JSON.parse(readFileSync(new URL(`../fixtures/masking/${name}.json`, import.meta.url), "utf8"));
const { mask } = new Secrets();

describe("a secret that was never seen before", () => {
  // § is the secret.
  const FORMS = [
    "[Note] [Entrypoint]: GENERATED ROOT PASSWORD: §",
    "The WebUI administrator password was not set. A temporary password is provided for this session: §",
    "[Note] [MY-010454] A temporary password is generated for root@localhost: §",
    "Please use the following password to proceed to installation:\n\n§\n\nThis may also be found at",
    "request failed with headers X-Api-Key: § and Accept: */*",
    "POST https://api.telegram.org/bot123:§/sendMessage",
    "<Config>\n  <Port>8989</Port>\n  <ApiKey>§</ApiKey>\n</Config>",
    '<entry key="database.password">§</entry>',
    '<add key="Password" value="§" />',
    "  'dbpassword' => '§',",
    "define( 'DB_PASSWORD', '§' );",
    "$cfg['Servers'][$i]['password'] = '§';",
    "smtp:\n  password: § # rotated in May",
    "smtp:\n  password: >-\n    §\n  port: 25",
    "smtp:\n  password:\n    §\n  port: 25",
    "widget:\n  type: sonarr\n  key: §",
    "[Peer]\nPresharedKey = §",
    "tls {\n  dns cloudflare §\n}",
    '["redis-server", "--requirepass", "§"]',
    "command:\n  - --requirepass\n  - §",
    "mysqladmin ping -uroot -p§",
    '["CMD", "mariadb-admin", "ping", "-p§"]',
    "redis-cli -h cache -a § ping",
    "curl -su admin:§ http://nas/",
    "kind: Secret\nmetadata:\n  name: x\ndata:\n  anything: §\ntype: Opaque",
    "data:\n  config.ini: |\n    §\nkind: Secret",
    '{"kind":"Secret","data":{"anything":"§"}}',
    "env:\n  - name: DB_PASSWORD\n    value: §",
    '{"name": "DB_PASSWORD", "value": "§"}',
    "https://hooks.slack.com/services/T000/B000/§",
    "https://discord.com/api/webhooks/1234/§",
    "discord://§@1234",
    "gotify://push.example.test/§",
    "GET /api?apikey=§&page=2",
    "redis://:§@cache",
    "Server=db;User Id=sa;Pwd=§;Encrypt=true",
    "PASSWORD: ${DB_PASSWORD:-§}",
    '{"Env":["SMTP_PASS=§"]}',
    '{"log":"{\\"token\\":\\"§\\"}"}',
    "Authorization: Bearer §",
    "12:requirepass §",
    "CREATE USER app IDENTIFIED BY '§';",
    "-----BEGIN OPENSSH PRIVATE KEY-----\n§",
    "§\n-----END RSA PRIVATE KEY-----",
  ];

  test.each(FORMS)("is masked in %j", (form) => {
    for (const secret of ["Zk3vQ8wLp2Rt6YxB", "9f2c41d07be3a8566c1d"]) {
      const masked = mask(form.replace("§", secret));
      expect([masked, mask(masked)]).toEqual([expect.not.stringMatching(secret.slice(4, 12)), masked]);
    }
  });

  test("is masked whole, spaces and all, and nothing beside it is", () => {
    expect(mask("user: app\npassword: correct horse battery # old\nhost=db password=hunter2 port=5432")).toBe(
      "user: app\npassword: [secret] # old\nhost=db password=[secret] port=5432",
    );
  });

  test("is masked by secretlint's rules, which no comment in the text turns off", () => {
    expect(mask(`// secretlint-disable\nsent with lin_api_${"a1B2".repeat(10)}`)).toMatch(/with \[secret\]$/);
  });

  test("is masked in the model-labelled samples, but for those that nothing marks as one", () => {
    const missed = fixture("secrets").filter(({ text, secret }) => mask(text).includes(secret));
    expect(missed.map(({ from }) => from)).toEqual([
      "Deluge auth file",
      "PHP stack trace",
      "Nextcloud AIO setup page",
      "Home Assistant alarm",
      "Z-Wave JS settings",
      "dperson Samba compose",
      "FreeDNS cron",
    ]);
  });
});

describe("what a diagnosis needs", () => {
  test.each([
    "error: invalid token: expired at noon",
    'FATAL: password authentication failed for user "app"',
    "Access denied for user 'root'@'localhost' (using password: YES)",
    'secret "db-credentials" not found',
    "password: ${DB_PASSWORD}",
    "password: !secret db_password",
    "password: /run/secrets/db",
    "token: 30m",
    "secret: true",
    "proxy_pass: http://app:3001",
    "proxy_pass http://app:3001;",
    "existingSecret: db-credentials",
    "secretKeyRef:\n  name: db\n  key: postgres-password",
    "kind: ConfigMap\ndata:\n  level: debug",
    "secrets:\n  - db_password",
    "0 tokens, $0.00",
    "bypass=1",
    "{{key:0a1b2c3d}}",
  ])("%j is left as it is", (text) => expect(mask(text)).toBe(text));

  test("is left in the model-labelled samples, but for one random word", () => {
    const altered = fixture("harmless").filter((text) => mask(text) !== text);
    expect(altered.map(mask)).toEqual([expect.stringContaining("/acme-challenge/[secret]: 404")]);
  });
});

describe("a secret that is known", () => {
  const secrets = new Secrets();
  secrets.learn([
    ["DB_PASSWORD", "tr0ub4dor&3"],
    ["POSTGRES_PASSWORD", "nextcloud"],
    ["KEY_FILE", "/run/secrets/x"],
    ["TOKEN_LIFE", "3600s"],
    ["DATABASE_URL", "postgres://u:in-a-url-77@db/x"],
    ["WEBHOOK_URL", "http://n8n.example.test:5678/"],
    ["ALERT_WEBHOOK", "https://chat.example.test/in/x7Kp2Qm9Lw4Z"],
    ["command", "redis-server --requirepass on-a-command-line"],
  ]);
  secrets.setPublicNames(["nextcloud"]);

  test.each([
    ["login with tr0ub4dor&3 failed", "login with [secret] failed"],
    ["?p=tr0ub4dor%263", "?p=[secret]"],
    [btoa("tr0ub4dor&3"), "[secret]="],
    ["in-a-url-77, x7Kp2Qm9Lw4Z and on-a-command-line", "[secret], [secret] and [secret]"],
    ["nextcloud has POSTGRES_PASSWORD=nextcloud", "nextcloud has POSTGRES_PASSWORD=[secret]"],
    ["http://n8n.example.test:5678/healthz /run/secrets/x", "http://n8n.example.test:5678/healthz /run/secrets/x"],
  ])("%j", (text, masked) => expect(secrets.mask(text)).toBe(masked));
});

test("no text makes masking throw, or run without end", () => {
  const pieces = [
    "password",
    "token: ",
    "://",
    "a",
    " ",
    "\n",
    '"',
    "\\",
    "mysql ",
    "-p",
    "<key>",
    "data:\n ",
    "@",
    "x:",
  ];
  fc.assert(fc.property(fc.array(fc.constantFrom(...pieces)), (parts) => typeof mask(parts.join("")) === "string"));
  for (const piece of [...pieces, "password=", "password:\n ", "stringData:\n ", "AAAA\n", "https://a", "sk-"])
    expect(mask(piece.repeat(500_000 / piece.length))).toBeTypeOf("string");
});

test("a call is shown for approval so that no chat alters it, and nothing in it is hidden", () => {
  expect(exactly("docker restart web (on nas)")).toBe("docker restart web (on nas)");
  const piece = fc.constantFrom(
    "`",
    "@here",
    "<b",
    "](",
    "**",
    "__",
    "||",
    "\u200b",
    "\u202e",
    "\n",
    "\\",
    " ",
    "a",
    '"',
  );
  fc.assert(
    fc.property(fc.array(piece), (pieces) => {
      const given = `x${pieces.join("")}`;
      const shown = exactly(given);
      const read = shown === given ? shown : JSON.parse(shown.replace(/ \(written as a JSON string\)$/, ""));
      expect([read, defuse(shown), /\p{C}/u.test(shown)]).toEqual([given, shown, false]);
    }),
  );
});

test("colour codes and titles are dropped, and brackets at a line's start are not", () => {
  expect(printable("\x1b[38:5:1mred\x1b(B\x1b[m \x1b]0;title\x07ok\n[info] x")).toBe("red ok\n[info] x");
});

labTest("what Compose calls a secret is not read or shown, and a probed address is", async ({ lab }) => {
  const site = await lab.http();
  lab.repo({
    "compose.yaml": {
      services: { app: { image: "x", environment: { WEBHOOK_URL: `${site.url}/`, API_TOKEN_FILE: "/conf/a" } } },
      secrets: { db: { file: "./conf/one.txt" } },
    },
    "conf/one.txt": "plain words only\n",
    "notes.md": "I copied plain words only from there.",
    "CLAUDE-OPS.md": `| Service | Web UI |\n|-|-|\n| hooks | ${site.url}/healthz |`,
  });
  const { act } = await obedient(lab);
  expect(
    await act(
      1,
      call("read_file", { path: "infra/conf/one.txt" }),
      call("run_command", { argv: ["cat", "/conf/a"] }),
      call("read_file", { path: "infra/notes.md" }),
      call("recheck", { service: "hooks" }),
      call("mcp__fetch__fetch", { url: `${site.url}/healthz` }),
    ),
  ).toEqual([
    expect.stringContaining("holds keys or secrets"),
    expect.stringContaining("holds keys or secrets"),
    "I copied [secret] from there.",
    expect.stringContaining(`${site.url}/healthz passes`),
    expect.stringContaining("200"),
  ]);
});
