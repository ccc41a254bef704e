// Longer than any watch, stream or token lasts, against a real cluster, engine and ntfy.
import { setTimeout as delay } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { MINUTE } from "../../src/text/units.ts";
import { deploy, startCluster, workload } from "../lab/kubernetes.js";
import { test, until } from "../lab/lab.js";
import { ntfy, phoneOn } from "../lab/ntfy.js";

const MINUTES = 25;

test(`after ${MINUTES} quiet minutes it has said nothing, and still hears the cluster, the engine and a tap`, async ({
  lab,
}) => {
  const cluster = await startCluster();
  onTestFinished(cluster.stop);
  const { DOCKER_HOST } = lab.env;
  const project = await lab.compose({ web: {} });
  const apps = await deploy(lab, cluster, [workload("Deployment", "api")]);
  const [server, topic] = [await ntfy(lab), "ops-7f3a9c1e5b2d8f4a6c0e"];
  const phone = phoneOn(lab, server, topic);
  // So seldom that only an event can tell of the outages in time.
  const daemon = await lab.daemon({ DOCKER_HOST, CLAUDEOPS_PROBE_INTERVAL: "2h", CLAUDEOPS_INTERVAL: "2h" });
  await until(async () => (await daemon.status("api")) === "healthy" && (await daemon.status("web")) === "healthy");
  const saidBefore = daemon.output.length;
  await delay(MINUTES * MINUTE);
  expect(daemon.exitCode).toBeNull();
  expect(daemon.output.slice(saidBefore)).not.toMatch(/\b(WARN|ERROR)\b/i);
  expect((await server.messages(topic)).filter(({ title }) => !title.includes("digest"))).toEqual([]);

  await project.kill("web");
  await apps.apply([
    workload("Deployment", "api", {
      command: ["sh", "-c", "exit 3"],
      spec: { strategy: { type: "Recreate", rollingUpdate: null } },
    }),
  ]);
  await phone.message(/^api/);
  await phone.tap((await phone.message(/^web/)).actions.find(({ label }) => label === "Acknowledge"));
  await phone.message(/web.* is left to you/);
});
