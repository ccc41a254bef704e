import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";

export const IMAGE = "claudeops-test/busybox";
/** The product's own image. */
export const BUILT = "claudeops-test/watchdog";

/** Where .ci/run puts what Debian 12 lacks. */
export const EXTRAS = "/opt/claudeops-test";

/** A throwaway Podman, behind its Docker-compatible socket. */
export async function startPodman() {
  const folder = mkdtempSync(join(tmpdir(), "podman-"));
  const address = `unix://${folder}/podman.sock`;
  const settings = `[containers]
default_ulimits = []
log_driver = "k8s-file"
[engine]
helper_binaries_dir = ["${EXTRAS}/lib/podman", "/usr/lib/podman", "/usr/bin"]
conmon_path = ["${EXTRAS}/bin/conmon"]
cgroup_manager = "cgroupfs"
events_logger = "file"
lock_type = "file"
runtime = "runc"
tmp_dir = "${folder}/tmp"
[network]
firewall_driver = "iptables"
network_config_dir = "${folder}/networks"`;
  mkdirSync(join(folder, ".config/containers"), { recursive: true });
  writeFileSync(join(folder, ".config/containers/policy.json"), '{"default": [{"type": "insecureAcceptAnything"}]}');
  writeFileSync(join(folder, "containers.conf"), settings);
  const env = { PATH: `${process.env.PATH}:/usr/sbin`, HOME: folder, CONTAINERS_CONF: join(folder, "containers.conf") };
  const podman = [`${EXTRAS}/bin/podman`, "--root", `${folder}/data`, "--runroot", `${folder}/run`];
  const service = spawn("env", [...podman, "--log-level=info", "system", "service", "--time=0", address], { env });
  await untilSaid(service, "API service listening");
  return {
    address,
    async stop() {
      spawnSync("env", [...podman, "rm", "--all", "--force", "--time=0"], { env });
      service.kill();
      await once(service, "exit");
      spawnSync("sh", ["-c", 'umount -R "$0/data/overlay"; rm -rf "$0"', folder]);
    },
  };
}

function untilSaid(daemon, words) {
  const said = [];
  return new Promise((resolve, reject) => {
    createInterface({ input: daemon.stderr }).on("line", (line) =>
      line.includes(words) ? resolve() : said.push(line),
    );
    daemon.once("exit", () => reject(new Error(`The engine did not start:\n${said.slice(-5).join("\n")}`)));
  });
}

/** The user whom a rootless engine runs as. */
export const NOBODY = 65534;

/** In a mount namespace of its own, gives that user what a rootless set-up has: user IDs to hand out, and a tap device. */
const AS_NOBODY = `set -e; cd "$0"; chown ${NOBODY} .; echo nobody:200000:65536 >ids; mknod -m 666 tun c 10 200
  mount --bind ids /etc/subuid; mount --bind ids /etc/subgid; mount --bind tun /dev/net/tun; mount --make-rshared /
  exec setpriv --reuid ${NOBODY} --regid ${NOBODY} --clear-groups env HOME="$0" XDG_RUNTIME_DIR="$0" "$@"`;

/** A throwaway rootless Docker, started by Docker's own script. It has a network namespace of its own to set rules in. */
export function startRootless() {
  const folder = mkdtempSync(join(tmpdir(), "rootless-"));
  const prefix = ["unshare", "--mount", "sh", "-c", AS_NOBODY, folder];
  return startEngine([], { prefix, folder, program: ["/usr/share/docker.io/contrib/dockerd-rootless.sh"] });
}

/** Has Docker 28 keep its images in containerd, as a new install of Docker 29 does. */
export const IN_CONTAINERD = ["--feature", "containerd-snapshotter=true"];
export const HAS_BOTH_STORES = ["containerd", "docker-28"].includes(process.env.TEST_ENGINE);
export const startContainerd = () => startEngine(IN_CONTAINERD);
/** For a test's own engine, to have the same image store as the shared one. */
export const SAME_STORE = process.env.TEST_ENGINE === "containerd" ? IN_CONTAINERD : [];

const WITHOUT_FIREWALL = ["dockerd", "--iptables=false", "--ip-masq=false"];

/** A throwaway Docker engine, in the caller's network namespace. */
export async function startEngine(flags = [], options = {}) {
  const { prefix = [], folder = mkdtempSync(join(tmpdir(), "engine-")), program = WITHOUT_FIREWALL } = options;
  const address = `unix://${folder}/docker.sock`;
  writeFileSync(join(folder, "daemon.json"), "{}");
  const places = ["--config-file", "daemon.json", "--data-root", "data", "--exec-root", "exec", "--pidfile", "pid"];
  const args = places.map((word, i) => (i % 2 ? join(folder, word) : word));
  const daemon = spawn("env", [...prefix, ...program, ...args, "-H", address, ...flags], {
    stdio: ["ignore", "ignore", "pipe"],
    env: { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` },
  });
  const exited = once(daemon, "exit");
  await untilSaid(daemon, "API listen on");
  const docker = (...words) => spawnSync("docker", ["-H", address, ...words], { encoding: "utf8" }).stdout;
  return {
    address,
    signal: (name) => daemon.kill(name),
    async restart(meanwhile) {
      daemon.kill();
      await exited;
      await meanwhile();
      return startEngine(flags, { prefix, folder, program });
    },
    async stop() {
      docker("rm", "-f", ...docker("ps", "-aq").split("\n").filter(Boolean));
      daemon.kill();
      await exited;
      spawnSync("umount", ["-R", join(folder, "exec/netns/default"), join(folder, "data")]);
      spawnSync("rm", ["-rf", folder]);
    },
  };
}

/** Makes the image that the tests' services run in, with no registry if a static busybox is installed. */
export function importBusybox(env) {
  const docker = (args, input) => spawnSync("docker", args, { env, input }).status === 0;
  if (docker(["image", "inspect", IMAGE])) return true;
  if (!existsSync("/bin/busybox") || spawnSync("ldd", ["/bin/busybox"]).status === 0) {
    return docker(["pull", "busybox"]) && docker(["tag", "busybox", IMAGE]);
  }
  const root = mkdtempSync(join(tmpdir(), "busybox-"));
  for (const folder of ["bin", "tmp"]) mkdirSync(join(root, folder));
  copyFileSync("/bin/busybox", join(root, "bin/busybox"));
  for (const applet of execFileSync("/bin/busybox", ["--list"], { encoding: "utf8" }).split("\n")) {
    if (applet && applet !== "busybox") symlinkSync("busybox", join(root, "bin", applet));
  }
  const done = docker(["import", "-", IMAGE], execFileSync("tar", ["-C", root, "-c", "."], { maxBuffer: 1e8 }));
  rmSync(root, { recursive: true });
  return done;
}
