import { once } from "node:events";
import { connect, createServer } from "node:net";
import { afterAll, beforeAll, describe } from "vitest";
import { call, report } from "../lab/claude.js";
import { IMAGE } from "../lab/engine.js";
import { allocate, repair } from "../lab/faulty.js";
import {
  ADMIN_TOKEN,
  API_PORT,
  asYaml,
  cronJob,
  deploy,
  kubeconfig,
  NEEDS,
  NODE_ADDRESS,
  SERVES,
  startCluster,
  workload,
} from "../lab/kubernetes.js";
import { block, freePort, ROOT, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";
import { checkRuntimeContract, openRuntimes } from "../lab/runtime-contract.js";
import { obedient } from "../lab/session.js";

const deployment = (name, more) => workload("Deployment", name, more);
const sh = (script) => ["sh", "-c", script];
const GREEDY = sh(`${allocate("40M")}; ${SERVES}`);
const limit = (memory) => ({ resources: { limits: { memory } } });

const recorded = (daemon, ...names) =>
  Promise.all(names.map((name) => until(async () => (await daemon.get(`services/${name}`)).healthy_state)));
const incidentsOf = async (daemon) =>
  Object.fromEntries((await daemon.list("incidents?status=open")).map(({ service, cause }) => [service, cause]));
const awaitsHuman = (daemon, count) =>
  until(async () => (await daemon.list("incidents")).filter(({ state }) => state === "needs_human").length === count);

describe.skipIf(lacks(...NEEDS, "helm", "apprise"))("Kubernetes", () => {
  let cluster;
  beforeAll(async () => {
    cluster = await startCluster();
  });
  afterAll(() => cluster?.stop());

  describe.concurrent("workloads", () => {
    test("each kind of fault opens an incident in plain words", async ({ lab, expect }) => {
      const apps = await deploy(lab, cluster, [
        deployment("crashing", { command: sh("echo the config is broken; exit 3") }),
        workload("StatefulSet", "unpulled", { image: "127.0.0.1:1/absent:9" }),
        workload("DaemonSet", "greedy", { command: GREEDY, ...limit("24Mi") }),
        deployment("homeless", { pod: { nodeSelector: { disk: "none" } } }),
        deployment("stuck", { command: ["sleep", "999"], spec: { progressDeadlineSeconds: 5 } }),
        cronJob("backup", "exit 2"),
      ]);
      lab.repo({ ".claude-ops/checks/quick.md": block("defaults", { for: "workload", grace: "3s" }) });
      await apps.kubectl("create", "job", "--from=cronjob/backup", "backup-1");
      const daemon = await lab.daemon();
      await expect
        .poll(() => incidentsOf(daemon))
        .toEqual({
          crashing: expect.stringMatching(
            /^Deployment\/crashing is in a crash loop: its container app exited with code 3/,
          ),
          unpulled: expect.stringMatching(/^StatefulSet\/unpulled cannot pull its image 127.0.0.1:1\/absent:9/),
          greedy: "DaemonSet/greedy ran out of memory: its container app was killed",
          homeless: expect.stringMatching(/has a pod that cannot be scheduled: 0\/\d nodes are available/),
          stuck: expect.stringContaining("has a rollout that is stuck"),
          backup: "CronJob/backup failed its last job, backup-1: it exited with code 2",
        });
      expect((await lab.cli("check", "homeless")).code).toBe(1);
    });

    test("a rollout and a scale to zero are no outages, and a missing replica is degraded", async ({ lab, expect }) => {
      const site = await lab.http();
      const apps = await deploy(lab, cluster, [deployment("web", { spec: { replicas: 2 } }), deployment("wiki")]);
      lab.repo({ "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| wiki | ${site.url} |` });
      const daemon = await lab.daemon();
      await recorded(daemon, "web", "wiki");
      await apps.apply([deployment("web", { image: `${IMAGE}:2`, spec: { replicas: 2 } })]);
      await apps.kubectl("scale", "deployment/wiki", "--replicas=0");
      await expect.poll(() => daemon.status("wiki")).toBe("unverified");
      site.status = 503;
      await apps.kubectl("rollout", "status", "deployment/web");
      await daemon.watchFor(30);
      expect([await daemon.list("incidents"), await daemon.status("web")]).toEqual([[], "healthy"]);

      const [pod] = await apps.pods("web");
      await apps.kubectl("exec", pod.metadata.name, "--", "rm", "/tmp/www/index.html");
      await expect.poll(() => daemon.status("web")).toBe("degraded");
      await expect.poll(() => incidentsOf(daemon)).toEqual({ web: expect.stringContaining("1 of 2 ready") });
    });

    test("its runtime does what every runtime must", async ({ lab, expect }) => {
      const inMode = (value) => [deployment("web", { env: [{ name: "MODE", value }] })];
      const apps = await deploy(lab, cluster, inMode("good"));
      // The client reads this from the process, as it does in the daemon.
      process.env.KUBECONFIG = cluster.env.KUBECONFIG;
      const rolledOut = () => apps.kubectl("rollout", "status", "deployment/web");
      const mode = () => rolledOut().then(async () => (await apps.container("deployment/web")).env[0].value);
      await rolledOut();
      const runtime = (await openRuntimes(lab)).of("web");
      await checkRuntimeContract(
        {
          runtime,
          mode,
          processes: () => apps.kubectl("get", "replicasets", "-o", "name"),
          deploy: (value) => apps.apply(inMode(value)).then(rolledOut),
        },
        expect,
      );
    });

    test("a bad update is explained and rolled back, and that can be undone", async ({ lab, expect }) => {
      const mode = (value) => ({
        env: [{ name: "MODE", value }],
        command: sh(`[ $MODE = good ] || { echo unknown mode; exit 1; }; ${SERVES}`),
      });
      const apps = await deploy(lab, cluster, [deployment("web", mode("good"))]);
      const claude = await lab.claude({
        haiku: [report("escalate")],
        sonnet: [report("escalate")],
        opus: [[repair("rollback", "web"), call("recheck", { service: "web" })], report("fixed")],
      });
      const inbox = await lab.inbox();
      const daemon = await lab.daemon();
      await recorded(daemon, "web");
      await apps.apply([deployment("web", mode("typo"))]);
      await expect.poll(inbox.titles).toContain("web is fixed");
      expect(inbox.titles().join()).not.toContain("is down");
      expect((await apps.container("deployment/web")).env).toEqual([{ name: "MODE", value: "good" }]);
      expect(inbox.messages().at(-1).message).toMatch(
        /Changed: variable MODE good → typo[\s\S]*Deployment-web.yaml:\d+: change "value: typo" to "value: good"/,
      );
      const { brief, body } = claude.requests.find(({ line }) => line === "opus");
      expect(brief).toMatch(/variable MODE good → typo[\s\S]*Its latest events:[\s\S]*Started[\s\S]*unknown mode/);
      expect(body.tools.map(({ name }) => name).filter((name) => /docker|_files$/.test(name))).toEqual([
        "list_files",
        "search_files",
      ]);

      expect((await lab.cli("undo", "1")).code).toBe(0);
      expect((await apps.container("deployment/web")).env).toEqual([{ name: "MODE", value: "typo" }]);
    });

    test("memory is raised after a kill; what Flux manages, or what may have migrated, asks", async ({
      lab,
      expect,
    }) => {
      const flux = { metadata: { labels: { "kustomize.toolkit.fluxcd.io/name": "apps" } } };
      const withData = { pod: { volumes: [{ name: "data", hostPath: { path: lab.dir } }] } };
      const apps = await deploy(lab, cluster, [
        deployment("greedy", { command: GREEDY, ...limit("32Mi") }),
        deployment("managed", flux),
        workload("StatefulSet", "store", withData),
      ]);
      const { act, daemon } = await obedient(lab, { CLAUDEOPS_MAX_TIER: "3" });
      await recorded(daemon, "managed", "store");
      await apps.apply([
        deployment("managed", { ...flux, image: "127.0.0.1:1/absent:9" }),
        workload("StatefulSet", "store", { ...withData, image: `${IMAGE}:2`, command: ["false"] }),
      ]);
      await awaitsHuman(daemon, 3);
      expect(
        await act(
          3,
          repair("override", "greedy", { memory: "64m" }),
          repair("rollback", "managed"),
          repair("rollback", "store"),
        ),
      ).toEqual([
        expect.stringMatching(/^Done, as change 1: set the memory limit of Deployment\/greedy in \w+ to 64Mi/),
        expect.stringMatching(
          /^Held for approval: Flux manages it[\s\S]*The same in Git:\n.*managed.yaml:\d+\n-.*absent:9\n\+.*busybox:1/,
        ),
        expect.stringMatching(
          /^Held for approval: it would bring back a value in command .*; and the new image may have migrated data: it has run, and has a volume/,
        ),
      ]);
      const [{ id }] = (await daemon.list("approvals")).filter(({ services }) => services.includes("store"));
      await daemon.request("POST", `approvals/${id}/approve`, {});
      await expect.poll(() => incidentsOf(daemon).then(Object.keys)).toEqual(["managed"]);
      expect((await lab.cli("undo", "1")).code).toBe(0);
      expect((await apps.container("deployment/greedy")).resources.limits).toEqual({ memory: "32Mi" });
    });

    test("a model reads inside a pod, sees no Secret, and changes nothing unasked", async ({ lab, expect }) => {
      const planted = "plain words 4471";
      const apps = await deploy(lab, cluster, [
        deployment("web", {
          env: [{ name: "GREETING", valueFrom: { secretKeyRef: { name: "web", key: "value" } } }],
          volumeMounts: [{ name: "mounted", mountPath: "/conf/mounted" }],
          pod: { volumes: [{ name: "mounted", secret: { secretName: "web" } }] },
        }),
        {
          apiVersion: "v1",
          kind: "PersistentVolumeClaim",
          metadata: { name: "data" },
          spec: { accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "1Mi" } } },
        },
      ]);
      await apps.kubectl("create", "secret", "generic", "web", `--from-literal=value=${planted}`);
      const { act, daemon, claude } = await obedient(lab);
      await recorded(daemon, "web");
      const [{ metadata: pod }] = await apps.pods("web");
      await apps.kubectl("exec", pod.name, "--", "ln", "-s", "/conf/mounted/value", "/tmp/link");
      const exec = (...argv) => call("exec", { service: "web", argv });
      const kubectl = (...words) => call("run_command", { service: "web", argv: ["kubectl", "-n", lab.id, ...words] });
      expect(
        await act(
          1,
          exec("cat", "/tmp/www/index.html"),
          call("workload_logs", { service: "web" }),
          call("inspect_workload", { service: "web" }),
        ),
      ).toEqual([
        expect.stringMatching(/\nok$/),
        expect.stringContaining("serving"),
        expect.stringContaining(`${pod.name} on node-1 is ready`),
      ]);
      const refused = await act(
        3,
        ...[exec("cat", "/conf/mounted/value"), exec("cat", "/tmp/link"), exec("grep", "-r", "words", "/conf")],
        ...[
          exec("printenv", "GREETING"),
          exec("cat", "/proc/1/environ"),
          kubectl("get", "secret", "web", "-o", "yaml"),
        ],
        kubectl("exec", pod.name, "--", "cat", "/conf/mounted/value"),
        kubectl("label", "secret", "web", "a=b"),
        ...[kubectl("delete", "pvc", "data"), kubectl("delete", "namespace", lab.id)],
        kubectl("delete", "-f", lab.path("repos/infra/apps/PersistentVolumeClaim-data.yaml")),
        kubectl("set", "env", "deployment/web", "A=b", "--dry-run=none"),
      );
      expect(refused.filter((text) => !/^(Denied|Not run)/.test(text))).toEqual([]);
      expect(await act(2, kubectl("set", "image", "deployment/web", `app=${IMAGE}:2`))).toEqual([
        expect.stringMatching(/^Held for approval[\s\S]*\n-.*busybox:1\n\+.*busybox:2$/),
      ]);
      expect([
        (await apps.get("deployment/web")).metadata.generation,
        (await apps.get("pvc/data")).metadata.deletionTimestamp,
      ]).toEqual([1, undefined]);
      const sent = claude.requests.map(({ raw }) => raw).join();
      expect([sent.includes(planted), sent.includes(btoa(planted))]).toEqual([false, false]);

      const [replaced] = await act(2, repair("restart_workload", "web", { pod: pod.name }));
      expect(replaced).toMatch(/^Done: replace the pod/);
      await expect
        .poll(async () => (await apps.pods("web")).map(({ metadata }) => metadata.name === pod.name))
        .toEqual([false]);
    });

    test("a Helm release is rolled back by Helm, with no model, unless that would delete a claim", async ({
      lab,
      expect,
    }) => {
      const apps = await deploy(lab, cluster, []);
      const claim =
        "{{ if .Values.claim }}\napiVersion: v1\nkind: PersistentVolumeClaim\nmetadata: {name: data}\nspec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Mi}}}\n{{ end }}";
      lab.repo({
        "notes/Chart.yaml": { apiVersion: "v2", name: "notes", version: "1.0.0" },
        "notes/values.yaml": { image: `${IMAGE}:1` },
        "notes/templates/app.yaml": asYaml([deployment("notes-app", { image: "{{ .Values.image }}" })]),
        "notes/templates/claim.yaml": claim,
        "CLAUDE-OPS.md": block("action", { name: "back", service: "notes", rollback: true, auto: true }),
      });
      const helm = (...args) => cluster.helm("-n", lab.id, ...args);
      const upgrade = (...flags) => helm("upgrade", "--install", "notes", lab.path("repos/infra/notes"), ...flags);
      await upgrade();
      const daemon = await lab.daemon();
      await recorded(daemon, "notes");
      await upgrade("--set=image=127.0.0.1:1/absent:9");
      await until(() => daemon.output.includes("notes is fixed"));
      expect(JSON.parse(await helm("history", "notes", "-o", "json")).at(-1).description).toBe("Rollback to 1");

      await lab.cli("cooldown", "clear", "--all");
      await upgrade("--set=image=127.0.0.1:1/absent:10,claim=true");
      await expect
        .poll(() => lab.runLogs().join())
        .toContain("Helm's rollback would delete PersistentVolumeClaim/data");
      expect((await apps.get("pvc/data")).metadata.deletionTimestamp).toBeUndefined();
    });

    test("the operator's next Helm upgrade meets no conflict after any repair", async ({ lab, expect }) => {
      const apps = await deploy(lab, cluster, []);
      const app = deployment("diary-app", {
        env: [{ name: "MODE", value: "{{ .Values.mode }}" }],
        spec: { replicas: 0 },
        ...limit("{{ .Values.memory }}"),
      });
      lab.repo({
        "diary/Chart.yaml": { apiVersion: "v2", name: "diary", version: "1.0.0" },
        "diary/values.yaml": { mode: "first", memory: "64Mi" },
        "diary/templates/app.yaml": asYaml([app]),
      });
      const upgrade = (...flags) =>
        cluster.helm("-n", lab.id, "upgrade", "--install", "diary", lab.path("repos/infra/diary"), ...flags);
      const container = () => apps.container("deployment/diary-app");
      const template = async () => (await apps.get("deployment/diary-app")).spec.template;
      await upgrade();
      process.env.KUBECONFIG = cluster.env.KUBECONFIG;
      const runtime = (await openRuntimes(lab)).of("diary");
      const { settings, restarts } = runtime;
      const carryOut = async (part, planning) => {
        const { step } = await planning;
        await part.apply(step);
        return step;
      };
      const override = () => carryOut(settings, settings.planOverride({ memory: 2 ** 27 }, []));

      await override();
      await upgrade();
      expect((await container()).resources.limits).toEqual({ memory: "64Mi" });

      await settings.undo(await override());
      await upgrade("--set=memory=96Mi");
      expect((await container()).resources.limits).toEqual({ memory: "96Mi" });

      await carryOut(restarts, restarts.plan());
      const restarted = await template();
      await upgrade("--reuse-values");
      expect(await template()).toEqual(restarted);

      const healthy = await runtime.record();
      await apps.kubectl("rollout", "status", "deployment/diary-app");
      await apps.kubectl("set", "env", "deployment/diary-app", "MODE=typo");
      await carryOut(settings, settings.planRollback({ healthy }));
      await upgrade("--set=mode=second");
      expect((await container()).env).toEqual([{ name: "MODE", value: "second" }]);

      // A revision from Helm 3's time was applied from the client.
      await upgrade("--server-side=false", "--set=mode=third");
      const before = await runtime.record();
      await upgrade("--server-side=true", "--force-conflicts", "--set=mode=fourth");
      const rollback = await carryOut(settings, settings.planRollback({ healthy: before }));
      expect((await container()).env).toEqual([{ name: "MODE", value: "third" }]);
      await settings.undo(rollback);
      expect((await container()).env).toEqual([{ name: "MODE", value: "fourth" }]);
    });

    test("the chart's account sees everything that is watched, and may change it only when told", async ({
      lab,
      expect,
    }) => {
      const apps = await deploy(lab, cluster, [deployment("web")]);
      const grant = (...flags) =>
        cluster.helm(
          "upgrade",
          "--install",
          lab.id,
          `${ROOT}charts/claude-ops`,
          "-n",
          lab.id,
          "--set=replicas=0",
          ...flags,
        );
      const may = (...words) =>
        apps.kubectl("auth", "can-i", ...words, `--as=system:serviceaccount:${lab.id}:${lab.id}`).catch(() => "no");
      const rights = () =>
        Promise.all([
          may("patch", "deployments"),
          may("get", "secrets"),
          may("delete", "pvc"),
          may("delete", "namespaces"),
        ]);
      await grant();
      lab.write({
        account: kubeconfig(
          `https://${NODE_ADDRESS}:${API_PORT}`,
          await apps.kubectl("create", "token", lab.id),
          cluster.ca,
        ),
      });
      const { act, daemon, claude } = await obedient(lab, { KUBECONFIG: lab.path("account") });
      await recorded(daemon, "web");
      expect([await rights(), daemon.output]).toEqual([
        ["no", "no", "no", "no"],
        expect.stringContaining("may only read"),
      ]);
      expect(await act(2, repair("restart_workload", "web"))).toEqual([expect.stringContaining("may only read")]);
      expect(claude.requests.at(-1).body.tools.map(({ name }) => name)).not.toContain("restart_workload");

      await grant("--set=repairs.enabled=true");
      expect(await rights()).toEqual(["yes", "no", "no", "no"]);
      expect(await act(2, call("exec", { service: "web", argv: ["id"] }), repair("restart_workload", "web"))).toEqual([
        expect.stringContaining("uid=0"),
        expect.stringMatching(/^Done: restart Deployment\/web/),
      ]);
      await grant("--set=repairs.enabled=true,repairs.helm=true");
      expect(await rights()).toEqual(["yes", "yes", "no", "no"]);
    });
  });

  test("an API that is away is one incident, and so is a lost node", async ({ lab, expect }) => {
    const sockets = new Set();
    const door = createServer((socket) => {
      const far = connect(API_PORT, NODE_ADDRESS);
      for (const end of [socket, far]) sockets.add(end.on("error", () => {}));
      socket.pipe(far).pipe(socket);
    });
    const port = await freePort();
    const open = () => once(door.listen(port, NODE_ADDRESS), "listening");
    const shut = () => {
      door.close();
      for (const socket of sockets) socket.destroy();
    };
    await open();
    lab.onEnd(shut);
    // A node with no kubelet: the test says how it and its pods are.
    const setStatus = (what, ready, more) =>
      cluster.kubectl(
        "-n",
        lab.id,
        "patch",
        what,
        "--subresource=status",
        "-p",
        JSON.stringify({ status: { conditions: [{ type: "Ready", status: ready }], ...more } }),
      );
    await cluster.apply([{ apiVersion: "v1", kind: "Node", metadata: { name: "node-2" } }]);
    lab.onEnd(() => cluster.kubectl("delete", "node", "node-2"));
    await setStatus("node/node-2", "True");
    const onSecond = { pod: { nodeName: "node-2" } };
    const apps = await deploy(lab, cluster, [deployment("web"), deployment("a", onSecond), deployment("b", onSecond)]);
    for (const name of ["a", "b"]) {
      const { metadata } = await until(async () => (await apps.pods(name))[0]);
      await setStatus(`pod/${metadata.name}`, "True", { phase: "Running" });
    }
    lab.write({ door: kubeconfig(`https://${NODE_ADDRESS}:${port}`, ADMIN_TOKEN, cluster.ca) });
    const daemon = await lab.daemon({ KUBECONFIG: lab.path("door") });
    await recorded(daemon, "web", "a", "b");
    const all = async () =>
      (await daemon.list("incidents")).map(({ service, status }) => `${service} ${status}`).reverse();

    shut();
    await until(() => daemon.output.includes("The Kubernetes API is down"));
    expect(await daemon.status("web")).toBe("unreachable");
    await open();
    await expect.poll(all).toEqual(["host:kubernetes-api closed"]);

    await setStatus("node/node-2", "Unknown");
    await until(() => daemon.output.includes("A Kubernetes node is down"));
    await expect.poll(async () => (await daemon.list("incidents"))[0].affected.sort()).toEqual(["a", "b"]);
    expect([await all(), await daemon.status("web")]).toEqual([
      ["host:kubernetes-api closed", "host:kubernetes-nodes open"],
      "healthy",
    ]);
  });
});

test("a watch that has expired is followed by a new list, and is no outage", async ({ lab, expect }) => {
  let [lists, watch] = [0];
  const api = await lab.http(({ url }, response) => {
    if (url.includes("watch=1")) {
      if (url.includes("deployments")) watch = response;
      return response.flushHeaders();
    }
    const isDeployments = url.includes("deployments");
    lists += Number(isDeployments && url.includes("limit"));
    const web = {
      ...deployment("web", { spec: { replicas: lists > 1 ? 1 : 0 } }),
      metadata: { name: "web", namespace: "a" },
    };
    response.end(JSON.stringify({ metadata: { resourceVersion: "1" }, items: isDeployments ? [web] : [] }));
  });
  const config = kubeconfig(api.url, "x");
  config.clusters[0].cluster["insecure-skip-tls-verify"] = true;
  lab.write({ config });
  lab.repo({ "web.yaml": asYaml([deployment("web")]) });
  const daemon = await lab.daemon({ KUBECONFIG: lab.path("config") });
  const said = async () => (await daemon.get("services/web")).probes[0].message;
  await daemon.watchFor(30);
  expect([await said(), lists]).toEqual(["Deployment/web is scaled to zero", 1]);
  watch.end(`${JSON.stringify({ type: "ERROR", object: { code: 410, message: "too old resource version" } })}\n`);
  await expect.poll(said).toBe("Deployment/web is being rolled out");
  expect([lists, await daemon.list("incidents")]).toEqual([2, []]);
});
