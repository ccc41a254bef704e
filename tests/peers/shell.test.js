// The helper container's scripts, run directly by the busybox that runs them there.
import { execFile } from "node:child_process";
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { describe } from "vitest";
import { smallDisk, treeOf } from "../lab/faulty.js";
import { ROOT, run, test } from "../lab/lab.js";
import { plantTree } from "../lab/misleading-tree.js";
import { installed, lacks } from "../lab/programs.js";
import { seeded } from "../lab/random.js";

const LOG = Array.from({ length: 9000 }, (_, i) => `03:00:00 DEBUG tick ${i}\n`).join("");
const FILES = {
  "app.log": LOG,
  "a b.pid": "7\n",
  "cache/x/1.png": "1".repeat(90_000),
  "cache/-2": "2",
  "torn.aof": "0123456789",
  "notes/a.txt": "old",
};

/** Gives a function that runs a script with nothing on its path but busybox's applets. */
async function busybox(lab, env = {}) {
  mkdirSync(lab.path("bin"), { recursive: true });
  await run(installed("busybox"), "--install", "-s", lab.path("bin"));
  return (script, ...args) =>
    new Promise((resolve) => {
      const options = { env: { PATH: lab.path("bin"), ...env } };
      const child = execFile(
        lab.path("bin/sh"),
        [`${ROOT}shell/${script}.sh`, ...args],
        options,
        (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr }),
      );
      child.stdin.end(env.INPUT);
    });
}

/** One edit of each verb, on a mount of its own. */
async function editing(lab, verbs) {
  const [sh, mount] = [await busybox(lab), await smallDisk(lab, "mount", "size=1m")];
  lab.write(FILES, "mount");
  lab.write({ "new/a.txt": "new" });
  const all = {
    trim: [`${mount}/app.log`, ""],
    remove: [`${mount}/a b.pid`, ""],
    empty: [`${mount}/cache`, ""],
    cut: [`${mount}/torn.aof`, "4"],
    swap: [`${mount}/notes`, lab.path("new")],
    own: [mount, "33:44"],
    reown: [`${mount}/cache`, "0:0 33:44"],
    "reown-one": [`${mount}/notes`, "0:0 33:44"],
    chmod: [mount, "700"],
  };
  const aside = { aside: [`${mount}/cache`, "inside"] };
  const args = (verbs ?? Object.keys(all)).flatMap((verb) => [verb, ...{ ...all, ...aside }[verb], "true"]);
  return {
    mount,
    before: await treeOf(mount),
    edit: (action) => sh("edit-files", action, lab.path("kept"), mount, ...args),
  };
}

test("no script uses eval, and each is one that the source names", ({ expect }) => {
  const scripts = readdirSync(`${ROOT}shell`).filter((name) => name.endsWith(".sh"));
  const named = readFileSync(`${ROOT}src/runtime/docker/scripts.ts`, "utf8").matchAll(/\| "([\w-]+)"/g);
  expect(scripts.toSorted()).toEqual([...named].map(([, name]) => `${name}.sh`).sort());
  expect(scripts.filter((name) => /\beval\b/.test(readFileSync(`${ROOT}shell/${name}`, "utf8")))).toEqual([]);
});

