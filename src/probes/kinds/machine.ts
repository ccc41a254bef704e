import { succeeded, whyFailed } from "../../system/program.ts";
import { word } from "../../text/shapes.ts";
import { count, messageOf, oneLine } from "../../text/words.ts";
import { withSocket } from "../network.ts";
import { defineKind, fail, pass, type Result, skip } from "../probe.ts";

/** A host of the inventory answers on its SSH port. */
export const ssh = defineKind("ssh", { ssh: word }, async (spec, context) => {
  const host = context.hosts.find(spec.ssh);
  if (!host) return skip(`"${spec.ssh}" is not in a Hosts table or inventory`);
  const direct = await context.hosts.ssh.endpoint(host);
  if (direct)
    return withSocket({ hostname: direct.address, port: direct.port }, context, async () =>
      pass("answers on its SSH port"),
    );
  const output = await context.hosts.run(host.name, ["true"], { timeout: context.probe.timeout });
  return succeeded(output) ? pass("answers through its jump host") : fail(whyFailed(output), "unreachable");
});

export function engineFailure(error: string, host?: string): Result {
  const why = /operation was aborted/.test(error) ? "it gave no answer in time" : error;
  return fail(`the Docker engine ${host ? `on ${host} ` : ""}cannot be reached: ${why}`, "host");
}

/** A host's Docker engine answers. */
export const docker = defineKind("docker", { docker: word }, async (spec, { hosts }) => {
  const problem = hosts.noEngine(spec.docker);
  if (problem) return skip(problem);
  try {
    return pass(`the Docker engine has ${count((await hosts.engine(spec.docker).list()).length, "container")}`);
  } catch (error) {
    return engineFailure(oneLine(messageOf(error)));
  }
});
