import { z } from "zod";
import { hasContainer, LOCAL, type Service } from "../discovery/inventory.ts";
import { type Change, forbidden } from "../gate/decide.ts";
import type { Prepared } from "../gate/gate.ts";
import { composeCommand } from "../hosts/compose.ts";
import { containersOf, nameOf } from "../hosts/containers.ts";
import { deadline, type Engine, type Inspected, type Listed } from "../hosts/engine.ts";
import { recreate } from "../hosts/recreate.ts";
import { MINUTE, parseDuration, SECOND } from "../text/units.ts";
import { clip, listOf, oneLine } from "../text/words.ts";
import { defineTool, outputOf, reading, serviceNamed, type ToolContext } from "./tool.ts";

interface Target {
  service: Service;
  host: string;
  engine: Engine;
  containers: Listed[];
}

async function locate(name: string, context: ToolContext): Promise<Target> {
  const service = serviceNamed(name, context);
  if (!hasContainer(service)) throw new Error(`${service.name} has no container in the inventory`);
  const host = service.host ?? LOCAL;
  const engine = context.hosts.engine(host);
  engine.forget();
  const containers = containersOf(service, await engine.list());
  const own = [service.container, ...containers.flatMap((one) => [one.Id, nameOf(one)])].some(
    context.scope.isOwnContainer,
  );
  if (own) throw new Error("that is the watchdog's own container, which it never touches");
  // Inspecting is how the secrets in a container's environment come to be masked.
  await Promise.all(containers.map((one) => engine.inspect(one)));
  return { service, host, engine, containers };
}

async function existing(name: string, context: ToolContext): Promise<Target> {
  const target = await locate(name, context);
  if (target.containers.length) return target;
  throw new Error(`${target.service.name} has no container on ${target.host}; compose_up can create it`);
}

function changing(target: Target, verb: string, charge: Change["charge"], run: () => Promise<unknown>): Prepared {
  const { service, host, engine, containers } = target;
  const what = `${containers.length ? `the container ${listOf(containers.map(nameOf).sort())}` : service.name}${host === LOCAL ? "" : ` on ${host}`}`;
  return {
    intent: {
      type: "change",
      tier: charge === "redeployment" ? 3 : 2,
      services: [service.name],
      charge,
      summary: `${verb} ${what}`,
    },
    async run() {
      await run().finally(() => engine.forget());
      return `Done: ${verb} ${what}.`;
    },
  };
}

export async function prepareRestart(name: string, context: ToolContext): Promise<Prepared> {
  const target = await existing(name, context);
  return changing(target, "restart", "restart", async () => {
    const api = await target.engine.api();
    for (const { Id } of target.containers) await api.getContainer(Id).restart(deadline(3 * MINUTE));
  });
}

/** Compose, where it can be run in the folder that the project was started from. */
async function viaCompose({ service }: Target, flags: string[], { hosts, learned, config, signal }: ToolContext) {
  const compose = await composeCommand(service, learned.places[service.name], hosts, config.inImage);
  return (
    compose &&
    (async () => outputOf(await compose(["up", "-d", ...flags, "--", service.compose?.key ?? ""], signal), true))
  );
}

function digestOf({ Name, State, Config, HostConfig, Mounts, NetworkSettings, RestartCount }: Inspected) {
  const health = State.Health && {
    status: State.Health.Status,
    last: State.Health.Log?.slice(-2).map(({ Output }) => oneLine(Output)),
  };
  return {
    name: Name.slice(1),
    image: Config.Image,
    state: Object.fromEntries(Object.entries({ ...State, Health: health }).filter(([, value]) => value)),
    restart_count: RestartCount,
    restart_policy: HostConfig.RestartPolicy?.Name,
    command: [Config.Entrypoint ?? [], Config.Cmd ?? []].flat(),
    user: Config.User,
    environment: Config.Env,
    memory_limit: HostConfig.Memory,
    ports: HostConfig.PortBindings,
    mounts: Mounts.map(
      ({ Source, Destination, RW, Name: volume }) => `${volume ?? Source}:${Destination}${RW ? "" : ":ro"}`,
    ),
    networks: Object.keys(NetworkSettings.Networks ?? {}),
    compose_folder: Config.Labels?.["com.docker.compose.project.working_dir"],
  };
}

/** The end of a service's log, with each replica under its name. */
export async function logsOf(name: string, context: ToolContext, lines: number, since?: number): Promise<string> {
  const { engine, containers } = await existing(name, context);
  const logs = await Promise.all(
    containers.slice(0, 5).map(async (one) => {
      const text = context.mask(await engine.logs(one.Id, lines, since)).replace(/^(\S+T[\d:]+)\.\d+Z/gm, "$1Z");
      const clipped = text
        .trimEnd()
        .split("\n")
        .map((line) => clip(line, 1000));
      return (containers.length > 1 ? `${nameOf(one)}:\n` : "") + clipped.join("\n");
    }),
  );
  return logs.join("\n");
}

