import type { Repo } from "../repos/repo.ts";
import type { Warning } from "../repos/source.ts";
import { groupBy } from "../text/lists.ts";
import { didYouMean, unique } from "../text/words.ts";
import { blankService, type Service } from "./inventory.ts";
import { wakesOn } from "./on-demand.ts";
import type { Found } from "./scan.ts";

/** The name that each service was given before, by what identifies it in the files. Cooldowns hang on names. */
export type KnownNames = Record<string, string>;

const identity = ({ repo, group, key, compose }: Found) => [repo, group, compose?.project ?? "", key].join("/");

const asItWas = (service: Found): Found =>
  service.former && service.compose
    ? { ...service, group: service.former.group, compose: { ...service.compose, project: service.former.project } }
    : { ...service };

/** Lays a manifest's rows over what was inferred from the same repo. */
export function applyManifest(repo: Repo, found: Found[], warnings: Warning[]): void {
  const inProject = (name: string) => `in ${name.replaceAll("_", "-")}`;
  const byName = groupBy(found, ({ container, key, group, compose }) =>
    unique([container ?? key, key, `${group}-${key}`, inProject(`${compose?.project}-${key}`)]),
  );
  const declared = new Map<string, Found>();
  for (const row of repo.manifest?.services ?? []) {
    const name = row.container ?? row.name;
    const named = [name, inProject(name.replace(/[-_]\d+$/, ""))].flatMap((one) => byName.get(one) ?? []);
    const candidates = unique(named).filter(
      (service) => !service.declared && (!row.host || !service.host || service.host === row.host),
    );
    const active = candidates.length > 1 ? candidates.filter(({ dormant }) => !dormant) : candidates;
    if (active.length > 1) {
      const options = active.map(({ group, key }) => `${group}-${key}`).join(", ");
      warnings.push({ ...row.source, message: `"${row.name}" could be any of ${options}; name one as its Container` });
    }
    const again = declared.get(`${row.name}\n${row.host}`);
    const match = again ?? (active.length === 1 ? active[0] : undefined);
    const own = { key: row.name, group: row.host ?? repo.name, labels: {}, environment: {}, command: [] };
    const service: Found = match ?? { ...blankService(row.name, repo.name, row.source), ...own };
    if (!match) found.push(service);
    const isGated = (url: string) => service.routes.some((route) => route.gated && hostOf(route.url) === hostOf(url));
    const urls = row.urls.map((url) => ({ url, source: row.source, declared: true, gated: isGated(url) }));
    const ports = row.ports.map((port) => ({ published: port, target: port, declared: true }));
    Object.assign(service, {
      name: row.name,
      source: row.source,
      declared: true,
      dormant: false,
      host: row.host ?? service.host,
      container: match?.compose ? match.container : (row.container ?? service.container),
      containerDeclared: Boolean(row.container) || service.containerDeclared,
      unit: row.unit ?? service.unit,
      grace: row.grace ?? service.grace,
      routes: again || !urls.length ? [...service.routes, ...urls] : urls,
      ports: ports.length ? ports : service.ports,
      dependsOn: row.dependsOn.length ? row.dependsOn : service.dependsOn,
    } satisfies Partial<Found>);
    declared.set(`${row.name}\n${service.host}`, service);
  }
}

const hostOf = (url: string) => url.split("/")[2]?.toLowerCase();

/** Gives the names that are taken, in lower case. */
function giveNames(found: Found[], known: KnownNames, warnings: Warning[]): Set<string> {
  const taken = new Set<string>();
  const named = new Set<Found>();
  const give = (service: Found, name: string | undefined) => {
    if (!name || named.has(service) || taken.has(name.toLowerCase())) return;
    taken.add(name.toLowerCase());
    named.add(service);
    service.name = name;
  };
  const wanted = new Map<string, number>();
  for (const { name, dormant } of found) if (!dormant) wanted.set(name, (wanted.get(name) ?? 0) + 1);
  const inferred = found.filter(({ declared }) => !declared);
  for (const service of found.filter(({ declared }) => declared)) give(service, service.name);
  for (const service of inferred) give(service, known[identity(service)]);
  for (const service of inferred) give(service, known[identity(asItWas(service))]);
  for (const service of inferred) if (!service.dormant && wanted.get(service.name) === 1) give(service, service.name);
  for (const service of inferred) if (!wanted.has(service.name)) give(service, service.name);
  for (const service of found.toSorted((a, b) => Number(a.dormant ?? 0) - Number(b.dormant ?? 0))) {
    const { name, group, repo } = service;
    give(service, `${group}-${name}`);
    give(service, `${repo}-${group}-${name}`);
    for (let n = 2; !named.has(service); n++) give(service, `${group}-${name}-${n}`);
    if (service.declared && service.name !== name) {
      warnings.push({ ...service.source, message: `"${name}" is declared twice, so this one is "${service.name}"` });
    }
    if (!service.declared && !service.dormant) known[identity(service)] ??= service.name;
  }
  return taken;
}

/** Names that say what part a service plays, and not what it is part of. */
const ROLE =
  /^(app|api|backend|backup|broker|cache|cron|database|db|frontend|main|mariadb|mongo(db)?|mysql|nginx|php|postgres(ql)?|proxy|queue|redis|scheduler|search|server|ui|valkey|web(server)?|worker|www)$/i;

const stackOf = ({ compose, workload }: Found) => compose?.project ?? workload?.namespace;

/**
 * Gives every service a name of its own, and turns references between them into those names. `probed` are the services
 * that probe blocks name, which may be declared nowhere else.
 */
export function nameServices(found: Found[], known: KnownNames, probed: string[], warnings: Warning[]): Service[] {
  const before = found.map(asItWas);
  giveNames(before, {}, []);
  const taken = giveNames(found, known, warnings);
  for (const [i, service] of found.entries()) {
    const former = before[i]?.name;
    if (former && !taken.has(former.toLowerCase())) service.aliases = [former];
  }
  const index = new Map<string, { name: string }>(probed.toReversed().map((name) => [name.toLowerCase(), { name }]));
  for (const service of found) {
    for (const name of [service.container, service.key]) index.set(`${service.repo}/${service.group}/${name}`, service);
    index.set(service.name.toLowerCase(), service);
  }
  const hasManyStacks = unique(found.flatMap((service) => stackOf(service) ?? [])).length > 1;
  const isUnclear = (service: Found) => hasManyStacks && ROLE.test(service.name) && stackOf(service) !== service.name;
  return found.map((service) => {
    const {
      key: _key,
      group,
      labels,
      mounted: _mounted,
      forwardsTo,
      environment: _environment,
      command: _command,
      former: _former,
      server: _server,
      via,
      ...rest
    } = service;
    const dependsOn = service.dependsOn.flatMap((name) => {
      const target =
        index.get(`${service.repo}/${group}/${name}`) ?? (service.declared ? index.get(name.toLowerCase()) : undefined);
      if (!target && service.declared) {
        const hint = didYouMean(name, taken);
        warnings.push({
          ...service.source,
          message: `"${service.name}" depends on "${name}", which is not a service${hint}`,
        });
      }
      return target && target !== service ? [target.name] : [];
    });
    const stack = isUnclear(service) ? stackOf(service) : undefined;
    const forwards = forwardsTo?.map(({ to, ...forward }) => ({ ...forward, to: to.name }));
    return { ...rest, stack, dependsOn: unique(dependsOn), proxy: via?.name, forwards, wakesOn: wakesOn(labels) };
  });
}
