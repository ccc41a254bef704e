import { LOCAL } from "../discovery/inventory.ts";
import type { Output } from "../system/program.ts";
import { fail, type ProbeContext, type Result } from "./probe.ts";

/** Runs a probe's program on its host, with sudo only if it is turned away without: sudo logs every use. */
export async function onHost(
  argv: string[],
  context: ProbeContext,
  judge: (output: Output) => Result,
): Promise<Result> {
  const { hosts, probe, signal } = context;
  const host = probe.host ?? LOCAL;
  const options = { timeout: probe.timeout, signal };
  let output = await hosts.run(host, argv, options);
  if (host !== LOCAL && !output.failure && /permission denied|connect to bus/i.test(output.stderr)) {
    output = await hosts.run(host, argv, { ...options, privilege: "read" });
  }
  if (signal.aborted) return fail("timed out");
  return output.failure ? fail(output.failure, output.code === 255 ? "host" : undefined) : judge(output);
}

export const isAbsolute = [(path: string) => path.startsWith("/"), "must be an absolute path"] as const;
