import type { Inspected } from "../../hosts/engine.ts";
import type { DockerHost } from "./service.ts";

/**
 * For each process given, the listening sockets of its network that it, or a process with the same mounts, holds. Whose
 * socket it is matters where the network is the host's, or is shared with another container.
 */
const SCRIPT = `set +e
  ls -l /proc/[0-9]*/ns/mnt 2>/dev/null >/tmp/mounts
  for pid; do
    own=$(readlink /proc/$pid/ns/mnt) || continue
    folders=$(grep -F "$own" /tmp/mounts | grep -o '/proc/[0-9]*/' | sed 's/$/fd/')
    ls -l $folders 2>/dev/null | sed -n 's/.*socket:.\\([0-9]*\\).$/\\1/p' >/tmp/held
    cat /proc/$pid/net/tcp /proc/$pid/net/tcp6 2>/dev/null |
      awk -v pid=$pid 'BEGIN { while (getline inode <"/tmp/held" > 0) held[inode] } $4 == "0A" && $10 in held { print pid, $2 }'
  done; true`;

/** The kernel writes an address in hex, with the bytes of each word in the processor's order. */
const isEveryAddress = (hex: string) => /^0+$/.test(hex);
const isLoopback = (hex: string) => /^(0{16}FFFF0000)?[\dA-F]{6}7F$|^0{24}01000000$/.test(hex);

/** By container, the TCP ports at which the helper on the host's network could reach it. */
export async function listeningPorts({ helpers }: DockerHost, containers: Inspected[]): Promise<Map<string, number[]>> {
  const options = { processesOf: "host", capabilities: ["SYS_PTRACE", "DAC_READ_SEARCH"], routine: true };
  const printed = await helpers.script(
    SCRIPT,
    containers.map(({ State }) => String(State.Pid)),
    options,
  );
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
