import type { KubernetesObject } from "@kubernetes/client-node";
import { parseAllDocuments } from "yaml";
import { pathOf } from "../../kubernetes/api.ts";
import { type RawWorkload, stableJson } from "../../kubernetes/objects.ts";
import { isInstalled, runProgram, succeeded, whyFailed } from "../../system/program.ts";
import { parseJsonLine } from "../../system/streams.ts";
import { dig } from "../../text/shapes.ts";
import { MINUTE } from "../../text/units.ts";
import type { KubernetesTarget } from "./target.ts";

export interface HelmRelease {
  name: string;
  namespace: string;
}

const HOLDS_DATA = /^(PersistentVolumeClaim|PersistentVolume|Namespace|CustomResourceDefinition)\//;
/** Going back in these grants nothing, or is judged with the pod templates. */
const PLAIN = /^(Deployment|StatefulSet|DaemonSet|CronJob|ConfigMap)\//;

/** The release that a workload belongs to, where Helm is there to work on it. */
export function helmReleaseOf({ metadata }: RawWorkload, { config }: KubernetesTarget): HelmRelease | undefined {
  const { "meta.helm.sh/release-name": name, "meta.helm.sh/release-namespace": namespace } =
    metadata?.annotations ?? {};
  return name && namespace && isInstalled("helm", config) ? { name, namespace } : undefined;
}

/** Helm keeps its history in Secrets. Only their labels are fetched. Gives nothing where those may not be read. */
export async function deployedRevision({ cluster }: KubernetesTarget, { name, namespace }: HelmRelease) {
  const query = new URLSearchParams({ labelSelector: `owner=helm,name=${name}` });
  const headers = { accept: "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1" };
  const history = await cluster.api
    .list<KubernetesObject>(`${pathOf("Secret", namespace)}?${query}`, { headers })
    .catch(() => []);
  return Math.max(0, ...history.map(({ metadata }) => Number(metadata?.labels?.version))) || undefined;
}

async function helm({ config }: KubernetesTarget, { namespace }: HelmRelease, ...args: string[]): Promise<string> {
  const options = { env: config.childEnv, timeout: 3 * MINUTE, graceful: true };
  const output = await runProgram(["helm", `--namespace=${namespace}`, ...args], options);
  if (!succeeded(output)) throw new Error(`helm ${args[0]} failed: ${whyFailed(output)}`);
  return output.stdout;
}

async function objectsIn(target: KubernetesTarget, release: HelmRelease, revision: number) {
  const manifest = await helm(target, release, "get", "manifest", `--revision=${revision}`, "--", release.name);
  if (manifest.endsWith("[output cut at 1 MB]")) throw new Error("the release is too large to compare");
  const objects = parseAllDocuments(manifest).map((document) => document.toJS());
  const nameOf = (object: unknown) => `${dig(object, "kind")}/${dig(object, "metadata", "name")}`;
  // Each version of a chart labels everything with its number.
  return new Map(
    objects.filter(Boolean).map((object) => [nameOf(object), stableJson({ ...object, metadata: undefined })]),
  );
}

/** The names of the objects that going from one revision to another would change. */
export async function compareRevisions(target: KubernetesTarget, release: HelmRelease, from: number, to: number) {
  const [now, then] = await Promise.all([objectsIn(target, release, from), objectsIn(target, release, to)]);
  const changed = [...new Set([...now.keys(), ...then.keys()])].filter((name) => now.get(name) !== then.get(name));
  return {
    changed,
    deletedData: changed.filter((name) => HOLDS_DATA.test(name) && !then.has(name)),
    others: changed.filter((name) => !PLAIN.test(name) || !now.has(name) || !then.has(name)),
  };
}

/** Helm 3 applies from the client, and so does Helm 4 for a revision that was applied that way. */
async function isAppliedByServer(target: KubernetesTarget, release: HelmRelease, revision: number): Promise<boolean> {
  const args = ["get", "metadata", `--revision=${revision}`, "--output=json", "--", release.name];
  // An older Helm 3 has no such command.
  const metadata = await helm(target, release, ...args).catch(() => "");
  return dig(parseJsonLine(metadata), "applyMethod") === "ssa";
}

/** With no hooks, since a hook may run anything, and could not be taken back. */
export async function rollBackRelease(target: KubernetesTarget, release: HelmRelease, to: number): Promise<void> {
  const flags = (await isAppliedByServer(target, release, to)) ? ["--force-conflicts"] : [];
  await helm(target, release, "rollback", "--no-hooks", ...flags, "--", release.name, String(to));
}
