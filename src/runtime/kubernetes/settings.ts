import type { V1Container, V1PodTemplateSpec } from "@kubernetes/client-node";
import { plainTemplate, stableJson } from "../../kubernetes/objects.ts";
import { dropsHiddenValue, isPlainSetting } from "../../secrets/changed-values.ts";
import type { Secrets } from "../../secrets/secrets.ts";
import { oneLine } from "../../text/words.ts";

/** One setting of a pod template, under a name that a person would use. */
export interface Setting {
  name: string;
  value: string;
  /** Its value can be no secret, so it may be stored. */
  isPublic?: boolean;
  /** It gives the pod something: a secret, a port, a mount or a privilege. */
  grants?: boolean;
}

const GRANTS =
  /^(volumes|volumeMounts|volumeDevices|ports|securityContext|envFrom|serviceAccount\w*|automount\w+|host[A-Z]\w+)$/;

const asSettings = (fields: object): Setting[] =>
  Object.entries(fields).map(([name, value]) => ({ name, value: stableJson(value), grants: GRANTS.test(name) }));

function containerSettings({ name: _, image = "", env = [], resources, ...others }: V1Container): Setting[] {
  const amounts = (word: string, given: Record<string, string> = {}) =>
    Object.entries(given).map(([what, value]) => ({ name: `${what} ${word}`, value, isPublic: true }));
  return [
    { name: "image", value: image, isPublic: true },
    ...env.map(({ name, value, valueFrom }) => ({
      name: `variable ${name}`,
      value: value ?? stableJson(valueFrom),
      grants: Boolean(valueFrom?.secretKeyRef),
    })),
    ...amounts("limit", resources?.limits),
    ...amounts("request", resources?.requests),
    ...asSettings(others),
  ];
}

export function settingsOf(template: V1PodTemplateSpec): Setting[] {
  const { metadata, spec } = plainTemplate(template);
  const { containers = [], initContainers = [], ...others } = spec ?? {};
  const all = [...containers, ...initContainers];
  return [
    ...all.flatMap((container, i) =>
      containerSettings(container).map((setting) => ({
        ...setting,
        name: i ? `${setting.name} of ${container.name}` : setting.name,
      })),
    ),
    ...asSettings({ ...others, ...metadata }),
  ];
}

export interface SettingChange {
  name: string;
  from?: Setting;
  to?: Setting;
}

export function changesBetween(from: Setting[], to: Setting[]): SettingChange[] {
  const names = new Set([...from, ...to].map(({ name }) => name));
  const find = (settings: Setting[], wanted: string) => settings.find(({ name }) => name === wanted);
  return [...names]
    .map((name) => ({ name, from: find(from, name), to: find(to, name) }))
    .filter((change) => change.from?.value !== change.to?.value);
}

/** Those in which an operator may write anything. */
const FREE_TEXT = /^(variable|args|command)\b/;

const keyOf = (name: string) => name.replace(/^variable | of .*/g, "");

/** Whether a value is a secret, or is not plainly none. */
export function holdsSecret({ name, from, to }: SettingChange, { mask }: Secrets): boolean {
  const key = keyOf(name);
  const isPlain = (value = "") =>
    mask(`${key}=${value}`) === `${key}=${value}` && (!FREE_TEXT.test(name) || isPlainSetting(key, value));
  return !isPlain(from?.value) || !isPlain(to?.value);
}

/** One that grants something asks for that reason. */
export const dropsPossibleSecret = ({ name, from, to }: SettingChange): boolean =>
  FREE_TEXT.test(name) && !from?.grants && dropsHiddenValue(keyOf(name), from?.value ?? "", to?.value);

export function describeChange(change: SettingChange, secrets: Secrets): string {
  const { name, from, to } = change;
  if (!to) return `${name} was removed`;
  if (holdsSecret(change, secrets)) return `${name} was ${from ? "changed" : "added"}`;
  return from
    ? `${name} ${oneLine(from.value, 200)} → ${oneLine(to.value, 200)}`
    : `${name} was added: ${oneLine(to.value, 200)}`;
}

export function configMapsOf({ spec }: V1PodTemplateSpec): string[] {
  const containers = spec?.containers ?? [];
  const names = [
    ...(spec?.volumes ?? []).map(({ configMap }) => configMap?.name),
    ...containers.flatMap(({ envFrom = [] }) => envFrom.map(({ configMapRef }) => configMapRef?.name)),
    ...containers.flatMap(({ env = [] }) => env.map(({ valueFrom }) => valueFrom?.configMapKeyRef?.name)),
  ];
  return [...new Set(names)].filter((name) => name !== undefined);
}
