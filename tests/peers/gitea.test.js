import { describe } from "vitest";
import { gitea } from "../lab/gitea.js";
import { test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { file, REPO, serve } from "../lab/proposals.js";

const put = (forge, path, text) =>
  forge.api("POST", `/contents/${path}`, { content: Buffer.from(text).toString("base64") });

describe.skipIf(lacks("gitea", "git"))("on a real Gitea", () => {
  test("a pull request is opened, found again, merged, and not reopened once refused", async ({ lab, expect }) => {
    const forge = await gitea(lab);
    await put(forge, "CLAUDE-OPS.md", "# Home\n");
    await put(forge, "checks/old.md", "x");
    for (const name of ["a", "b", "automated"]) await forge.api("POST", "/labels", { name, color: "#000000" });
    const { create, use } = await serve(lab);
    const files = [
      file("disk"),
      { path: "CLAUDE-OPS.md", content: "# Café\n", action: "update" },
      { path: "checks/old.md", action: "delete" },
    ];
    const branch = "claude-ops/check/watch-the-disk";
    expect(await create({ files, title: "Watch the disk" })).toEqual({
      number: 1,
      url: `${forge.url}/me/infra/pulls/1`,
      branch,
      existing: false,
    });
    expect(await forge.api("GET", "/pulls/1/commits")).toHaveLength(1);
    const names = (labels) => labels.map(({ name }) => name).sort();
    expect(names((await forge.api("GET", "/pulls/1")).labels)).toEqual(["automated", "claude-ops"]);
    expect(await use("list_prs", REPO)).toMatchObject([{ number: 1, files: files.map(({ path }) => path) }]);
    expect(await create({ files: [files[2]], title: "Another" })).toMatchObject({ number: 1, existing: true });
    expect(names(await forge.api("GET", "/labels?page=2"))).toEqual(["b", "claude-ops"]);

    const status = (pr_number) => use("get_pr_status", { ...REPO, pr_number });
    await until(async () => (await status(1)).mergeable);
    await forge.api("POST", "/pulls/1/merge", { Do: "merge" });
    expect(await status(1)).toMatchObject({ state: "merged" });
    expect(Buffer.from((await forge.api("GET", "/contents/CLAUDE-OPS.md")).content, "base64").toString()).toBe(
      "# Café\n",
    );
    await expect(forge.api("GET", "/contents/checks/old.md")).rejects.toThrow("404");
    expect(await create()).toContain('exists already; use "update"');

    const again = { files: [file("memory")], title: "Watch the disk" };
    expect(await create(again)).toMatchObject({ number: 2, branch: `${branch}-2` });
    await forge.api("PATCH", "/pulls/2", { state: "closed" });
    await forge.api("DELETE", `/branches/${branch}-2`);
    expect(await create(again)).toContain("pull request 2, on the same file, was closed");
    expect(await create({ ...again, files: [file("load")] })).toMatchObject({ number: 3, existing: false });
  });

  test("what it refuses is explained, and a renamed repo is followed", async ({ lab, expect }) => {
    const forge = await gitea(lab);
    const withToken = async (GITEA_TOKEN) => (await serve(lab, { CLAUDEOPS_TIER: "2", GITEA_TOKEN })).create();
    const { create } = await serve(lab);
    expect(await create({ base_branch: "master" })).toContain('has no branch "master"; its default branch is "main"');
    expect(await create({ repo_name: "other" })).toContain("there is no me/other, or the token cannot see it");
    expect(await withToken("0".repeat(40))).toMatch(/answered 401.*check its token/);
    expect(await withToken(await forge.token("read:repository"))).toMatch(/answered 403.*write:repository/);
    expect(await withToken(await forge.token("write:repository"))).toMatchObject({
      number: 1,
      warning: expect.stringMatching(/has no labels.*:issue/),
    });
    await forge.api("PATCH", "", { name: "renamed" });
    expect(await create({ files: [file("load")], title: "Load" })).toEqual({
      number: 2,
      url: `${forge.url}/me/renamed/pulls/2`,
      branch: "claude-ops/check/load",
      existing: false,
    });
  });
});
