import { generateKeyPairSync } from "node:crypto";
import { request } from "node:https";
import { text } from "node:stream/consumers";
import { accepts, freePort, until } from "./lab.js";

const TOKEN = "cluster-planted-8841";

/** A Kubernetes API server with no node, so a pod is ready only once the test says that it is. */
export async function cluster(lab) {
  const [port, store, peer] = [await freePort(), await freePort(), await freePort()];
  const local = (number) => `http://127.0.0.1:${number}`;
  const [key, certificates] = [lab.path("cluster/key"), lab.path("cluster/tls")];
  lab.write(
    {
      key: generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "sec1", format: "pem" }),
      "tokens.csv": `${TOKEN},ops,1,system:masters\n`,
      config: {
        clusters: [
          {
            name: "lab",
            cluster: { server: `https://127.0.0.1:${port}`, "certificate-authority": `${certificates}/apiserver.crt` },
          },
        ],
        users: [{ name: "ops", user: { token: TOKEN } }],
        contexts: [{ name: "lab", context: { cluster: "lab", user: "ops" } }],
        "current-context": "lab",
      },
    },
    "cluster",
  );
  lab.spawn("etcd", [
    `--data-dir=${lab.path("cluster/etcd")}`,
    `--listen-client-urls=${local(store)}`,
    `--advertise-client-urls=${local(store)}`,
    `--listen-peer-urls=${local(peer)}`,
    "--unsafe-no-fsync",
  ]);
  await until(() => accepts(store));
  const server = lab.spawn("kube-apiserver", [
    `--etcd-servers=${local(store)}`,
    `--cert-dir=${certificates}`,
    `--secure-port=${port}`,
    "--bind-address=127.0.0.1",
    "--advertise-address=127.0.0.1",
    "--endpoint-reconciler-type=none",
    `--token-auth-file=${lab.path("cluster/tokens.csv")}`,
    "--service-account-issuer=lab",
    `--service-account-key-file=${key}`,
    `--service-account-signing-key-file=${key}`,
    "--disable-admission-plugins=ServiceAccount",
  ]);
  lab.onEnd(() => server.stop("SIGKILL"));
  const api = (path, patch) =>
    new Promise((resolve, reject) => {
      const headers = { authorization: `Bearer ${TOKEN}`, "content-type": "application/merge-patch+json" };
      const options = { method: patch ? "PATCH" : "GET", headers, ca: lab.read("cluster/tls/apiserver.crt") };
      request(`https://127.0.0.1:${port}${path}`, options, (response) => resolve(text(response)))
        .on("error", reject)
        .end(patch && JSON.stringify(patch));
    });
  await until(async () => {
    if (server.exitCode !== null) throw new Error(server.output);
    return (await api("/readyz").catch(() => "")) === "ok";
  });
  lab.env.KUBECONFIG = lab.path("cluster/config");
  return { api };
}
