import { LOCAL } from "../discovery/inventory.ts";
import { hasCluster, NO_CLUSTER } from "../kubernetes/api.ts";
import { isInstalled } from "../system/program.ts";
import type { ToolContext } from "./tool.ts";

// What can really be run in this install. Nobody is to be woken for a command that cannot work.

const USUAL_READS = [
  "ps",
  "df",
  "ls",
  "cat",
  "tail",
  "grep",
  "find",
  "ss",
  "systemctl status",
  "journalctl",
  "dig",
  "curl",
];
/** From inside the watchdog's container, only a client can change anything that matters. */
const CLIENTS = /(^|[\s/])(docker|docker-compose|kubectl|helm|curl|ssh)(\s|$)/;

/** The reads that work on `local`. In the image, those of files and processes would show only the watchdog's own. */
function localReads({ config, hosts }: ToolContext): string[] {
  const reads = [
    ...(config.inImage ? ["dig", "curl"] : USUAL_READS),
    ...(hosts.noEngine(LOCAL) ? [] : ["docker ps/top/stats/diff", "docker system df"]),
    ...(hasCluster(config) ? ["kubectl get/describe/logs/events"] : []),
  ];
  return reads.filter((read) => isInstalled(read.split(" ")[0] ?? "", config));
}

export function describeCommands(context: ToolContext): string {
  const { config, plan, hosts } = context;
  const overSsh = plan.hosts.length > 0 && hosts.ssh.configured;
  return [
    "Run one program on a host. There is no shell: no pipes, globs or redirection, and paths are absolute.",
    config.inImage &&
      "On local it runs in the watchdog's own container, which sees none of the host's files or processes.",
    `Reads that run at once on local: ${localReads(context).join(", ") || "none"}.`,
    overSsh &&
      `On an SSH host, with sudo where needed: ${USUAL_READS.join(", ")}, docker ps/logs/top/stats, and the status commands of ZFS, btrfs, RAID, SMART, Proxmox, databases, firewalls and backups, if they are installed there.`,
    "What would lose data, print keys or change the firewall is never allowed. Anything else is denied at Tier 1, and above it held for the operator's approval.",
  ]
    .filter(Boolean)
    .join(" ");
}

export async function checkInstalled(
  [program = ""]: string[],
  host: string,
  { hosts, config, signal }: ToolContext,
  cwd?: string,
): Promise<void> {
  if (!(await hosts.has(host, program, { cwd, signal })))
    throw new Error(
      `${program} is not installed ${host === LOCAL && config.inImage ? "in the watchdog's image" : `on ${host}`}`,
    );
}

/** Throws if a change that a model has asked for could not do what it is meant to. */
export async function checkCanRun(argv: string[], host: string, context: ToolContext): Promise<void> {
  const { config, hosts } = context;
  const line = argv.join(" ");
  if (host === LOCAL && config.inImage) {
    if (!CLIENTS.test(line))
      throw new Error(
        "on local it would run inside the watchdog's own container, and change nothing of the service's. To run it in a service's container, use exec",
      );
    if (/\bcompose\b.* (up|create|run)\b/.test(line))
      throw new Error("from the watchdog's container, Compose would bind empty folders in the place of the data");
  }
  if (host === LOCAL && argv[0] === "kubectl" && !hasCluster(config)) throw new Error(NO_CLUSTER);
  if (host === LOCAL && argv[0]?.startsWith("docker") && hosts.noEngine(LOCAL)) throw new Error(hosts.noEngine(LOCAL));
  await checkInstalled(argv, host, context);
}
