// Every outside party gives wrong answers, in a seeded order. The watchdog must live, and tell of the next outage.
import { once } from "node:events";
import { createServer } from "node:net";
import { describe } from "vitest";
import { KEY } from "../lab/claude.js";
import { block, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { seeded } from "../lab/random.js";
import { BOT_TOKEN } from "../lab/telegram.js";
import { WRONG_ANSWERS } from "../lab/wrong-answers.js";

const KINDS = Object.keys(WRONG_ANSWERS);
/** With TEST_SEEDS, each kind also gets a run in which every party gives only that. */
const RUNS = [KINDS, ...(process.env.TEST_SEEDS ? KINDS.map((kind) => [kind]) : [])].map((kinds) => [kinds]);

/** A PostgreSQL that asks for GSS. */
async function oddDatabase(lab) {
  const server = createServer((socket) =>
    socket.on("error", () => {}).once("data", () => socket.write(Buffer.from([82, 0, 0, 0, 8, 0, 0, 0, 7]))),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  lab.onEnd(() => server.close().unref());
  return `postgres://ops@127.0.0.1:${server.address().port}/shop`;
}

describe.skipIf(lacks("apprise"))("with wrong answers from everywhere", () => {
  test.for(RUNS)("the next outage is told: %j", async ([kinds], { lab, expect }) => {
    const random = seeded(Number(process.env.TEST_SEED ?? 7919));
    const party = (given = kinds) => {
      let count = Math.floor(random() * given.length);
      return lab.http((_, response) =>
        WRONG_ANSWERS[given[count++ % given.length]](response, random() < 0.3 ? 500 : 200),
      );
    };
    const [ntfy, telegram, engine, cluster, heartbeat] = await Promise.all([1, 2, 3, 4, 5].map(() => party()));
    // A model may take minutes to answer, and the message about an outage waits a while for it.
    const claude = await party([...kinds.filter((kind) => !/slow|stream/.test(kind)), "reset"]);
    const [site, inbox] = [await lab.http(), await lab.inbox()];
    const clusters = [{ name: "a", cluster: { server: cluster.url, "insecure-skip-tls-verify": true } }];
    const contexts = [{ name: "a", context: { cluster: "a", user: "a" } }];
    lab.write({
      kubeconfig: JSON.stringify({ clusters, contexts, users: [{ name: "a", user: {} }], "current-context": "a" }),
    });
    lab.repo({
      "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| web | ${site.url} |\n\n${block("probe", { service: "db", postgres: await oddDatabase(lab) })}`,
      "app/compose.yaml": { services: { app: { image: "app" } } },
      ".claude-ops/checks/api.md": block("probe", { service: "api", workload: "Deployment/api", namespace: "a" }),
    });
    const daemon = await lab.daemon({
      CLAUDEOPS_NTFY_URL: `${ntfy.url}/ops-0123456789abcdef0123`,
      CLAUDEOPS_TELEGRAM_API_URL: telegram.url,
      CLAUDEOPS_TELEGRAM_BOT_TOKEN: BOT_TOKEN,
      CLAUDEOPS_TELEGRAM_CHAT_ID: "1",
      CLAUDEOPS_HEARTBEAT_URL: heartbeat.url,
      DOCKER_HOST: engine.url.replace("http", "tcp"),
      KUBECONFIG: lab.path("kubeconfig"),
      ANTHROPIC_API_KEY: KEY,
      ANTHROPIC_BASE_URL: claude.url,
    });
    const unheard = () =>
      Object.entries({ ntfy, telegram, engine, cluster, heartbeat }).flatMap(([name, { seen }]) =>
        seen.length ? [] : name,
      );
    await expect.poll(unheard).toEqual([]);
    await until(async () => (await daemon.status("web")) === "healthy");
    site.status = 500;
    await expect.poll(() => inbox.titles().join()).toContain("web is down");
    expect(claude.seen.length).toBeGreaterThan(0);
    expect(daemon.output).not.toMatch(/Unexpected fault|Cannot read properties/);
  });
});
