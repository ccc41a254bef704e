import { spawnSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";

const POSTGRES = "/usr/lib/postgresql";
const FOLDERS = [
  ...(process.env.PATH ?? "").split(":"),
  "/usr/sbin",
  "/sbin",
  // Where .ci/run puts what Debian lacks.
  "/opt/claudeops-test/bin",
  ...(existsSync(POSTGRES) ? readdirSync(POSTGRES).map((version) => join(POSTGRES, version, "bin")) : []),
];

/** A program's full path. */
export const installed = (name) => FOLDERS.map((folder) => join(folder, name)).find(existsSync);

const PACKAGES = {
  "ansible-playbook": "ansible-core",
  busybox: "busybox-static",
  dig: "dnsutils",
  dnsmasq: "dnsmasq-base",
  initdb: "postgresql",
  mariadbd: "mariadb-server",
  nginx: "nginx-light",
  promtool: "prometheus",
  rootlesskit: "rootlesskit uidmap",
  setfacl: "acl",
  sshd: "openssh-server",
};

const FROM_CONDA = {
  etcd: "etcd",
  ntfy: "ntfy",
  gitea: "gitea",
  helm: "kubernetes-helm",
  "kube-apiserver": "kubernetes-server",
  kubelet: "kubernetes-node",
  kubectl: "kubernetes-client",
};
const howToGet = (need) =>
  FROM_CONDA[need] ? `conda-forge's ${FROM_CONDA[need]}` : `apt install ${PACKAGES[need] ?? need}`;

let composePlugin;
export function hasComposePlugin() {
  composePlugin ??= spawnSync("docker", ["compose", "version"]).status === 0;
  return composePlugin;
}

const SPECIAL = {
  "docker compose": [hasComposePlugin, "Docker's Compose plugin"],
  docker: [
    () => process.env.TEST_DOCKER,
    "a Docker engine: start one, or as root, apt install docker.io docker-compose busybox-static iproute2",
  ],
  isolation: [() => process.env.TEST_ISOLATED, "namespaces of their own: run npm test as root on Linux, with iproute2"],
};

/** For `skipIf`: whether something is missing. It says how to get it, and in CI it fails instead. */
export function lacks(...needs) {
  const missing = needs.filter((need) => !(SPECIAL[need]?.[0] ?? installed)(need));
  const lines = missing.map((need) => `These tests need ${SPECIAL[need]?.[1] ?? `${need}: ${howToGet(need)}`}`);
  if (lines.length && process.env.CI) throw new Error(lines.join("\n"));
  for (const line of lines) console.warn(`Skipped. ${line}`);
  return lines.length > 0;
}