const useful = ({ plan, hosts }: ToolContext) =>
  [...plan.services.values()].some((one) => hasContainer(one) && !hosts.noEngine(one.host ?? LOCAL));
const service = z.string();

export const DOCKER = [
  defineTool({
    name: "mcp__docker__list_containers",
    description: "The declared containers on a service's host, or on all hosts, with their state.",
    useful,
    input: { service: service.optional() },
    prepare: (input, context) =>
      reading(async () => {
        const only = input.service === undefined ? undefined : serviceNamed(input.service, context).host;
        const services = [...context.plan.services.values()].filter(
          (one) => hasContainer(one) && (!only || one.host === only),
        );
        const rows = services.map(async (one) => {
          const listed = await context.hosts
            .engine(one.host ?? LOCAL)
            .list()
            .catch(() => undefined);
          const states =
            listed && containersOf(one, listed).map((container) => `${nameOf(container)}: ${container.Status}`);
          return `${one.name} on ${one.host}: ${states ? states.join("; ") || "no container" : "the engine cannot be reached"}`;
        });
        return (await Promise.all(rows)).join("\n") || "No containers are declared.";
      }),
  }),
  defineTool({
    name: "mcp__docker__inspect_container",
    description: "A service's container: state, health, command, environment, limits, ports and mounts.",
    useful,
    input: { service },
    async prepare(input, context) {
      const { engine, containers } = await existing(input.service, context);
      return reading(async () =>
        (await Promise.all(containers.map(async (one) => JSON.stringify(digestOf(await engine.inspect(one)))))).join(
          "\n",
        ),
      );
    },
  }),
  defineTool({
    name: "mcp__docker__container_logs",
    description: "The end of a service's container log.",
    useful,
    input: {
      service,
      lines: z.int().min(1).max(5000).default(100),
      since: z.string().optional().describe("Such as 15m"),
    },
    async prepare(input, context) {
      await existing(input.service, context);
      const age = input.since === undefined ? undefined : parseDuration(input.since);
      if (input.since !== undefined && age === undefined) throw new Error('"since" is a duration, such as 15m or 2h');
      const since = age === undefined ? undefined : Math.floor((Date.now() - age) / SECOND);
      return reading(async () => (await logsOf(input.service, context, input.lines, since)) || "(the log is empty)");
    },
  }),
  defineTool({
    name: "mcp__docker__restart_container",
    description: "Restart a service's container, or start it if it has exited. Spends a restart.",
    tier: 2,
    useful,
    input: { service },
    prepare: (input, context) => prepareRestart(input.service, context),
  }),
  defineTool({
    name: "mcp__docker__compose_up",
    description: "Bring up a service whose container is stopped or missing. Spends a restart.",
    tier: 2,
    useful,
    input: { service },
    async prepare(input, context) {
      const target = await locate(input.service, context);
      const idle = target.containers.filter(({ State }) => State !== "running");
      if (target.containers.length && !idle.length)
        throw new Error(`${target.service.name} is running already; restart_container restarts it`);
      const start = async () => {
        const api = await target.engine.api();
        for (const { Id, State } of idle)
          await api.getContainer(Id)[State === "paused" ? "unpause" : "start"](deadline(MINUTE));
      };
      const run = idle.length ? start : await viaCompose(target, ["--no-recreate"], context);
      if (run) return changing(target, idle.length ? "start" : "compose up", "restart", run);
      throw new Error(
        `${target.service.name} has no container, and Compose cannot be run in its project's own folder. Run from the mounted repo it would bind empty folders in place of the data, so this needs an SSH host or a human`,
      );
    },
  }),
  defineTool({
    name: "mcp__docker__recreate_container",
    description:
      "Replace a service's container with a fresh one. Volumes and bind mounts are kept. Spends the redeployment.",
    tier: 3,
    useful,
    input: { service },
    async prepare(input, context) {
      const target = await existing(input.service, context);
      const { engine, containers, host } = target;
      const listed = await engine.list();
      const guest = listed.find(({ HostConfig }) =>
        containers.some((one) => [one.Id, nameOf(one)].some((name) => HostConfig.NetworkMode === `container:${name}`)),
      );
      const compose = host === LOCAL ? undefined : await viaCompose(target, ["--force-recreate", "--no-deps"], context);
      const prepared = changing(
        target,
        "recreate",
        "redeployment",
        compose ??
          (async () => {
            for (const one of containers) await recreate(await engine.api(), await engine.inspect(one));
          }),
      );
      return guest
        ? { ...prepared, intent: forbidden(`${nameOf(guest)} shares its network and would lose it`) }
        : prepared;
    },
  }),
];