describe.skipIf(lacks("busybox", "isolation", "setfacl"))("edit-files", () => {
  const VERBS = ["aside", "trim", "remove", "empty", "cut", "swap", "own", "reown", "reown-one", "chmod"];

  test.for(VERBS)("%s changes the tree, and its undo puts every byte back", async (verb, { lab, expect }) => {
    const { mount, before, edit } = await editing(lab, [verb]);
    expect(await edit("apply")).toMatchObject({ code: 0 });
    expect(await treeOf(mount)).not.toBe(before);
    expect([(await edit("look")).stdout, (await edit("settle")).stdout]).toEqual(["stands\n", "stands\n"]);
    expect((await edit("apply")).stderr).toContain("is taken");
    expect(await edit("undo")).toMatchObject({ code: 0 });
    expect([await treeOf(mount), (await edit("look")).stdout]).toEqual([before, ""]);
    expect((await edit("undo")).stderr).toContain("is gone");
  });

  test.for([0, 4096, 60_000, 160_000])(
    "an undo with only %i bytes of room fails, and works once there is room",
    async (left, { lab, expect }) => {
      const { mount, before, edit } = await editing(lab, ["remove", "empty", "trim", "cut", "swap"]);
      await edit("apply");
      await run("sh", "-c", 'cat /dev/zero >"$0"; truncate -s "-$1" "$0"', `${mount}/filling`, String(left));
      for (const _ of ["first", "second"])
        expect(await edit("undo")).toMatchObject({ code: 1, stderr: expect.stringContaining("there is no room") });
      expect([await treeOf(mount), (await edit("settle")).stdout]).toEqual([
        expect.not.stringContaining("partial"),
        "stands\n",
      ]);
      rmSync(`${mount}/filling`);
      expect(await edit("undo")).toMatchObject({ code: 0 });
      expect(await treeOf(mount)).toBe(before);
    },
  );

  test("an apply or an undo that was cut short ends with the tree as it was", async ({ lab, expect }) => {
    const { mount, before, edit } = await editing(lab);
    for (const cutShort of [() => rmSync(lab.path("kept/done")), () => lab.write({ "kept/undoing": "" })]) {
      await edit("apply");
      cutShort();
      expect([await edit("settle"), await treeOf(mount)]).toMatchObject([{ code: 0, stdout: "" }, before]);
      rmSync(lab.path("kept"), { recursive: true });
    }
  });

  test("what was written since stays, and the old file is put beside it", async ({ lab, expect }) => {
    const { mount, edit } = await editing(lab, ["cut", "remove", "trim", "swap", "aside"]);
    await edit("apply");
    for (const path of ["torn.aof", "a b.pid", "app.log", "notes/a.txt", "cache/-2"])
      appendFileSync(`${mount}/${path}`, "more");
    const { code, stdout } = await edit("undo");
    expect([code, stdout.match(/is beside it/g).length]).toEqual([0, 4]);
    const read = (...paths) => paths.map((path) => lab.read(`mount/${path}`));
    expect(read("torn.aof", "torn.aof.claude-ops-old")).toEqual(["0123more", "456789"]);
    expect(read("a b.pid", "a b.pid.claude-ops-old")).toEqual(["more", "7\n"]);
    expect(read("notes/a.txt", "notes.claude-ops-old/a.txt")).toEqual(["newmore", "old"]);
    expect(read("cache/-2", "cache/-2.claude-ops-old", "cache/x/1.png")).toEqual(["more", "2", FILES["cache/x/1.png"]]);
    expect(read("app.log")[0] === `${LOG}more`).toBe(true);
  });

  test.for([1, 2, 3, 4, 5, 6])(
    "nothing is lost while a writer keeps going, and an undo brings back owners, ACLs and links (seed %i)",
    async (seed, { lab, expect }) => {
      const [sh, mount, random] = [await busybox(lab), lab.path("above/mount"), seeded(seed * 7919)];
      const { data } = plantTree(`${mount}/all`, random, 40);
      const [verb, place] = [
        ["aside", "outside"],
        ["aside", "inside"],
        ["empty", ""],
      ][seed % 3];
      if (verb === "aside") await run("setfacl", "-m", "u:4321:rw", `${mount}/all/${data[1]}`);
      mkdirSync(`${mount}/all/arriving`);
      const state = async () => [
        await treeOf(lab.path("above")),
        await run("sh", "-c", 'getfacl -Rsp "$0" | sort', mount),
      ];
      const before = await state();
      const edit = (action) =>
        sh("edit-files", action, lab.path("change-1"), mount, verb, `${mount}/all`, place, "true");
      let arrived = 0;
      const writer = setInterval(() => writeFileSync(`${mount}/all/arriving/${++arrived}`, String(arrived)), 2);
      const applied = await edit("apply");
      const isGone = !existsSync(`${mount}/all/${data[1]}`);
      const undone = await edit("undo").finally(() => clearInterval(writer));
      expect([applied, isGone, undone]).toMatchObject([{ code: 0 }, true, { code: 0, stdout: "" }]);
      const numbers = Array.from({ length: arrived }, (_, i) => String(i + 1));
      expect(numbers.map((name) => readFileSync(`${mount}/all/arriving/${name}`, "utf8"))).toEqual(numbers);
      for (const name of numbers) rmSync(`${mount}/all/arriving/${name}`);
      expect(await state()).toEqual(before);
    },
  );

  test("what was set aside is discarded, and nothing else", async ({ lab, expect }) => {
    const { mount, edit } = await editing(lab, ["aside"]);
    await edit("apply");
    await edit("discard");
    expect((await run("find", mount, "-type", "f", "-printf", "%P\\n")).split("\n").sort()).toEqual(
      Object.keys(FILES)
        .filter((path) => !path.startsWith("cache/"))
        .sort(),
    );
  });

  test("a link that has taken a folder's place is not followed", async ({ lab, expect }) => {
    const { mount, edit } = await editing(lab, ["empty"]);
    rmSync(`${mount}/cache`, { recursive: true });
    symlinkSync(lab.path("new"), `${mount}/cache`);
    expect([(await edit("apply")).stderr, existsSync(lab.path("new/a.txt"))]).toEqual([
      expect.stringContaining("a link"),
      true,
    ]);
  });
});

