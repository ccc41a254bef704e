import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { whyNoWayBack } from "../baselines/way-back.ts";
import type { Config } from "../config/config.ts";
import { type Host, hasContainer, LOCAL, type Service } from "../discovery/inventory.ts";
import { forgeFor, forgeIsSet, remotesOf } from "../forge/forges.ts";
import { describeRefusal, PROXY_ADVICE } from "../hosts/permissions.ts";
import { workloadRefOf } from "../kubernetes/objects.ts";
import { describeProofs, gapsOf, whyNoRepo } from "../plan/gaps.ts";
import { where } from "../repos/source.ts";
import type { ServiceHistory } from "../runtime/runtime.ts";
import { CooldownFile } from "../store/cooldown-file.ts";
import { Store } from "../store/store.ts";
import { runProgram, succeeded, whyFailed } from "../system/program.ts";
import { dig } from "../text/shapes.ts";
import { SECOND } from "../text/units.ts";
import { codeOf, count, listOf } from "../text/words.ts";
import { connectBrowser } from "../tools/browser/tab.ts";
import { holdsChart } from "../tools/deploy.ts";
import { chatRows } from "./doctor/chats.ts";
import { linkRows } from "./doctor/links.ts";
import { modelRows } from "./doctor/models.ts";
import { appriseRows } from "./doctor/notifications.ts";
import { registryRows } from "./doctor/registries.ts";
import { attempt, type Row, type Subject } from "./doctor/rows.ts";
import { openOffline } from "./offline.ts";
import { print, printTable } from "./output.ts";
import { probeOnce } from "./probe-once.ts";

async function writable(folder: string): Promise<string> {
  await mkdir(folder, { recursive: true });
  const scratch = await mkdtemp(join(folder, ".doctor-"));
  await writeFile(join(scratch, "probe"), "x").finally(() => rm(scratch, { recursive: true }));
  return `${folder} can be written`;
}

function stateRows({ config }: Subject): Promise<Row[]> {
  const folder = (what: string, path: string) =>
    attempt(what, "Make it writable for this user, or free some space.", () =>
      writable(path).catch((error) => Promise.reject(new Error(`${path} cannot be written (${codeOf(error)})`))),
    );
  return Promise.all([
    folder("State", config.stateDir),
    attempt("Database", "", async () => Store.examine(config.stateDir)),
    attempt("Cooldowns", "", async () => new CooldownFile(config.stateDir).examine()),
    folder("Results", config.resultsDir),
  ]);
}

async function repoRows({ config, plan }: Subject): Promise<Row[]> {
  return [
    plan.repos.length
      ? ["ok", "Repos", `${listOf(plan.repos.map(({ name }) => name))}: ${count(plan.services.size, "service")}`]
      : [plan.services.size ? "note" : "FAULT", "Repos", whyNoRepo(config)],
    ...plan.warnings.map(
      (warning): Row => [warning.broken ? "FAULT" : "note", "Repos", `${where(warning)}: ${warning.message}`],
    ),
  ];
}

async function coverageRows({ config, plan, probed }: Subject): Promise<Row[]> {
  const { proofs, lines } = gapsOf(plan, await probed(), config, true);
  const notes = lines.filter((line) => line !== whyNoRepo(config)).map((line): Row => ["note", "Coverage", line]);
  return plan.services.size
    ? [[proofs.app.length === plan.services.size ? "ok" : "note", "Coverage", describeProofs(proofs)], ...notes]
    : notes;
}

async function wayBackRows({ config, plan, hosts }: Subject): Promise<Row[]> {
  const stored = await Store.peekRecords<ServiceHistory & { service: string }>(config.stateDir, "service_histories");
  const reachable = (one: Service) =>
    hasContainer(one) ? !hosts.noEngine(one.host ?? LOCAL) : Boolean(hosts.cluster && workloadRefOf(one));
  const services = [...plan.services.values()].filter(reachable);
  const problem = whyNoWayBack(services, (name) => stored.find(({ service }) => service === name), plan, config);
  return problem ? [["note", "Healthy states", problem]] : [];
}

function noSocketRow(): Row {
  const [what, socket] = ["Docker on local", "/var/run/docker.sock"];
  return existsSync(socket)
    ? ["FAULT", what, `${socket} is not a socket. The path that you mounted there does not exist on the host.`]
    : ["note", what, `There is no socket. Mount ${socket} or set DOCKER_HOST to see and restart containers.`];
}

/** SELinux refuses with the same code as a missing group, and from a container the two cannot be told apart. */
function engineAdvice(host: string, problem: string): string {
  const usual = "Check that the engine runs and that this user may use its socket.";
  if (host !== LOCAL || !problem.includes("EACCES")) return usual;
  return `${usual} In a container, that takes "security_opt: [label=disable]" under SELinux, and "userns_mode: host" under userns-remap.`;
}

