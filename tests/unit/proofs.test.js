// What counts as proof that a file may go, that an owner has changed, and that a value may be shown.
import { describe, expect, test } from "vitest";
import { looksLikeDeletion, saysThatItActs, whyNeverSent } from "../../src/plan/requests.ts";
import { changedOwners } from "../../src/repairs/changed-owners.ts";
import { kindOfFile } from "../../src/runtime/file-kinds.ts";
import { dropsHiddenValue, dropsHiddenWord, isPlainSetting, shownLine } from "../../src/secrets/changed-values.ts";
import { maskedRows } from "../../src/secrets/query-results.ts";
import { seeded } from "../lab/random.js";

const SEEDS = Array.from({ length: Number(process.env.TEST_SEEDS ?? 200) }, (_, i) => 7919 * (i + 1));
const picker = (random) => (items) => items[Math.floor(random() * items.length)];

describe("a file", () => {
  function kindOf(path, content, { marks = [], contents = [], ...testimony } = {}) {
    const type = content === undefined ? "folder" : "file";
    const [samples, isBlank] = [[Buffer.from(content ?? "")], type === "file" && /^\0*$/.test(content)];
    const facts = { path, type, bytes: samples[0].length, hardLinks: 1, samples, isBlank, marks, contents };
    return kindOfFile(facts, { log: "", ...testimony });
  }

  test.each([
    ["/data/files/Temp/thesis.docx", "PK", {}, "unknown"],
    ["/data/mail/.Temp", undefined, {}, "unknown"],
    ["/data/cache", undefined, {}, "unknown"],
    ["/data/db.out.gz", "\x1f\x8b", {}, "unknown"],
    ["/data/film.part", "frames", {}, "unknown"],
    ["/data/cache", undefined, { isDisposable: true }, "disposable"],
    ["/data/cache/a.png", "pixels", { marks: ["cache"] }, "disposable"],
    ["/data/cache", undefined, { isDisposable: true, contents: ["./index.sqlite"] }, "unknown"],
    ["/data/app.pid", "7\n", {}, "lock"],
    ["/data/app.lock", '{"pid": 7, "hostname": "nas-1", "time": "2026-01-01T03:00:00Z"}', {}, "lock"],
    ["/data/app.lock", '{"pid": 7, "note": "call the bank"}', {}, "unknown"],
    ["/data/install.lock", "", {}, "unknown"],
    ["/var/www/html/.maintenance", "<?php $upgrading = 1; ?>", { isAppsLock: true }, "lock"],
    ["/pg/postmaster.pid", "1\n/pg\n1767000000\n5432\n/run\n*\n  1 2\nready\n", { marks: ["database"] }, "lock"],
    ["/data/mosquitto.db", "\0\0\0", { log: "Error: Unable to restore /data/mosquitto.db." }, "empty"],
    ["/data/state.json", "", { log: "cannot parse the state in /data/" }, "empty"],
    ["/data/mosquitto.db", "\0\0\0", { log: "no route to host" }, "unknown"],
    ["/data/.ocdata", "", { log: "cannot write to /data" }, "unknown"],
    ["/data/standby.signal", "", { log: "found /data/standby.signal" }, "unknown"],
    ["/pg/base/1/1259", "", { marks: ["database"], log: "/pg/base/1/1259" }, "database"],
    ["/data/app.db-wal", "", { log: "/data/app.db-wal" }, "database"],
    ["/data/app.log", "03:00:00 DEBUG tick\n", {}, "log"],
    ["/data/app.log", "Dear diary,\nit rained.\n", {}, "unknown"],
  ])("%s with %j and %j is %s", (path, content, more, kind) => {
    expect(kindOf(path, content, more)).toBe(kind);
  });

  test("that holds somebody's words is proven to be nothing, whatever it is called", () => {
    const folders = ["tmp", "Temp", ".cache", "cache", "logs", "run", "transcodes", "sessions"];
    const endings = [".tmp", ".log", ".pid", ".lock", ".flag", ".part", ".out", ".log.gz", ".sock", ""];
    const kinds = SEEDS.map((seed) => {
      const pick = picker(seeded(seed));
      const path = `/data/${pick(folders)}/${pick(folders)}${pick(endings)}`;
      return kindOf(path, pick(["My only copy", "1 2 buy some milk\n", undefined]), { log: path });
    });
    expect([...new Set(kinds)]).toEqual(["unknown"]);
  });
});

