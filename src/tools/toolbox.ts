import type { Call, Caller, Gate, Outcome } from "../gate/gate.ts";
import { formatSize } from "../text/units.ts";
import { mapStrings } from "../text/variables.ts";
import { count, didYouMean, listOf, messageOf, oneLine } from "../text/words.ts";
import { browserTools } from "./browser/tools.ts";
import { restartUnit, runAction, runCommand } from "./commands.ts";
import { recheck, remember, report } from "./core.ts";
import { ansiblePlaybook, helmUpgrade } from "./deploy.ts";
import { DOCKER } from "./docker.ts";
import { fetchTool } from "./fetch.ts";
import type { Connection } from "./mcp/connection.ts";
import { connectServer, repoTool, treatmentOf } from "./mcp/repo-tools.ts";
import { POSTGRES } from "./postgres.ts";
import { PULLS } from "./pulls.ts";
import { listFiles, readFile, readRunbook, searchFiles } from "./repo-files.ts";
import type { Tool, ToolContext, Workshop } from "./tool.ts";

const BUILT_IN: Tool[] = [
  report,
  recheck,
  remember,
  readFile,
  listFiles,
  searchFiles,
  readRunbook,
  runCommand,
  runAction,
  restartUnit,
  ansiblePlaybook,
  helmUpgrade,
  ...DOCKER,
  ...POSTGRES,
  fetchTool,
  ...PULLS,
];

/** Every request carries every tool's description, so one server must not crowd out the work. */
const MAX_SERVER_BYTES = 40_000;

/** The tools of one chain of sessions: the built-in ones, and those of the repos' servers once they are connected. */
export class Toolbox {
  readonly #workshop: Workshop;
  readonly #gate: Gate;
  readonly #connections: Connection[] = [];
  readonly #browser = browserTools();
  readonly #tools = new Map([...BUILT_IN, ...this.#browser.tools].map((tool) => [tool.name, tool]));

  constructor(workshop: Workshop, gate: Gate) {
    this.#workshop = workshop;
    this.#gate = gate;
  }

  context(caller: Caller, signal: AbortSignal): ToolContext {
    const scope = this.#workshop.scope();
    return { ...this.#workshop, scope, plan: scope.plan, caller, signal };
  }

  add(tool: Tool): void {
    this.#tools.set(tool.name, tool);
  }

  /** Starts the repos' servers, and gives a warning for each that cannot be used in full. */
  async connect(signal: AbortSignal): Promise<string[]> {
    const { config, mask } = this.#workshop;
    const { plan } = this.#workshop.scope();
    const warnings: string[] = [];
    for (const name of this.#tools.keys()) {
      const server = /^mcp__(.+?)__/.exec(name)?.[1];
      if (server && !plan.mcpServers.some((known) => known.name === server && !known.entry)) this.#tools.delete(name);
    }
    const servers = plan.mcpServers.filter(({ entry, name }) => entry && !this.#gate.disallows(`mcp__${name}__*`));
    const started = await Promise.allSettled(servers.map((server) => connectServer(server, plan, config, signal)));
    for (const [i, server] of servers.entries()) {
      const result = started[i];
      const warn = (text: string) =>
        warnings.push(`The MCP server "${server.name}" of ${server.source} ${oneLine(mask(text))}`);
      if (result?.status !== "fulfilled") {
        warn(`is not available: ${messageOf(result?.reason)}`);
        continue;
      }
      this.#connections.push(result.value);
      this.#workshop.serverTools.set(
        server.name,
        result.value.tools.map((listed) => ({ name: listed.name, ...treatmentOf(listed, server) })),
      );
      let bytes = 0;
      // The Claude API refuses a whole request over one such name.
      const odd = result.value.tools.filter(({ inputSchema }) =>
        Object.keys(inputSchema.properties ?? {}).some((key) => !/^[\w.-]{1,64}$/.test(key)),
      );
      if (odd.length)
        warn(`has arguments whose names Claude cannot take; left out: ${listOf(odd.map(({ name }) => name))}`);
      const tools = result.value.tools
        .filter((listed) => !odd.includes(listed))
        .map((listed) => repoTool(mapStrings(listed, mask), server, result.value));
      const kept = tools.filter((tool) => {
        const size = JSON.stringify(tool).length;
        if (bytes + size > MAX_SERVER_BYTES || this.#tools.has(tool.name)) return false;
        bytes += size;
        this.add(tool);
        return true;
      });
      if (kept.length < tools.length)
        warn(
          `has over ${formatSize(MAX_SERVER_BYTES)} of tools; ${count(tools.length - kept.length, "tool")} left out`,
        );
    }
    return warnings;
  }

  offered(context: ToolContext): Tool[] {
    const fits = (tool: Tool) =>
      tool.tier <= context.caller.tier && !this.#gate.disallows(tool.name) && tool.useful?.(context) !== false;
    return [...this.#tools.values()].filter(fits);
  }

  call(call: Omit<Call, "prepare">, caller: Caller, signal: AbortSignal): Promise<Outcome> {
    const prepare = async () => {
      const tool = this.#tools.get(call.tool);
      if (!tool) throw new Error(`there is no tool "${call.tool}"${didYouMean(call.tool, this.#tools.keys())}`);
      return tool.prepare(call.input, this.context(caller, signal));
    };
    return this.#gate.call({ ...call, prepare }, caller);
  }

  async close(): Promise<void> {
    await Promise.all([this.#browser, ...this.#connections.splice(0)].map((connection) => connection.close()));
  }
}
