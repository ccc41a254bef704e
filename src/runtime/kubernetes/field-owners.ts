// The cluster records who last set each field. A server-side apply, such as Helm 4's, fails on one that another has set.
import type { V1ManagedFieldsEntry, V1ObjectMeta } from "@kubernetes/client-node";
import { hasStatus, type KubernetesApi } from "../../kubernetes/api.ts";
import { type RawWorkload, RESTARTED_AT } from "../../kubernetes/objects.ts";
import { dig, type Fields, fieldsOf } from "../../text/shapes.ts";

/** The name under which the cluster records the watchdog's changes. */
export const FIELD_MANAGER = "claude-ops";

const TRIES = 20;

/** Whoever deploys a workload sets its selector or its schedule. One who only adds to it does not. */
const deploys = ({ fieldsV1 }: V1ManagedFieldsEntry) =>
  ["f:selector", "f:schedule"].some((field) => dig(fieldsV1, "f:spec", field));

function deployerAmong(entries: V1ManagedFieldsEntry[]): V1ManagedFieldsEntry | undefined {
  const all = entries.filter(deploys);
  return all.find(({ operation }) => operation === "Apply") ?? all[0];
}

/** An owner of the restart's mark would remove it at its next apply, and so restart the pods again. */
function withoutRestartMark(fields: Fields): Fields {
  const kept = Object.entries(fields).flatMap(([key, value]) => {
    if (key === `f:${RESTARTED_AT}`) return [];
    const rest = withoutRestartMark(fieldsOf(value));
    const heldOnlyTheMark =
      JSON.stringify(value).includes(RESTARTED_AT) && Object.keys(rest).every((one) => one === ".");
    return heldOnlyTheMark ? [] : [[key, rest]];
  });
  return Object.fromEntries(kept);
}

function union(a: Fields, b: Fields): Fields {
  const merged = Object.entries(b).map(([key, value]) => [key, union(fieldsOf(a[key]), fieldsOf(value))]);
  return { ...a, ...Object.fromEntries(merged) };
}

function ownersAfterHandOver({ managedFields = [] }: V1ObjectMeta): V1ManagedFieldsEntry[] | undefined {
  const own = managedFields.find(({ manager }) => manager === FIELD_MANAGER);
  const others = managedFields.filter((entry) => entry !== own);
  const heir = deployerAmong(others);
  if (!own || !heir) return undefined;
  const fieldsV1 = union(fieldsOf(heir.fieldsV1), withoutRestartMark(fieldsOf(own.fieldsV1)));
  return others.map((entry) => (entry === heir ? { ...heir, fieldsV1 } : entry));
}

/**
 * Gives the fields that the watchdog has set to whoever deploys the workload, whose next apply can then change or remove
 * them. The cluster allows that only in a request of its own, after the change.
 */
export async function handOverFields(api: KubernetesApi, path: string, tries = TRIES): Promise<void> {
  const { metadata = {} } = await api.json<RawWorkload>(path);
  const managedFields = ownersAfterHandOver(metadata);
  if (!managedFields) return;
  const headers = { "content-type": "application/merge-patch+json" };
  const body = { metadata: { resourceVersion: metadata.resourceVersion, managedFields } };
  await api.text(path, { method: "PATCH", headers, body }).catch((error) => {
    // The controller writes the status several times as a rollout begins.
    if (hasStatus(error, 409) && tries > 1) return handOverFields(api, path, tries - 1);
    throw error;
  });
}
