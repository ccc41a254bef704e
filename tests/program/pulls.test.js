import { existsSync, rmSync } from "node:fs";
import { describe } from "vitest";
import { call, report } from "../lab/claude.js";
import { fakeForge, TOKENS } from "../lab/forges.js";
import { block, test } from "../lab/lab.js";
import { file, proposal, REPO, serve } from "../lab/proposals.js";
import { obedient } from "../lab/session.js";

const remote = (host) => ({
  ".git/config": `[remote "origin"]\n\turl = git@${host}:me/infra.git\n`,
  ".git/HEAD": "ref: refs/heads/main\n",
  "README.md": "",
});

describe.concurrent.for(["github", "gitea"])("pull requests on %s", (kind) => {
  test("one is opened on its own branch, labelled, and not twice", async ({ lab, expect }) => {
    const forge = await fakeForge(lab, kind);
    forge.branches.main["checks/old.md"] = "x";
    forge.labels = Array.from({ length: 60 }, (_, i) => ({ id: i + 1, name: `theirs-${i}` }));
    const { create, use, client } = await serve(lab);
    expect((await client.listTools()).tools.map(({ name }) => name)).toEqual([
      "create_pr",
      "list_prs",
      "get_pr_status",
    ]);
    const content = `# Disk\n${block("action", { name: "tidy", service: "nas", run: ["fstrim", "/srv"], auto: true })}`;
    const files = [
      file("disk", content),
      { path: "./x/../CLAUDE-OPS.md", content: "# Café\n", action: "update" },
      { path: "checks/old.md", action: "delete" },
    ];
    const opened = await create({ files, title: "Watch the disk".padEnd(90, "!") });
    expect(opened).toEqual({
      number: 1,
      url: "https://forge.test/pull/1",
      branch: "claude-ops/check/watch-the-disk",
      existing: false,
    });
    expect(forge.branches).toEqual({
      main: { "CLAUDE-OPS.md": "# Home\n", "checks/old.md": "x" },
      [opened.branch]: { "CLAUDE-OPS.md": "# Café\n", [files[0].path]: content },
    });
    expect(forge.pulls).toMatchObject([
      {
        labels: ["claude-ops", "automated"],
        title: expect.stringMatching(/^.{71}$/),
        body: expect.stringMatching(/^> \*\*This pull request adds a command[\s\S]*fstrim \/srv[\s\S]*It filled up\.$/),
      },
    ]);
    expect(await create({ title: "Another" })).toMatchObject({ number: 1, existing: true });
    expect(await use("get_pr_status", { ...REPO, pr_number: 1 })).toMatchObject({
      number: 1,
      state: "open",
      mergeable: true,
    });
    expect(forge.labels.length).toBeLessThanOrEqual(62);
    Object.assign(forge.pulls[0], { state: "closed", closed_at: new Date().toISOString() });
    expect(await create()).toContain("was closed in the last 24 hours");
    Object.assign(forge.pulls[0], { closed_at: "2020-01-01T00:00:00Z" });
    expect(await create({ title: "Watch the disk" })).toMatchObject({ number: 2, branch: `${opened.branch}-2` });
    expect([forge.pulls[1].body, existsSync(lab.path("state"))]).toEqual(["It filled up.", false]);
  });

  test("lists are paged, limits are honoured, and a try that failed half-way can be repeated", async ({
    lab,
    expect,
  }) => {
    const forge = await fakeForge(lab, kind);
    for (let i = 0; i < 105; i++) forge.addPull({ files: [`checks/${i}.md`] });
    const { create, use } = await serve(lab);
    expect(await use("list_prs", REPO)).toHaveLength(105);
    expect(await create({ files: [{ ...file("x"), path: "checks/0.md" }] })).toMatchObject({
      number: 1,
      existing: true,
    });
    expect(forge.writes()).toEqual([]);
    forge.pulls.length = 0;
    expect(await create({ base_branch: "master" })).toContain('has no branch "master"; its default branch is "main"');
    forge.intercept = () => [
      403,
      undefined,
      { "x-ratelimit-remaining": "0", "x-ratelimit-reset": String(Math.round(Date.now() / 1000) + 1800) },
    ];
    expect(await create()).toContain("rate limit is reached; try again in 30 min");
    const files = [file("a"), file("b")];
    forge.intercept = (method, path) => (method !== "GET" && /(git\/refs|contents)$/.test(path) ? [500] : undefined);
    const failure = await create({ files });
    expect([failure.includes("answered 500"), failure.includes(TOKENS[kind])]).toEqual([true, false]);
    let limited = 0;
    forge.intercept = (_, path) => {
      if (limited++ < 2) return [429, undefined, { "retry-after": "0" }];
      return path.endsWith("labels") ? [403] : undefined;
    };
    expect(await create({ files })).toMatchObject({ number: 1, warning: expect.stringContaining("has no labels") });
    expect([forge.pulls[0].files, Object.keys(forge.branches).length]).toEqual([files.map(({ path }) => path), 2]);
  });

  test("a renamed repo is followed, but not to another origin or in a circle", async ({ lab, expect }) => {
    const [forge, other] = [await fakeForge(lab, kind), await lab.http()];
    const { create } = await serve(lab);
    forge.renamed = true;
    expect(await create()).toMatchObject({ number: 1, existing: false });
    expect(forge.pulls).toMatchObject([{ files: [file("disk").path], labels: ["claude-ops", "automated"] }]);
    forge.intercept = () => [301, undefined, { location: other.url }];
    expect([await create(), other.seen]).toEqual([expect.stringContaining(`redirects to ${other.url}`), []]);
    forge.intercept = () => [301, undefined, { location: "/again" }];
    expect(await create()).toContain("answered 301");
  });

  test("a pull request that the forge cannot show is passed over, unless it is ours", async ({ lab, expect }) => {
    const forge = await fakeForge(lab, kind);
    forge.addPull({ noDiff: true });
    if (kind === "gitea") forge.addPull({ unloadable: true });
    const { create, use } = await serve(lab);
    expect(await use("list_prs", REPO)).toMatchObject([{ number: 1, files: [] }]);
    const { branch, existing } = await create();
    expect(existing).toBe(false);
    Object.assign(forge.pulls.at(-1), { noDiff: true, state: "closed", closed_at: new Date().toISOString() });
    delete forge.branches[branch];
    expect(await create()).toMatch(/answered (422|500) to GET \/pulls\/\d\/files/);
  });

  test("one that was closed today is found among older ones", async ({ lab, expect }) => {
    const forge = await fakeForge(lab, kind);
    forge.addPull({ state: "closed", closed_at: new Date().toISOString(), files: [file("disk").path] });
    forge.addPull({ state: "closed", updated_at: "2020-01-01T00:00:00Z" });
    expect(await (await serve(lab)).create()).toContain("pull request 1, on the same file, was closed");
  });
});

