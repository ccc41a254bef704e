// Finds this machine's engine as the `docker` program would, and then where rootless Docker and Podman put theirs.
import { createHash } from "node:crypto";
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { dig, textOf } from "../text/shapes.ts";
import type { Variables } from "../text/variables.ts";

export interface EngineAddress {
  address: string;
  /** The folder with ca.pem, cert.pem and key.pem. */
  certificates?: string;
}

function readJson(path: string): unknown {
  try {
    return JSON.parse(readFileSync(path, "utf8"));
  } catch {
    return undefined;
  }
}

export const dockerConfigDirOf = (env: Variables): string =>
  env.DOCKER_CONFIG || join(env.HOME ?? "/nonexistent", ".docker");

function fromContext(env: Variables, problems: string[]): EngineAddress | undefined {
  const folder = dockerConfigDirOf(env);
  const name = env.DOCKER_CONTEXT || textOf(dig(readJson(join(folder, "config.json")), "currentContext"));
  if (!name || name === "default") return undefined;
  const id = createHash("sha256").update(name).digest("hex");
  const address = textOf(dig(readJson(join(folder, "contexts/meta", id, "meta.json")), "Endpoints", "docker", "Host"));
  // Another engine in its place could hold containers of the same names.
  if (!address) problems.push(`The Docker context "${name}" is not in ${folder}; see "docker context ls"`);
  const certificates = join(folder, "contexts/tls", id, "docker");
  return address ? { address, certificates: existsSync(certificates) ? certificates : undefined } : undefined;
}

/** The engine that the settings name, if they name one. */
export function configuredEngine(host: string | undefined, env: Variables, problems: string[]) {
  return host ? { address: host, certificates: env.DOCKER_CERT_PATH || undefined } : fromContext(env, problems);
}

/** Docker makes a folder in the place of a socket that is mounted from a path where there is none. */
function isSocket(path: string): boolean {
  try {
    return statSync(path).isSocket();
  } catch {
    return false;
  }
}

/** Looked for at each use, since an engine may start after the watchdog. */
export function usualEngine(env: Variables): EngineAddress | undefined {
  const own = env.XDG_RUNTIME_DIR ?? `/run/user/${process.getuid?.()}`;
  const socket = [
    "/var/run/docker.sock",
    join(own, "docker.sock"),
    join(own, "podman/podman.sock"),
    "/run/podman/podman.sock",
  ].find(isSocket);
  return socket ? { address: `unix://${socket}` } : undefined;
}