async function hostRows({ config, plan, hosts }: Subject): Promise<Row[]> {
  const engine = async (host: string): Promise<Row> => {
    const what = `Docker on ${host}`;
    const row = await attempt(what, "", async () => count((await hosts.engine(host).list()).length, "container"));
    if (row[0] !== "ok") return ["FAULT", what, `${row[2]} ${engineAdvice(host, row[2])}`];
    const refused = await hosts.engine(host).checkPermissions();
    const isMeant = config.dryRun || config.maxTier < 2 || (config.repairs === "off" && !refused.includes("restart"));
    if (!refused.length) return row;
    return [
      isMeant ? "note" : "FAULT",
      what,
      `It cannot make changes: ${describeRefusal(host, refused)}. ${PROXY_ADVICE}`,
    ];
  };
  const remote = async (host: Host) => {
    const fix = "Check its address, and that the public key is in its authorized_keys.";
    const row = await attempt(`SSH to ${host.name}`, fix, async () => {
      const { root, sudo } = await hosts.ssh.login(host);
      if (root) return "logged in as root";
      return `logged in, with ${sudo === "all" ? "sudo" : "no general sudo: some reads and fixes will be refused"}`;
    });
    const runsContainers = [...plan.services.values()].some((one) => hasContainer(one) && one.host === host.name);
    return row[0] === "ok" && runsContainers ? [row, await engine(host.name)] : [row];
  };
  const local = hosts.noEngine(LOCAL) ? noSocketRow() : await engine(LOCAL);
  if (hosts.ssh.configured || !plan.hosts.length) return [local, ...(await Promise.all(plan.hosts.map(remote))).flat()];
  const fix = config.inImage ? "Mount one as /home/claudeops/.ssh/id_ed25519." : "Put one in ~/.ssh.";
  return [local, ["note", "SSH", `There is no key for ${count(plan.hosts.length, "host")}. ${fix}`]];
}

async function clusterRows({ plan, hosts: { cluster } }: Subject): Promise<Row[]> {
  if (!cluster || ![...plan.services.values()].some(workloadRefOf)) return [];
  return [
    await attempt("Kubernetes", "Check KUBECONFIG, or the pod's service account.", async () => {
      const version = dig(await cluster.api.json("/version"), "gitVersion");
      const mayChange = await cluster.api.may("patch", "apps", "deployments");
      return `${version} answers; its account may ${mayChange ? "" : "not "}change workloads in every namespace`;
    }),
  ];
}

/** Only Tier 3 needs these, and only for repos that hold playbooks or charts. */
function deployRows({ config, plan }: Subject): Promise<Row[]> {
  const version = async (what: string, ...argv: string[]): Promise<Row> => {
    const output = await runProgram(argv, { env: { ...config.childEnv, LC_ALL: "C.UTF-8" }, timeout: 30 * SECOND });
    return succeeded(output)
      ? ["ok", what, output.stdout.split("\n")[0] ?? ""]
      : ["note", what, `${whyFailed(output)}, so Tier 3 cannot redeploy with it.`];
  };
  const wanted = config.maxTier === 3;
  return Promise.all([
    ...(wanted && plan.hosts.some(({ inventory }) => inventory)
      ? [version("Ansible", "ansible-playbook", "--version")]
      : []),
    ...(wanted && holdsChart(plan) ? [version("Helm", "helm", "version", "--short")] : []),
  ]);
}

async function browserRows({ config }: Subject): Promise<Row[]> {
  if (!config.allowedOrigins.length) return [];
  return [
    await attempt("Browser", "", async () => {
      const browser = await connectBrowser(config);
      await browser.close();
      return `Chromium ${browser.version()} answers`;
    }),
  ];
}

async function forgeRows({ config }: Subject): Promise<Row[]> {
  const fix = "Check the forge's address, and that its token may write to the repository.";
  const rows = [...(forgeIsSet(config) ? await remotesOf(config) : [])].flatMap(([folder, remote]) =>
    remote
      ? attempt(`Pull requests for ${folder}`, fix, async () => {
          await (await forgeFor(config, remote.owner, remote.name)).api.call("GET", "");
          return `${remote.owner}/${remote.name} can be read`;
        })
      : [],
  );
  return Promise.all(rows);
}

const EXAMINATIONS = [
  modelRows,
  stateRows,
  repoRows,
  coverageRows,
  wayBackRows,
  hostRows,
  registryRows,
  clusterRows,
  deployRows,
  browserRows,
  forgeRows,
  chatRows,
  appriseRows,
  linkRows,
];

export async function doctor(config: Config): Promise<boolean> {
  const offline = await openOffline(config, true);
  const { plan, hosts, secrets } = offline;
  const probed = () => probeOnce(config, offline, plan.probes);
  const rows = (
    await Promise.all(
      EXAMINATIONS.map((examine) => examine({ config, plan, hosts, probed, secrets, mask: secrets.mask })),
    )
  ).flat();
  await hosts.close();
  printTable(
    ["", "WHAT", "DETAIL"],
    rows.map((row) => row.map(secrets.mask)),
  );
  const faults = rows.filter(([verdict]) => verdict === "FAULT").length;
  print(faults ? `${count(faults, "fault")}.` : "No faults.");
  return !faults;
}
