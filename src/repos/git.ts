import { runProgram, succeeded } from "../system/program.ts";
import { rfc3339, SECOND } from "../text/units.ts";
import { oneLine } from "../text/words.ts";
import { isInside } from "./files.ts";
import type { Repo } from "./repo.ts";

/** Reads a checkout's history. Each answer is empty where there is no Git. */
export class Git {
  readonly #repo: Repo;
  readonly #env: Record<string, string>;

  constructor(repo: Repo, env: Record<string, string>) {
    this.#repo = repo;
    // The repo is read-only, and may belong to another user.
    this.#env = { ...env, GIT_OPTIONAL_LOCKS: "0", GIT_LITERAL_PATHSPECS: "1" };
  }

  async #run(...args: string[]): Promise<string | undefined> {
    const argv = [
      "git",
      "-c",
      "safe.directory=*",
      "-c",
      "core.fsmonitor=false",
      "-c",
      "log.showSignature=false",
      ...args,
    ];
    const output = await runProgram(argv, { cwd: this.#repo.path, env: this.#env, timeout: 10 * SECOND });
    return succeeded(output) ? output.stdout : undefined;
  }

  async head(): Promise<string | undefined> {
    return (await this.#run("rev-parse", "HEAD"))?.trim();
  }

  /** The tracked files at or below a path; nothing where there is no Git. */
  async tracked(path: string): Promise<string[] | undefined> {
    return (await this.#run("ls-files", "-z", "--", path || "."))?.split("\0").filter(Boolean);
  }

  async isIgnored(path: string): Promise<boolean> {
    const listed = await this.#run(
      "ls-files",
      "-z",
      "--others",
      "--ignored",
      "--exclude-standard",
      "--directory",
      "--",
      path || ".",
    );
    return Boolean(listed?.split("\0").some((ignored) => ignored && isInside(ignored.replace(/\/$/, ""), path)));
  }

  async hasUncommitted(paths: string[]): Promise<boolean> {
    return Boolean(await this.#run("status", "--porcelain", "--untracked-files=no", "--", ...paths));
  }

  /** The newest commits to these files since a commit or, failing that, since a time. */
  async commitsSince(
    commit: string | undefined,
    time: number,
    paths: string[],
  ): Promise<{ text: string; at: number }[]> {
    const log = (range: string) => this.#run("log", "-3", "--format=%ct %h %s", range, "--", ...paths);
    const listed = (commit && (await log(`${commit}..HEAD`))) || (await log(`--since=${rfc3339(time + SECOND)}`)) || "";
    return [...listed.matchAll(/^(\d+) (\w+) (.*)$/gm)].map(([, seconds, id, subject = ""]) => ({
      text: `commit ${id} "${oneLine(subject, 100)}"`,
      at: Number(seconds) * SECOND,
    }));
  }
}
