import { existsSync } from "node:fs";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { z } from "zod";
import { LOCAL } from "../discovery/inventory.ts";
import { serviceNamed } from "../gate/call.ts";
import type { Plan } from "../plan/plan.ts";
import { hostSubject } from "../probes/probe.ts";
import { readText } from "../repos/files.ts";
import { isInstalled, runProgram } from "../system/program.ts";
import { MINUTE } from "../text/units.ts";
import { shellWords } from "../text/words.ts";
import { hostNamed } from "./commands.ts";
import { checkInstalled } from "./programs.ts";
import { repoPath } from "./repo-files.ts";
import { defineTool, outputOf } from "./tool.ts";

const plainName = z.string().regex(/^\w[\w.-]*$/, "must be a plain name");

export const ansiblePlaybook = defineTool({
  name: "ansible_playbook",
  description:
    "Run a repo's Ansible playbook on one service's host. Try check first. A real run spends the redeployment of the service and of the host.",
  tier: 3,
  useful: ({ plan, hosts, config }) =>
    plan.hosts.length > 0 && hosts.ssh.configured && isInstalled("ansible-playbook", config),
  input: {
    playbook: z.string().describe("repo/path/site.yml"),
    service: z.string(),
    limit: z.string().optional().describe("The host, if the service has none"),
    tags: z.array(plainName).optional(),
    check: z.boolean().default(false).describe("Show what would change, and change nothing"),
  },
  async prepare(input, context) {
    const { hosts, config, plan, signal } = context;
    const service = serviceNamed(input.service, context);
    const { repo, inner, real } = await repoPath(input.playbook, context);
    const host = hosts.find(hostNamed(input.limit ?? service.host ?? "", context));
    if (!host || !/^\w[\w.-]*$/.test(host.name))
      throw new Error(`Ansible needs an SSH host of the inventory, and ${service.name} has none; give "limit"`);
    if (service.host && hosts.find(service.host) && service.host !== host.name)
      throw new Error(`${service.name} runs on ${service.host}, not on ${host.name}`);
    if (!/^[- ]\s*(hosts|(ansible\.builtin\.)?import_playbook):/m.test(await readText(real)))
      throw new Error(`${input.playbook} is not a playbook`);
    const [inventoryRepo, ...inventoryPath] = host.inventory?.split("/") ?? [];
    const inventory = plan.repos.find(({ name }) => name === inventoryRepo)?.path;
    // Port 22 is left unsaid, so that the operator's SSH configuration can name another.
    const connection = {
      ansible_host: host.address,
      ansible_port: host.port === 22 ? undefined : host.port,
      ansible_user: host.user,
    };
    const options = [
      "--limit",
      host.name,
      ...(input.tags?.length ? ["--tags", input.tags.join(",")] : []),
      ...(input.check ? ["--check", "--diff"] : []),
    ];
    await checkInstalled(["ansible-playbook"], LOCAL, context);
    const summary = `ansible-playbook ${shellWords([`${repo.name}/${inner}`, ...options])}`;
    return {
      // A task can opt out of check mode, so even that is a change to the gate.
      intent: {
        type: "change",
        tier: 3,
        services: [service.name, hostSubject(host.name)],
        charge: input.check ? "none" : "redeployment",
        summary,
      },
      async run() {
        // The repo is read-only, and Ansible wants somewhere to write.
        const scratch = await mkdtemp(join(tmpdir(), "claudeops-ansible-"));
        const cwd =
          [dirname(real), dirname(dirname(real))].find(
            (folder) => folder.startsWith(repo.path) && existsSync(join(folder, "ansible.cfg")),
          ) ?? repo.path;
        const ownInventory = join(scratch, "inventory.json");
        await writeFile(ownInventory, JSON.stringify({ all: { hosts: { [host.name]: connection } } }));
        const argv = [
          "ansible-playbook",
          "-i",
          inventory ? join(inventory, ...inventoryPath) : ownInventory,
          ...options,
          real,
        ];
        const settings = await readText(join(cwd, "ansible.cfg")).catch(() => "");
        const env = {
          ...config.childEnv,
          ...Object.fromEntries(Object.entries(config.variables).filter(([name]) => name.startsWith("ANSIBLE_"))),
          ...(existsSync(join(cwd, "ansible.cfg")) && { ANSIBLE_CONFIG: join(cwd, "ansible.cfg") }),
          LC_ALL: "C.UTF-8",
          ANSIBLE_LOCAL_TEMP: scratch,
          ANSIBLE_RETRY_FILES_ENABLED: "false",
          ANSIBLE_NOCOLOR: "true",
          ANSIBLE_HOST_KEY_CHECKING: "true",
          ANSIBLE_SSH_ARGS: `${shellWords([...hosts.ssh.options(), "-o", "StrictHostKeyChecking=accept-new"])} ${/^ssh_args\s*[=:](.*)/m.exec(settings)?.[1] ?? ""}`,
        };
        const output = await runProgram(argv, { cwd, env, timeout: 20 * MINUTE, graceful: true, signal }).finally(() =>
          rm(scratch, { recursive: true, force: true }),
        );
        const text = outputOf(output, true);
        if (!output.stdout.includes(`${host.name} `)) throw new Error(`no play of it is for ${host.name}\n${text}`);
        return text;
      },
    };
  },
});

export const holdsChart = ({ repos }: Plan): boolean =>
  repos.some(({ files }) => files.some((file) => file.endsWith("Chart.yaml")));

export const helmUpgrade = defineTool({
  name: "helm_upgrade",
  description:
    "Upgrade a service's Helm release from a chart in a repo, and wait until it is ready. Spends the redeployment.",
  tier: 3,
  useful: ({ plan, config }) => holdsChart(plan) && isInstalled("helm", config),
  input: {
    service: z.string(),
    chart: z.string().describe("repo/path of the folder with Chart.yaml"),
    values: z.array(z.string()).optional().describe("Values files in a repo. Without them, the release keeps its own"),
    namespace: plainName.optional(),
  },
  async prepare(input, context) {
    const service = serviceNamed(input.service, context);
    const chart = await repoPath(input.chart, context);
    if (!existsSync(join(chart.real, "Chart.yaml"))) throw new Error(`${input.chart} has no Chart.yaml`);
    const values = await Promise.all((input.values ?? []).map((path) => repoPath(path, context)));
    await checkInstalled(["helm"], LOCAL, context);
    const release = plainName.parse(service.release?.name ?? service.name);
    const namespace = service.release?.namespace ?? input.namespace;
    const files = values.length ? values.flatMap(({ real }) => ["--values", real]) : ["--reuse-values"];
    const argv = [
      "helm",
      "upgrade",
      release,
      chart.real,
      ...(namespace ? ["--namespace", namespace] : []),
      ...files,
      "--wait",
      "--timeout",
      "5m",
    ];
    return {
      intent: { type: "change", tier: 3, services: [service.name], charge: "redeployment", summary: shellWords(argv) },
      run: async () =>
        outputOf(
          await runProgram(argv, {
            env: context.config.childEnv,
            timeout: 6 * MINUTE,
            graceful: true,
            signal: context.signal,
          }),
          true,
        ),
    };
  },
});
