import { call, report } from "./claude.js";
import { block, docker, NO_STORAGE_PROBE, run, until } from "./lab.js";
import { machine } from "./machine.js";

export const rollback = (service) => call("rollback", { service, why: "The last change broke it." });

/** Tiers 1 and 2 hand over, and Tier 3 makes these calls and rechecks. */
export const opusDoes = (service, ...calls) => ({
  haiku: [report("escalate")],
  sonnet: [report("escalate")],
  opus: [[...calls, call("recheck", { service })], report("fixed", "Went back to what worked.")],
});

/** A service that runs its image's own command, on the project's network, and that Docker restarts. */
export const real = (image, more = {}) => ({
  image,
  command: undefined,
  network_mode: undefined,
  restart: "unless-stopped",
  ...more,
});

/**
 * A running Compose project in a Git repo that declares no action, and a watchdog that has seen it healthy.
 * The first service is the one that users reach.
 */
export async function stack(
  lab,
  services,
  {
    files = {},
    script,
    env = {},
    healthy = Object.keys(services),
    git = true,
    notes = "",
    storage = NO_STORAGE_PROBE,
    overSsh = false,
    stopGrace = "20s",
  } = {},
) {
  const [front] = Object.keys(services);
  const inProject = (given) =>
    Object.fromEntries(Object.entries(given).map(([path, text]) => [`${lab.id}/${path}`, text]));
  lab.onEnd(() => docker("network", "rm", `${lab.id}_default`).catch(() => {}));
  const project = await lab.compose(services, inProject(files));
  const url = `http://127.0.0.1:${project.ports[front]}/`;
  const nas = overSsh ? await machine(lab) : undefined;
  if (nas) lab.env.DOCKER_HOST = "unix:///nonexistent";
  const rows = Object.keys(services).map(
    (name) => `| ${name} | ${name === front ? url : ""} | ${nas ? "nas" : ""} |\n`,
  );
  lab.repo({
    "CLAUDE-OPS.md": `${nas?.table ?? ""}| Service | URL | Host |\n|-|-|-|\n${rows.join("")}${notes}`,
    ".claude-ops/checks/quick.md":
      block("defaults", {
        for: "container",
        grace: "4s",
        stop_grace: stopGrace,
        healthy_after: "1s",
      }) + storage,
  });
  const inRepo = (...args) =>
    run(
      "git",
      "-C",
      lab.path("repos/infra"),
      "-c",
      "user.name=Operator",
      "-c",
      "user.email=operator@example.org",
      ...args,
    );
  const commit = (subject) => inRepo("add", "-A").then(() => inRepo("commit", "-qm", subject));
  if (git) await inRepo("init", "-qb", "main").then(() => commit("Start"));

  const read = (path) => lab.read(`repos/infra/${lab.id}/${path}`);
  const watched = {
    ...project,
    inRepo,
    commit,
    claude: script && (await lab.claude(script)),
    inbox: await lab.inbox(),
    page: () =>
      fetch(url, { headers: { connection: "close" } }).then(
        (response) => response.text(),
        () => undefined,
      ),
    write: (given) => lab.repo(inProject(given)),
    edit: (path, from, to) => watched.write({ [path]: read(path).replace(from, to) }),
    message: async (title) =>
      until(() => watched.inbox.messages().find((message) => title.test(message.title))).then(({ message }) => message),
    changes: () => watched.daemon.list("changes"),
    recordedAt: async (name) => (await watched.daemon.get(`services/${name}`)).healthy_state?.recorded_at,
    async start(more = {}) {
      watched.daemon = await lab.daemon({ CLAUDEOPS_ROLLBACK_DELAY: "0", ...env, ...more });
    },
  };
  if (healthy.includes(front)) await until(watched.page);
  await watched.start();
  for (const name of healthy) await until(() => watched.recordedAt(name));
  return watched;
}
