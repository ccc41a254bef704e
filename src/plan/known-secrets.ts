import { splitUrls } from "../config/apprise-urls.ts";
import type { Config } from "../config/config.ts";
import { SECRETS } from "../config/settings.ts";
import type { Hosts } from "../hosts/hosts.ts";
import { Secrets } from "../secrets/secrets.ts";
import { partsOfUrl } from "../secrets/urls.ts";
import { looksRandom } from "../secrets/values.ts";
import { hostnameIn } from "../text/addresses.ts";
import { fieldsOf, textOf } from "../text/shapes.ts";
import type { Plan } from "./plan.ts";

const pair = (setting: string) => [setting.split("=")[0] ?? "", setting.slice(setting.indexOf("=") + 1)] as const;

/** An address that is probed is never a secret. A login or a query in it may be one. */
const addressOf = (url: string) => /^https?:\/\/[^@?#]*(?=$|[?#])/.exec(url)?.[0];

/** The secrets of the watchdog's own settings. From here on `config` reports each one that it reads, so a rotated one is masked too. */
export function secretsOf(config: Config): Secrets {
  const secrets = new Secrets();
  secrets.learn(Object.entries(config.variables));
  const read = config.secret;
  config.secret = (name) => {
    const value = read(name);
    const urls = name === "appriseUrls" ? splitUrls(value) : undefined;
    const tokens = urls?.flatMap(partsOfUrl).filter((part) => looksRandom(part) && !/\.[a-z]+$|^[\d.]+$/.test(part));
    for (const part of [...(urls ?? [value]), ...(tokens ?? [])]) secrets.add(part);
    if (name === "ntfyUrl") secrets.learn([[SECRETS.ntfyUrl, value]]);
    return value;
  };
  for (const name of Object.keys(SECRETS)) config.secret(name as keyof typeof SECRETS);
  return secrets;
}

/** Adds the secrets of the repos, their probes, their MCP entries and their containers. */
export function learnSecrets(secrets: Secrets, plan: Plan, hosts: Hosts): void {
  const services = [...plan.services.values()];
  const names = services.flatMap(({ name, container, source, compose, routes }) => [
    name,
    container,
    source.file,
    compose?.project,
    ...routes.map(({ url }) => hostnameIn(url)),
    ...routes.map(({ url }) => addressOf(url)),
  ]);
  secrets.setPublicNames(
    [
      ...names,
      ...plan.probes.map(({ target }) => addressOf(target)),
      ...plan.hosts.flatMap(({ name, user }) => [name, user]),
    ].flatMap((name) => name ?? []),
  );
  secrets.learn(plan.settings);
  for (const value of plan.secretValues) secrets.add(value);
  for (const { spec, fields, kind } of plan.probes) {
    const settings = {
      ...fieldsOf(spec.headers),
      password: spec.password,
      token: spec.heartbeat,
      target: fields[kind],
    };
    secrets.learn(Object.entries(settings).map(([name, value]) => [name, textOf(value)]));
  }
  for (const { entry } of plan.mcpServers) {
    const args = entry?.args.map((arg, i, all) =>
      arg.includes("=") ? pair(arg) : ([all[i - 1]?.startsWith("-") ? (all[i - 1] ?? "") : "", arg] as const),
    );
    secrets.learn([...Object.entries({ ...entry?.env, ...entry?.headers, url: entry?.url }), ...(args ?? [])]);
  }
  hosts.onEnvironment = (settings) => secrets.learn(settings.map(pair));
}