describe.concurrent("what a forge refuses", () => {
  test("a body that its commands make too long leaves no branch behind", async ({ lab, expect }) => {
    const forge = await fakeForge(lab, "github");
    const content = block("action", { name: "say", service: "nas", run: ["echo", "a".repeat(50_000)] });
    const refusal = await (await serve(lab)).create({ body: "b".repeat(20_000), files: [file("long", content)] });
    expect([refusal, forge.writes()]).toEqual([expect.stringContaining("is over 65536 characters"), []]);
  });

  test("the reason is read from each shape of error", async ({ lab, expect }) => {
    const forge = await fakeForge(lab, "github");
    const { create } = await serve(lab);
    for (const [answer, reason] of [
      [{ message: "No", errors: [{ field: "base", code: "invalid" }] }, "No: base invalid"],
      [{ message: "No", errors: [{ code: "custom", message: "too long" }] }, "No: too long"],
      [{ message: "No", errors: ["one", "two"] }, "No: one: two"],
      [{ message: "" }, "no reason given"],
    ]) {
      forge.intercept = () => [422, answer];
      expect(await create()).toContain(`/branches/main: ${reason}`);
    }
  });
});

describe.concurrent("what may be proposed", () => {
  test("tiers, dry runs, paths, faulty runbooks and secrets send no write", async ({ lab, expect }) => {
    const forge = await fakeForge(lab, "gitea");
    const four = { files: ["a", "b", "c", "d"].map((name) => file(name)) };
    for (const CLAUDEOPS_TIER of ["", "1", "two", "22"])
      expect(await (await serve(lab, { CLAUDEOPS_TIER })).create()).toContain("needs Tier 2, and CLAUDEOPS_TIER is 1");
    expect(await (await serve(lab, { CLAUDEOPS_TIER: "3", CLAUDEOPS_DRY_RUN: "true" })).create()).toMatchObject({
      dry_run: true,
    });
    const { create } = await serve(lab);
    expect(await create(four)).toContain("needs Tier 3");
    expect(await create({ tier: 3 })).toContain('"tier" is not a key');
    for (const path of [
      "checks/../compose.md",
      "/checks/a.md",
      ".claude-ops/mcp.json",
      "checks/a/b.md",
      ".github/workflows/a.md",
      "checks/..%2fa.md",
      "prompts/tier1.md",
    ]) {
      expect(await create({ files: [{ ...file("x"), path }] })).toContain("is outside");
    }
    expect(await create({ files: [file("x", block("probe", { tcp: "a:1", evrey: "5s" }))] })).toContain(
      'x.md:4: "evrey" is not a key',
    );
    expect(await create({ files: [file("x", `Log in with ${TOKENS.gitea}`)] })).toContain("holds a secret");
    expect(await create({ repo_name: ".." })).toContain("must be a plain name");
    expect(forge.writes()).toEqual([]);
    expect(await (await serve(lab, { CLAUDEOPS_TIER: "3" })).create(four)).toMatchObject({ number: 1 });
  });

  test("the agent and the API use the mounted repo's forge, notify, and spend no cooldown", async ({ lab, expect }) => {
    const [github, gitea] = [await fakeForge(lab, "github"), await fakeForge(lab, "gitea", "127.0.0.9")];
    lab.repo(remote("127.0.0.9"));
    const { act, daemon } = await obedient(lab);
    const create = (more) => call("mcp__claudeops__create_pr", proposal(more));
    expect(await act(1, call("mcp__claudeops__list_prs", REPO), create())).toEqual([
      "[]",
      expect.stringContaining("needs Tier 2"),
    ]);
    expect(await act(2, create({ repo_owner: "stranger" }), create())).toEqual([
      expect.stringContaining("is not a mounted repo"),
      expect.stringContaining('"number":1'),
    ]);
    expect([gitea.pulls.length, github.site.seen, lab.cooldown().services]).toEqual([1, [], {}]);
    expect(daemon.output).toContain("Pull request opened: Watch the café's disk");
    expect(
      (await daemon.request("POST", "prs", proposal({ clone_url: "https://127.0.0.1/me/infra.git" }))).status,
    ).toBe(201);
    expect([github.pulls.length, await daemon.list("prs?repo_owner=me&repo_name=infra")]).toMatchObject([
      1,
      [{ number: 1, files: [file("disk").path] }],
    ]);
  });

  test.for(["a pull request", "the digest"])(
    "a fix that worked three times is offered as an auto action, in %s",
    async (way, { lab, expect }) => {
      const forge = way === "the digest" ? undefined : await fakeForge(lab, "gitea");
      const runbook =
        block("probe", { service: "jobs", file: lab.path("on") }) +
        block("action", { name: "fix", service: "jobs", run: ["touch", lab.path("on")] });
      lab.repo({ ...remote("gitea-alias"), ".claude-ops/checks/jobs.md": runbook });
      const claude = await lab.claude({
        haiku: [report("escalate")],
        sonnet: [call("run_action", { name: "fix" }), report("fixed")],
      });
      const breakAndRun = async () => {
        rmSync(lab.path("on"), { force: true });
        lab.write({ "state/cooldown.json": JSON.stringify({ last_daily_digest: "2020-01-01" }) });
        return (await lab.cli("run", "--once")).stderr;
      };
      expect([await breakAndRun(), await breakAndRun(), JSON.stringify(forge?.pulls)].join()).not.toContain("auto");
      const later = (await breakAndRun()) + (forge ? "" : await breakAndRun());
      const offered = forge
        ? Object.values(Object.values(forge.branches)[1]).at(-1)
        : `\`\`\`action\n${/\{"name":"auto-.*/.exec(later)[0]}\n\`\`\``;
      lab.repo({ ".claude-ops/playbooks/offered.md": offered });
      const before = claude.requests.length;
      expect([await breakAndRun(), claude.requests.length]).toEqual([
        expect.stringMatching(/jobs is fixed[\s\S]*auto action/),
        before,
      ]);
    },
  );
});
