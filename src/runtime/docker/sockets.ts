import type { Inspected } from "../../hosts/engine.ts";
import { scriptCommand } from "./scripts.ts";
import type { DockerHost } from "./service.ts";

/** The kernel writes an address in hex, with the bytes of each word in the processor's order. */
const isEveryAddress = (hex: string) => /^0+$/.test(hex);
const isLoopback = (hex: string) => /^(0{16}FFFF0000)?[\dA-F]{6}7F$|^0{24}01000000$/.test(hex);

/** By container, the TCP ports at which the helper on the host's network could reach it. */
export async function listeningPorts({ helpers }: DockerHost, containers: Inspected[]): Promise<Map<string, number[]>> {
  const options = { processesOf: "host", capabilities: ["SYS_PTRACE", "DAC_READ_SEARCH"], routine: true };
  const pids = containers.map(({ State }) => String(State.Pid));
  const printed = await helpers.read(scriptCommand("listening-ports", ...pids), options);
  const sockets = printed.split("\n").map((line) => line.split(/[ :]/));
  return new Map(
    containers.map(({ Id, State, HostConfig }) => {
      const isReachable = (hex: string) =>
        HostConfig.NetworkMode === "host" ? isEveryAddress(hex) || hex === "0100007F" : !isLoopback(hex);
      const own = sockets.filter(([pid, address = ""]) => pid === String(State.Pid) && isReachable(address));
      return [Id, [...new Set(own.map(([, , port = ""]) => Number.parseInt(port, 16)))]];
    }),
  );
}
