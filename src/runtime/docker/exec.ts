import { posix } from "node:path";
import type { Readable } from "node:stream";
import type { Engine, Inspected } from "../../hosts/engine.ts";
import { deadline } from "../../hosts/engine.ts";
import { isInside } from "../../repos/files.ts";
import type { Output } from "../../system/program.ts";
import { timeLimit } from "../../system/time-limit.ts";
import { formatDuration } from "../../text/units.ts";
import type { ExecRequest, Runtime } from "../runtime.ts";
import { splitStreams } from "./archive.ts";
import { Checkout } from "./checkout.ts";
import { hasProgram, oneOff } from "./container-files.ts";
import { ownMountsOf } from "./container-spec.ts";
import { BUSYBOX } from "./helpers.ts";
import type { DockerService } from "./service.ts";
import { existingContainers, isSteady, isUp } from "./service.ts";

const MAX_OUTPUT = 1_000_000;

/** The reads that busybox can stand in for, where an image has no such program. */
const APPLETS =
  /^(ls|cat|head|tail|stat|find|grep|du|df|wc|ps|id|readlink|realpath|md5sum|sha256sum|zcat|sort|diff|free|date|uname)$/;

interface Command extends Pick<ExecRequest, "argv" | "user" | "timeout"> {
  env?: string[];
  signal?: AbortSignal;
}

async function collect(stream: Readable): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of stream) {
      if (bytes <= MAX_OUTPUT) chunks.push(chunk);
      bytes += chunk.length;
    }
  } catch {
    // What it printed before the deadline is still worth reading.
  }
  return Buffer.concat(chunks);
}

/** Runs a program in a running container. The Engine API cannot end one, so at the deadline we only stop listening. */
export async function execIn(
  engine: Engine,
  { Id }: Inspected,
  { argv, user, env, timeout, signal }: Command,
): Promise<Output> {
  const options = { Cmd: argv, User: user, Env: env, AttachStdout: true, AttachStderr: true };
  const exec = await (await engine.api()).getContainer(Id).exec({ ...options, ...deadline() });
  const abortSignal = timeLimit(timeout, signal);
  const raw = await collect(await exec.start({ abortSignal }));
  const { stdout, stderr } = splitStreams(raw);
  const output = { stdout: raw.length > MAX_OUTPUT ? `${stdout}\n[output cut at 1 MB]` : stdout, stderr };
  if (!abortSignal.aborted) return { ...output, code: (await exec.inspect()).ExitCode ?? undefined };
  const ending = signal?.aborted ? "was no longer waited for" : `did not end within ${formatDuration(timeout)}`;
  return { ...output, code: undefined, failure: `${ending}, and may still be running` };
}

/** A path among the arguments that would let a change reach a file which Git tracks. */
async function trackedPathIn(target: DockerService, container: Inspected, argv: string[]): Promise<string | undefined> {
  const checkout = Checkout.of(target, container);
  const paths = argv.flatMap((word) => word.match(/\/[^\s"';|&<>]*/g) ?? []).map((path) => posix.normalize(path));
  for (const path of paths.slice(0, 20)) {
    const mount = ownMountsOf(container, target.helpers).findLast(({ Destination }) => isInside(Destination, path));
    const inRepo = mount?.RW
      ? checkout?.pathOf(posix.join(mount.Source, posix.relative(mount.Destination, path)))
      : undefined;
    if (inRepo !== undefined && (await checkout?.git.tracked(inRepo))?.length) return path;
  }
  return undefined;
}

export async function planExec(target: DockerService, request: ExecRequest): ReturnType<Runtime["exec"]> {
  const containers = await existingContainers(target);
  const container = containers.find(isUp) ?? containers[0];
  const { argv, readOnly, user, timeout, signal } = request;
  const [program = ""] = argv;
  const installed = await hasProgram(target, container, program);
  const borrowed = !installed && readOnly && APPLETS.test(program) && (await target.helpers.hasBusybox());
  if (!installed && !borrowed) throw new Error(`${program} is not in the image of ${target.service.name}`);
  const tracked = readOnly ? undefined : await trackedPathIn(target, container, argv.slice(1));
  const forbidden = tracked && `${tracked} holds files of the repo, which is never written`;
  // A container in a crash loop may be gone before the program has started.
  const steady = isSteady(container);
  if (steady && installed) return { forbidden, run: () => execIn(target.engine, container, request) };
  const options = {
    ...oneOff(container, readOnly, user),
    argv: borrowed ? [BUSYBOX, ...argv] : argv,
    processesOf: steady ? container.Id : undefined,
  };
  const why = steady ? `its image has no ${program}` : "it is not running steadily";
  return {
    forbidden,
    where: `a one-off container with its image and mounts${readOnly ? " (read-only)" : ""} and no network, since ${why}`,
    run: () => target.helpers.run(options, timeout, signal),
  };
}
