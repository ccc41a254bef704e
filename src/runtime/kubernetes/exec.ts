import { posix } from "node:path";
import { Writable } from "node:stream";
import type { V1Container, V1Pod, V1Status } from "@kubernetes/client-node";
import { pathOf } from "../../kubernetes/api.ts";
import { isInside } from "../../repos/files.ts";
import type { Output } from "../../system/program.ts";
import { formatDuration, SECOND } from "../../text/units.ts";
import type { ExecRequest, Runtime } from "../runtime.ts";
import { isAiling, type KubernetesTarget, suspects } from "./target.ts";

const MAX_OUTPUT = 1_000_000;
/** They print names and sizes, and nothing that a file holds. */
const ONLY_LISTS = /^(ls|stat|df|du|find|readlink|realpath)$/;

interface Place {
  pod: V1Pod;
  container: V1Container;
}

/** The main container of a running pod, and of one that has the fault if there is a choice. */
async function placeFor(target: KubernetesTarget): Promise<Place> {
  const candidates = (await suspects(target))
    .flatMap(({ workload, pods }) => pods.map((pod) => ({ ...pod, namespace: workload.namespace })))
    .filter(
      ({ isOver, containers }) => !isOver && containers.length && containers.every(({ state }) => state?.running),
    );
  const chosen = candidates.find(isAiling) ?? candidates[0];
  if (!chosen) throw new Error(`no pod of ${target.service.name} is running. Its log and its events can still be read`);
  const pod = await target.cluster.api.json<V1Pod>(pathOf("Pod", chosen.namespace, chosen.name));
  const { containers = [] } = pod.spec ?? {};
  const named = pod.metadata?.annotations?.["kubectl.kubernetes.io/default-container"];
  return { pod, container: containers.find(({ name }) => name === named) ?? (containers[0] as V1Container) };
}

function collector() {
  const chunks: Buffer[] = [];
  let bytes = 0;
  const stream = new Writable({
    write(chunk: Buffer, _encoding, done) {
      if (bytes <= MAX_OUTPUT) chunks.push(chunk);
      bytes += chunk.length;
      done();
    },
  });
  return {
    stream,
    text: () => Buffer.concat(chunks).toString() + (bytes > MAX_OUTPUT ? "\n[output cut at 1 MB]" : ""),
  };
}

function endOf({ status, message, details }: V1Status): Pick<Output, "code" | "failure"> {
  const code = status === "Success" ? "0" : details?.causes?.find(({ reason }) => reason === "ExitCode")?.message;
  return code ? { code: Number(code) } : { code: undefined, failure: message };
}

/** The API cannot end a program, so at the deadline we only stop listening. */
async function run(
  { cluster }: KubernetesTarget,
  { pod, container }: Place,
  argv: string[],
  timeout: number,
  signal?: AbortSignal,
): Promise<Output> {
  const { Exec } = await import("@kubernetes/client-node/dist/exec.js");
  const { namespace = "", name = "" } = pod.metadata ?? {};
  const [stdout, stderr] = [collector(), collector()];
  let end: Pick<Output, "code" | "failure"> | undefined;
  const socket = await new Exec(await cluster.api.config())
    .exec(namespace, name, container.name, argv, stdout.stream, stderr.stream, null, false, (status) => {
      end = endOf(status);
    })
    .catch((error) => Promise.reject(new Error(`the cluster refused to run it: ${error.message}`)));
  const stop = () => socket.terminate();
  const timer = setTimeout(stop, timeout);
  signal?.addEventListener("abort", stop);
  await new Promise((resolve) => socket.once("close", resolve));
  clearTimeout(timer);
  signal?.removeEventListener("abort", stop);
  const unfinished = {
    code: undefined,
    failure: `did not end within ${formatDuration(timeout)}, and may still be running`,
  };
  return { stdout: stdout.text(), stderr: stderr.text(), ...(end ?? unfinished) };
}

async function resolveIn(target: KubernetesTarget, place: Place, paths: string[]): Promise<string[]> {
  const resolved = paths.map(async (path) => {
    const { stdout, failure } = await run(target, place, ["readlink", "-f", "--", path], 10 * SECOND);
    if (failure) throw new Error(`the watchdog cannot tell where ${path} leads: ${failure}`);
    return stdout.replace(/\n$/, "") || path;
  });
  return Promise.all(resolved);
}

export const resolvePaths = async (target: KubernetesTarget, paths: string[]): Promise<string[]> =>
  paths.length ? resolveIn(target, await placeFor(target), paths) : [];

/** The watchdog does not know a Secret's values, so it could not mask them. */
async function whySecret(target: KubernetesTarget, place: Place, argv: string[]): Promise<string | undefined> {
  const { env = [], envFrom = [], volumeMounts = [] } = place.container;
  const hasSecretVariables =
    env.some(({ valueFrom }) => valueFrom?.secretKeyRef) || envFrom.some(({ secretRef }) => secretRef);
  if (hasSecretVariables && /(^|[\s/])(env|printenv|environ|export|set)($|[\s;|])/.test(argv.join(" ")))
    return "its environment holds a Secret's values";
  if (ONLY_LISTS.test(argv[0] ?? "")) return undefined;
  const isSecret = (volume: string) =>
    place.pod.spec?.volumes?.some(
      ({ name, secret, projected, csi }) => name === volume && (secret ?? projected ?? csi),
    );
  const mounts = volumeMounts.filter(({ name }) => isSecret(name)).map(({ mountPath }) => mountPath);
  const paths = argv
    .slice(1)
    .flatMap((word) => /^(?:-[\w-]+=)?(\/.*)/.exec(word)?.[1] ?? [])
    .map(posix.normalize);
  if (!paths.length || !mounts.length) return undefined;
  const [reached, secret] = await Promise.all([resolveIn(target, place, paths), resolveIn(target, place, mounts)]);
  const mount = secret.find((one) =>
    reached.some((path) => isInside(one, path) || isInside(path, one) || path === "/"),
  );
  return mount && `${mount} holds a Secret's values`;
}

export async function planExec(target: KubernetesTarget, request: ExecRequest): ReturnType<Runtime["exec"]> {
  const { argv, user, timeout, signal } = request;
  if (user) throw new Error("Kubernetes runs a program only as the container's own user");
  const place = await placeFor(target);
  return {
    where: `the pod ${place.pod.metadata?.name}`,
    forbidden: await whySecret(target, place, argv),
    run: () => run(target, place, argv, timeout, signal),
  };
}