describe.skipIf(lacks("busybox", "isolation"))("the other scripts", () => {
  const linesOf = ({ stdout }) => stdout.trimEnd().split("\n");

  test("count-lines counts, and keeps the program's status", async ({ lab, expect }) => {
    const sh = await busybox(lab);
    expect(await sh("count-lines", "sh", "-c", "echo a; echo b; exit 3")).toMatchObject({
      code: 3,
      stdout: "a\nb\nlines: 2\n",
    });
  });

  test("survey-files, count-owners, list-copy and hash-starts describe files whatever their names", async ({
    lab,
    expect,
  }) => {
    const [sh, name] = [await busybox(lab), "data/$(touch x) 'a|b\".pid"];
    lab.write({ [name]: "7\n\0\0" });
    const surveyed = await sh("survey-files", lab.dir, lab.dir, "10", lab.path(name), lab.path("none"));
    const [, , file, missing] = linesOf(surveyed);
    expect([file.split("|").slice(0, 3), atob(file.split("|")[8]), missing]).toEqual([
      ["regular file", "4", "1"],
      "7\n\0\0",
      "missing",
    ]);
    await run("chmod", "4755", lab.path(name));
    const counted = await sh("count-owners", lab.path("data"), "10", "own", lab.path("data"), "5:5");
    expect(linesOf(counted)).toEqual(["1 755", "2 1 0 0 0"]);
    expect(linesOf(await sh("list-tree", "10", "mkv$", lab.path("data"))).slice(1)).toEqual([
      expect.stringMatching(/^entry 0:0\|directory\|/),
      expect.stringContaining(`|${lab.path(name)}`),
      expect.stringMatching(/^\w{64} {2}/),
    ]);
    expect((await sh("list-copy", lab.path("copy"), lab.path(name))).stdout).toContain(
      `entry|regular file|4755|0:0|4|${lab.path("copy/0")}`,
    );
    expect((await sh("hash-starts", lab.path(name), "2")).stdout).toMatch(/^10159baf\w{56} 2\n$/);
  });

  test("written-since lists only what is newer, whatever time a file was given", async ({ lab, expect }) => {
    lab.write({ "data/new": "" });
    for (const name of ["data/new", "data"]) utimesSync(lab.path(name), 1000, 1000);
    const since = async (time) =>
      (await (await busybox(lab))("written-since", String(time), "10", lab.path("data"))).stdout;
    expect([await since(5e6), await since(4e12)]).toEqual([expect.stringMatching(/^[^\n]*\/data\/new\n$/), ""]);
  });

  test("can-rename refuses a mount point, a link and the top of a checkout", async ({ lab, expect }) => {
    const sh = await busybox(lab);
    lab.write({ "plain/a": "", "bound/a": "", "repo/.git": "", "repo/data/a": "" });
    symlinkSync("plain", lab.path("link"));
    await run("mount", "--bind", lab.path("bound"), lab.path("bound"));
    lab.onEnd(() => run("umount", "-l", lab.path("bound")));
    const answers = ["plain", "bound", "link", "repo/data"].map((name) =>
      sh("can-rename", lab.path(name), lab.path(name)),
    );
    expect((await Promise.all(answers)).map(({ stdout }) => stdout)).toEqual(["yes\n", "", "", ""]);
  });

  test("empty-logs empties a large log and its parts, and leaves a small one", async ({ lab, expect }) => {
    lab.write({ large: "12345", "large.1": "678", small: "1" });
    const { stdout } = await (await busybox(lab))("empty-logs", "8", lab.path("large"), lab.path("small"));
    expect([stdout, ...["large", "large.1", "small"].map(lab.read)]).toEqual(["8\n", "", "", "1"]);
  });

  test("list-kept lists each change once, and none that was discarded", async ({ lab, expect }) => {
    const files = {
      "change-1/saved": "",
      "change-2": "",
      "change-3.ab/saved": "",
      "change-3.ab.json": "{}",
      "change-4.cd.json": "",
    };
    lab.write({ ...files, "healthy-web-a.json": "{}" }, "volume");
    expect(linesOf(await (await busybox(lab))("list-kept", lab.path("volume")))).toEqual(["1", `3.ab ${btoa("{}")}`]);
  });

  test("exchange and listening-ports find a server", async ({ lab, expect }) => {
    const { port } = await lab.http();
    const sh = await busybox(lab, { INPUT: `1 127.0.0.1 ${port} 9 1 GET\\040/\\040HTTP/1.0\\015\\012\\015\\012\n` });
    const [answer, end] = linesOf(await sh("exchange"));
    expect(end).toBe("1 .");
    expect(atob(answer.slice(2))).toMatch(/^connected\nHTTP\/1.1 200 OK/);
    const hex = port.toString(16).toUpperCase().padStart(4, "0");
    expect(linesOf(await sh("listening-ports", String(process.pid)))).toContain(`${process.pid} 0100007F:${hex}`);
  });

  test("database-client takes a login from a variable or its file, and runs neither", async ({ lab, expect }) => {
    lab.write({ password: "$(id) pass" });
    const sh = await busybox(lab, { POSTGRES_USER: "`id`", POSTGRES_PASSWORD_FILE: lab.path("password") });
    writeFileSync(lab.path("bin/psql"), '#!/bin/sh\necho "$PGUSER|$PGDATABASE|$PGPASSWORD|$5"', { mode: 0o755 });
    expect((await sh("database-client", "postgres", "a b")).stdout).toBe("`id`|`id`|$(id) pass|a b\n");
  });
});
