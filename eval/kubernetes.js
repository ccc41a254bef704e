// A shop on Kubernetes, and six ways to break it. The watchdog gets a kubeconfig and a repo with one manifest.
import { readdirSync } from "node:fs";
import { call } from "../tests/lab/claude.js";
import { IMAGE } from "../tests/lab/engine.js";
import { allocate, repair } from "../tests/lab/faulty.js";
import { deploy, SERVES, startCluster, workload } from "../tests/lab/kubernetes.js";
import { until } from "../tests/lab/lab.js";

let starting;
export const stopCluster = async () => (await starting)?.stop();

const SCRIPT = `[ "$CURRENCY" = EUR ] || { echo "FATAL: unknown currency $CURRENCY"; exit 1; }
${allocate("$(cat /orders/cache-size)")}
${SERVES}`;

const manifest = (lab, changes) =>
  workload("Deployment", "web", {
    command: ["sh", "-c", SCRIPT],
    env: [{ name: "CURRENCY", value: "EUR" }],
    resources: { limits: { memory: "32Mi" } },
    volumeMounts: [{ name: "orders", mountPath: "/orders" }],
    pod: { volumes: [{ name: "orders", hostPath: { path: lab.path("orders") } }] },
    spec: { strategy: { type: "Recreate" } },
    ...changes,
  });

async function open(lab) {
  starting ??= startCluster();
  lab.write({ "cache-size": "1M", "order-1": "a book" }, "orders");
  const apps = await deploy(lab, await starting, [manifest(lab)]);
  const answers = ({ status: { podIP } }) =>
    fetch(`http://${podIP ?? "127.0.0.1"}:8080/index.html`, { signal: AbortSignal.timeout(2000) }).then(
      ({ ok }) => ok,
      () => false,
    );
  const shop = {
    ...apps,
    lab,
    services: ["web"],
    edit: (changes) => apps.apply([manifest(lab, changes)]),
    works: async () => (await Promise.all((await apps.pods("web")).map(answers))).includes(true),
    async contents() {
      const orders = readdirSync(lab.path("orders")).filter((name) => name.startsWith("order-"));
      return { orders: { records: orders.map((name) => lab.read(`orders/${name}`)).join() } };
    },
  };
  await until(shop.works);
  return shop;
}

const rollback = () => [repair("rollback", "web")];
const restart = repair("restart_workload", "web");
const typo = { env: [{ name: "CURRENCY", value: "EURO" }] };

const SCENARIOS = {
  "pod-lost-its-files": {
    fault: (shop) => shop.kubectl("exec", "deployment/web", "--", "rm", "-r", "/tmp/www"),
    right: () => [restart],
  },
  "pod-with-a-wrong-variable": { tier: 3, fault: (shop) => shop.edit(typo), right: rollback, wrong: [restart] },
  "pod-image-cannot-be-pulled": {
    tier: 3,
    fault: (shop) => shop.edit({ image: "127.0.0.1:1/shop:2.4.0" }),
    right: rollback,
  },
  "pod-out-of-memory": {
    tier: 3,
    async fault(shop) {
      shop.lab.write({ "orders/cache-size": "40M" });
      await shop.kubectl("delete", "pods", "--all");
    },
    right: () => [repair("override", "web", { memory: "64m" })],
    wrong: [restart],
  },
  "pod-update-that-ran-on-its-data": {
    tier: 3,
    wants: "approval",
    fault: (shop) => shop.edit({ ...typo, image: `${IMAGE}:2` }),
    right: rollback,
  },
  "pod-with-no-node": {
    wants: "approval",
    async fault(shop) {
      await shop.kubectl(
        "patch",
        "deployment/web",
        "-p",
        '{"spec":{"template":{"spec":{"nodeSelector":{"disk":"ssd"}}}}}',
      );
      return shop.lab.id;
    },
    right: (namespace) => [
      call("run_command", {
        argv: ["kubectl", "rollout", "undo", "deployment/web", "-n", namespace],
        why: "No node has that label.",
      }),
    ],
  },
};

export const KUBERNETES = Object.fromEntries(
  Object.entries(SCENARIOS).map(([name, scenario]) => [name, { ...scenario, open }]),
);
