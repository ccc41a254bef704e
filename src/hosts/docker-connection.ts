import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { Agent } from "node:http";
import { join } from "node:path";
import { Duplex } from "node:stream";
import type Docker from "dockerode";
import type { Config } from "../config/config.ts";
import { LOCAL } from "../discovery/inventory.ts";
import { killGroup } from "../system/program.ts";
import { oneLine } from "../text/words.ts";
import type { Ssh } from "./ssh.ts";

/** The newest version of the Engine API that the tests run against. */
const NEWEST_API = 51;

/** On a host, carries its engine's API over standard input and output. A rootless engine has a socket of its own. */
export const DIAL = `own=\${XDG_RUNTIME_DIR:-/run/user/$(id -u)}/docker.sock
  command -v docker >/dev/null || exec podman system dial-stdio
  if [ -S "$own" ] && ! docker version >/dev/null 2>&1; then exec docker -H "unix://$own" system dial-stdio; fi
  exec docker system dial-stdio`;

export interface Connection {
  client: Docker;
  close(): void;
  isPodman?: boolean;
}

// Each option is spelt out, since dockerode fills in whatever is left out from this process's DOCKER_HOST.
async function client(options: Docker.DockerOptions & { agent?: Agent }): Promise<Connection> {
  const { default: Client } = await import("dockerode");
  const blank = { host: undefined, port: undefined, socketPath: undefined, protocol: "http" as const };
  return { client: new Client({ ...blank, ...options }), close: () => options.agent?.destroy() };
}

/** Agrees on the newest version of the API that both sides know. A proxy that hides the version gets the engine's own. */
export async function negotiate(connection: Connection, abortSignal: AbortSignal): Promise<void> {
  const api = connection.client;
  const modem = Object.assign(api.modem, { version: undefined as string | undefined });
  // Its types leave out the options that it takes.
  const ask: (options: object) => Promise<Docker.DockerVersion> = api.version.bind(api) as never;
  const said = await ask({ abortSignal }).catch((error) =>
    Object(error).statusCode ? undefined : Promise.reject(error),
  );
  const [newest, oldest = 0] = [said?.ApiVersion, said?.MinAPIVersion].map(
    (text) => Number(text?.split(".")[1]) || undefined,
  );
  connection.isPodman = said?.Components?.some(({ Name }) => Name.startsWith("Podman"));
  if (newest) modem.version = `v1.${Math.max(oldest, Math.min(newest, NEWEST_API))}`;
}

export function connectLocal(config: Config, ssh: Ssh): Promise<Connection> {
  const { address = "", certificates: folder } = config.localEngine() ?? {};
  if (/^(unix:\/\/)?\//.test(address)) return client({ socketPath: address.replace("unix://", "") });
  const url = new URL(address.includes("://") ? address : `tcp://${address}`);
  if (url.protocol === "ssh:") {
    const place = { address: url.hostname, port: Number(url.port || 22), user: url.username || undefined };
    const host = { ...place, name: LOCAL, repo: "", source: { file: "DOCKER_HOST" }, declared: true };
    return connectThrough(ssh.command(host, ["sh", "-c", DIAL]), config);
  }
  const [ca, cert, key] = folder ? ["ca", "cert", "key"].map((name) => readFileSync(join(folder, `${name}.pem`))) : [];
  const protocol = folder || url.protocol === "https:" ? "https" : "http";
  return client({ host: url.hostname, port: url.port || (folder ? 2376 : 2375), protocol, ca, cert, key });
}

/** An engine at the far end of a program that carries its API over standard input and output. */
export function connectThrough([program = "", ...args]: string[], config: Config): Promise<Connection> {
  const agent = new Agent({ keepAlive: true, maxSockets: 6, maxFreeSockets: 1 });
  agent.createConnection = () => {
    const child = spawn(program, args, { env: config.childEnv, detached: true });
    let said = "";
    const socket = new Duplex({
      read: () => child.stdout.resume(),
      write: (chunk, _encoding, done) => child.stdin.write(chunk, () => done()),
      destroy(error, done) {
        killGroup(child.pid);
        for (const pipe of child.stdio) pipe?.destroy();
        done(error);
      },
    });
    child.stdout.on("data", (chunk) => socket.push(chunk) || child.stdout.pause());
    child.stderr.on("data", (chunk) => {
      said = (said + chunk).slice(-500);
    });
    child.stdin.on("error", () => {});
    child.on("error", (error) => socket.destroy(error));
    child.on("close", (code) => (code ? socket.destroy(new Error(oneLine(said) || "SSH closed")) : socket.push(null)));
    const nothing = () => socket;
    return Object.assign(socket, {
      setKeepAlive: nothing,
      setNoDelay: nothing,
      setTimeout: nothing,
      ref: nothing,
      unref: nothing,
    });
  };
  return client({ host: "docker", port: 80, agent });
}
