import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { tierOf } from "../agent/chain.ts";
import { Claude, explainApiError } from "../agent/claude.ts";
import type { Config } from "../config/config.ts";
import { hasContainer, LOCAL } from "../discovery/inventory.ts";
import { forgeFor, forgeIsSet, remotesOf } from "../forge/forges.ts";
import { runProgram, succeeded } from "../hosts/program.ts";
import { schemeOf, splitUrls } from "../notify/apprise.ts";
import { where } from "../repos/source.ts";
import { SECOND } from "../text/units.ts";
import { codeOf, count, listOf, messageOf } from "../text/words.ts";
import { connectBrowser } from "../tools/browser/tab.ts";
import { connectServer } from "../tools/mcp/repo-tools.ts";
import { openOffline } from "./offline.ts";
import { print, printTable } from "./output.ts";

type Row = [verdict: "ok" | "note" | "FAULT", what: string, detail: string];

const attempt = (what: string, mend: string, run: () => Promise<string>): Promise<Row> =>
  run().then(
    (detail): Row => ["ok", what, detail],
    (error): Row => ["FAULT", what, `${messageOf(error).replace(/\.$/, "")}. ${mend}`],
  );

async function claudeRows(config: Config): Promise<Row[]> {
  if (!config.secret("apiKey"))
    return [["note", "Claude", "ANTHROPIC_API_KEY is not set, so only auto actions fix anything."]];
  const claude = new Claude(config, { refusal: () => undefined, add() {} });
  // A gateway need not list its models, so only a rejected key counts against it here.
  const listing = await claude.models.fetch().then(() => undefined, explainApiError);
  if (listing?.message.includes("rejected the key"))
    return [["FAULT", "Claude", `${listing.message}. Check ANTHROPIC_API_KEY.`]];
  const tiers = [1, 2, 3].filter((tier) => tier <= config.maxTier);
  return Promise.all(
    tiers.map((tier) =>
      attempt(`Tier ${tier} model`, `Check CLAUDEOPS_TIER${tier}_MODEL and ANTHROPIC_BASE_URL.`, async () => {
        const model = await claude.models.resolve(tierOf(config, tier).model);
        await claude.send(
          { model, max_tokens: 16, messages: [{ role: "user", content: "Say ok." }] },
          AbortSignal.timeout(30 * SECOND),
          0,
        );
        return `${model} answers`;
      }),
    ),
  );
}

async function writable(folder: string): Promise<string> {
  await mkdir(folder, { recursive: true });
  const scratch = await mkdtemp(join(folder, ".doctor-"));
  await writeFile(join(scratch, "probe"), "x").finally(() => rm(scratch, { recursive: true }));
  return `${folder} can be written`;
}

export async function doctor(config: Config): Promise<boolean> {
  const { plan, hosts, secrets } = await openOffline(config, true);
  const services = [...plan.services.values()];
  const engine = (host: string) =>
    attempt(`Docker on ${host}`, "Check that the engine runs and that this user may use its socket.", async () =>
      count((await hosts.engine(host).list()).length, "container"),
    );
  const needsEngine = (host: string) => services.some((service) => hasContainer(service) && service.host === host);
  const urls = splitUrls(config.secret("appriseUrls"));
  const rows: (Row | Promise<Row> | Promise<Row[]>)[] = [
    claudeRows(config),
    ...(["stateDir", "resultsDir"] as const).map((key) =>
      attempt(key === "stateDir" ? "State" : "Results", "Make it writable for this user, or free some space.", () =>
        writable(config[key]).catch((error) =>
          Promise.reject(new Error(`${config[key]} cannot be written (${codeOf(error)})`)),
        ),
      ),
    ),
    plan.repos.length
      ? ["ok", "Repos", `${listOf(plan.repos.map(({ name }) => name))}: ${count(services.length, "service")}`]
      : ["note", "Repos", `There is none in ${config.reposDir}. Each folder in it counts as one.`],
    ...plan.warnings.map(
      (warning): Row => [warning.broken ? "FAULT" : "note", "Repos", `${where(warning)}: ${warning.message}`],
    ),
    hosts.noEngine(LOCAL)
      ? [
          "note",
          "Docker on local",
          "There is no socket. Mount /var/run/docker.sock or set DOCKER_HOST to see and restart containers.",
        ]
      : engine(LOCAL),
    ...(hosts.ssh.configured ? plan.hosts : []).map(async (host) => {
      const row = await attempt(
        `SSH to ${host.name}`,
        "Check its address and user, and that the public key is in its authorized_keys.",
        async () => {
          const { root, sudo } = await hosts.ssh.login(host);
          return `logged in${root ? " as root" : sudo === "all" ? ", with sudo" : ", with no general sudo: some reads and fixes will be refused"}`;
        },
      );
      return row[0] === "ok" && needsEngine(host.name) ? [row, await engine(host.name)] : [row];
    }),
    ...(plan.hosts.length && !hosts.ssh.configured
      ? [
          [
            "note",
            "SSH",
            `There is no key for ${count(plan.hosts.length, "host")}. ${config.inImage ? "Mount one as /home/claudeops/.ssh/id_ed25519." : "Put one in ~/.ssh."}`,
          ] as Row,
        ]
      : []),
    ...plan.mcpServers
      .filter(({ entry }) => entry)
      .map((server) =>
        attempt(`MCP server ${server.name}`, `Check its entry in ${server.file}.`, async () => {
          const connection = await connectServer(server, plan, config, new AbortController().signal);
          await connection.close();
          return count(connection.tools.length, "tool");
        }),
      ),
    ...(config.allowedOrigins.length
      ? [
          attempt("Browser", "", () =>
            connectBrowser(config).then((browser) =>
              browser.close().then(() => `Chromium ${browser.version()} answers`),
            ),
          ),
        ]
      : []),
    ...[...(forgeIsSet(config) ? await remotesOf(config) : [])].flatMap(([folder, remote]) =>
      remote
        ? attempt(
            `Pull requests for ${folder}`,
            "Check the forge's address, and that its token may write to the repository.",
            async () => {
              await (await forgeFor(config, remote.owner, remote.name)).api.call("GET", "");
              return `${remote.owner}/${remote.name} can be read`;
            },
          )
        : [],
    ),
    ...(urls.length
      ? []
      : [["note", "Apprise", "CLAUDEOPS_APPRISE_URLS is not set, so outages reach only the log."] as Row]),
    ...urls.map((url, i) =>
      attempt(`Apprise URL ${i + 1}`, "Check it against Apprise's documentation.", async () => {
        const output = await runProgram(["apprise", "--dry-run", "--body=test"], {
          env: { ...config.childEnv, APPRISE_URLS: url },
          timeout: 30 * SECOND,
        });
        if (!succeeded(output))
          throw new Error(output.failure ?? `Apprise does not understand this ${schemeOf(url)}:// URL`);
        return `${schemeOf(url)}:// is understood; "claudeops notify-test" sends to it`;
      }),
    ),
  ];
  const done = (await Promise.all(rows)).flatMap((row) => (Array.isArray(row[0]) ? (row as Row[]) : [row as Row]));
  await hosts.close();
  printTable(
    ["", "WHAT", "DETAIL"],
    done.map((row) => row.map(secrets.mask)),
  );
  const faults = done.filter(([verdict]) => verdict === "FAULT").length;
  print(faults ? `${count(faults, "fault")}.` : "No faults.");
  return !faults;
}