test("every owner that has changed goes back, and no other is touched", () => {
  for (const seed of SEEDS) {
    const pick = picker(seeded(seed));
    const before = { "": { owner: "1:1", isFolder: true } };
    for (let i = 0; i < 12; i++) {
      const parent = pick(Object.keys(before).filter((path) => before[path].isFolder));
      const owner = pick([...Array(4).fill(before[parent].owner), "2:2", "3:3"]);
      before[`${parent}/${i}`.replace(/^\//, "")] = { owner, isFolder: pick([true, undefined]) };
    }
    const folder = pick(Object.keys(before).filter((path) => before[path].isFolder));
    const privateFile = `${folder}/new`.replace(/^\//, "");
    const now = structuredClone(before);
    const within = (top) => Object.keys(now).filter((path) => !top || path === top || path.startsWith(`${top}/`));
    for (const _ of [1, 2]) {
      const [top, owner] = [pick(Object.keys(before)), pick(["0:0", "2:2"])];
      for (const path of pick([within(top), [top]])) now[path].owner = owner;
    }
    now[privateFile] = { owner: "9:9" };
    for (const { path, from, to, withContents } of changedOwners(before, now, ""))
      for (const one of withContents ? within(path) : [path]) if (now[one].owner === from) now[one].owner = to;
    expect(now, `seed ${seed}`).toEqual({ ...before, [privateFile]: { owner: "9:9" } });
  }
});

describe("a changed value", () => {
  test.each([
    ["  listen 80;", "  listen 80;"],
    ["proxy_pass http://app:3000;", "proxy_pass http://app:3000;"],
    ["set $app app:3000;", "set $app app:3000;"],
    ["users ann:1234", "users [hidden]"],
    ["REGION=eu", "REGION=eu"],
    ["  root /var/www/html;", "  root /var/www/html;"],
    ["      DB_HOST: postgres", "      DB_HOST: postgres"],
    ["      - LOG_LEVEL=debug", "      - LOG_LEVEL=debug"],
    ['  "port": 8080,', '  "port": 8080,'],
    ["server_name notes.example.org;", "server_name notes.example.org;"],
    ["  user admin insecure-password swordfish", "  user [hidden]"],
    ["  'passwordsalt' => 'swordfish',", "  'passwordsalt' => '[hidden]',"],
    ["urls: pover://swordfish@halibut", "urls: [hidden]"],
    ["swordfish", "[hidden]"],
  ])("in %j is shown as %j", (line, shown) => {
    expect(shownLine(line, [line])).toBe(shown);
  });

  test("is never shown, and never comes back unasked, where it is a password under a name that says nothing", () => {
    const forms = [
      "X",
      "admin:X",
      "login admin X",
      "foo = X",
      'bar: "X"',
      "<v>X</v>",
      "to ntfy://X/a",
      "$c['k'] = 'X';",
    ];
    const more = [
      "host mail.example.org X",
      "--opt=X",
      "url=https://example.org/X",
      "a=1&b=X",
      "-pX",
      "server: ann:X",
      '["a", "X"]',
    ];
    const passwords = [
      "swordfish",
      "hunter2",
      "Tr0ub4dor&3",
      "correct horse",
      "48151623",
      "p@ss/w0rd",
      "aB3dE5gH9kLm==",
      "red.fox.jumps",
      "/Xk29fPq",
    ];
    for (const seed of SEEDS) {
      const pick = picker(seeded(seed));
      const [form, password] = [pick([...forms, ...more]), pick(passwords)];
      const [before, now] = [form.replace("X", password), form.replace("X", "rotated")];
      expect([shownLine(before, [now]).includes(password.slice(0, 6)), dropsHiddenWord([before], now)], before).toEqual(
        [false, true],
      );
    }
  });

  test("comes back unasked where it is a typo or an address", () => {
    expect(dropsHiddenWord(["listen 80;", 'return 200 "welcome";'], 'lisen 80;\nreturn 200 "welcome"')).toBe(false);
    expect([dropsHiddenValue("DB_HOST", "db", "postgres"), isPlainSetting("DB_HOST", "db")]).toEqual([false, true]);
    expect([dropsHiddenValue("GREETING", "swordfish", "x"), isPlainSetting("PIN", "123")]).toEqual([true, false]);
  });
});

test.each([
  ["select * from users", ["id", "name", "api_key"], ["7", "ann", "x1"], ["7", "ann", "[secret]"]],
  ["select name, password from users", ["name", "password"], ["ann", "a | b\nc"], ["ann", "[secret]"]],
  ["select * from settings", ["key", "value"], ["smtp_password", "x1"], ["smtp_password", "[secret]"]],
  ["select * from settings", ["key", "value"], ["smtp_host", "mail"], ["smtp_host", "mail"]],
  ["select value from settings where key = 'smtp_password'", ["value"], ["x1"], ["[secret]"]],
  ["select upper(u.password) x from users u", ["x"], ["X1"], ["[secret]"]],
  ["select upper(value) v from settings", ["v"], ["X1"], ["[secret]"]],
  ["select 1 a union select * from users", ["a"], ["x1"], ["[secret]"]],
  ["select key, value from settings", ["key", "value"], ["theme", "dark"], ["theme", "dark"]],
  ["select count(*) from token", ["count"], ["12345"], ["12345"]],
  ["select pid, state from pg_stat_activity", ["pid", "state"], ["4711", "idle"], ["4711", "idle"]],
])("the answer to %j is masked", (sql, columns, row, shown) => {
  expect(maskedRows([columns, row], sql)).toEqual([columns, shown]);
});

describe("an HTTP request", () => {
  const at = (path) => new URL(path, "http://app.example.org");

  test("is never sent with SQL that destroys, however that is encoded", () => {
    const encodings = [
      (text) => text.replaceAll(" ", "+"),
      encodeURIComponent,
      (text) => [...Buffer.from(text)].map((byte) => `%${byte.toString(16).padStart(2, "0")}`).join(""),
    ];
    for (const seed of SEEDS) {
      const pick = picker(seeded(seed));
      const sql = pick(["DROP DATABASE home", "drop measurement cpu", "TRUNCATE orders", "delete from cpu"]);
      const text = pick(encodings)(pick(encodings)(sql.replace(" ", pick([" ", "\n", "/**/", "  "]))));
      expect(pick([whyNeverSent(at(`/query?q=${encodeURI(text)}`)), whyNeverSent(at("/"), text)]), text).toBeDefined();
    }
  });

  test("is told from one that only reads", () => {
    const reads = [
      "/query?q=SHOW+DATABASES",
      "/api/trash",
      "/dropbox/status",
      "/api/stopped?truncate=true",
      "/healthz",
    ];
    expect(reads.filter((path) => whyNeverSent(at(path)) || saysThatItActs(at(path)))).toEqual([]);
    expect(
      ["/api/trash/empty", "/api?mode=%64elete", "/admin/clear-cache", "/cart?action=del&id=1"].every((path) =>
        saysThatItActs(at(path)),
      ),
    ).toBe(true);
    expect([
      looksLikeDeletion("POST", at("/rpc"), '{"method":"torrentRemove"}'),
      looksLikeDeletion("POST", at("/keys")),
    ]).toEqual([true, false]);
  });
});
