// Real services with the faults that the file, disk and database tools are for.
import { mkdirSync } from "node:fs";
import { call, report } from "./claude.js";
import { run } from "./lab.js";
import { software } from "./software.js";
import { real } from "./stack.js";

export const repair = (tool, service, input) => call(tool, { service, why: "That is the cause.", ...input });

/** Tier 1 hands over, and Tier 2 makes the calls that `calls` gives, and rechecks. */
export const sonnetDoes = (service, calls) => (request) => {
  if (request.review) return report("healthy");
  if (request.line !== "sonnet") return report(request.line === "haiku" ? "escalate" : "needs_human");
  return request.turn ? report("fixed") : [...calls(), call("recheck", { service })];
};

export const CACHE_TAG = "Signature: 8a477f597d28d172789f06886806bc55\n";

export const postgresService = async (more) =>
  real(await software("postgres"), {
    ports: undefined,
    environment: { POSTGRES_PASSWORD: "pg-planted-7431" },
    volumes: ["/var/lib/postgresql/data"],
    healthcheck: { test: ["CMD", "pg_isready", "-h", "127.0.0.1"], interval: "1s", retries: 3, start_period: "60s" },
    ...more,
  });

/** Where a container's mount lies on the host. */
export const sourceOf = async (project, name) => (await project.inspect(name)).Mounts[0].Source;

/** A small file system of its own. Mounts are shared with the tests' engine. */
export async function smallDisk(lab, name, options) {
  mkdirSync(lab.path(name));
  await run("mount", "-t", "tmpfs", "-o", options, "tmpfs", lab.path(name));
  lab.onEnd(() => run("umount", "-l", lab.path(name)));
  return lab.path(name);
}

/** Every name, type, owner, mode, link, count of hard links and byte under a folder. */
export const treeOf = (folder) =>
  run(
    "sh",
    "-c",
    'cd "$0" && { find . -printf "%p %y %U:%G %m %n %l\\n"; find . -type f -exec sha256sum {} +; } | sort',
    folder,
  );

/**
 * A shell command that takes this much memory for a moment, or exits as killed. containerd begins to watch for such
 * kills only after the container has started, and under load it misses about one first try in five.
 */
export const allocate = (size) =>
  `for try in $(seq 30); do dd if=/dev/zero of=/dev/null bs=${size} count=1 2>/dev/null && break; done || exit 137`;
