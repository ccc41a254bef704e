import { parseBoolean } from "../../text/shapes.ts";
import { HOLE } from "../../text/variables.ts";
import { unique } from "../../text/words.ts";
import { isDataStore } from "../database-images.ts";
import { hasContainer } from "../inventory.ts";
import type { Found } from "../scan.ts";
import { normalize, renderGo } from "./go-template.ts";

export interface Traefik {
  proxy: Found | undefined;
  /** Its own settings as `entrypoints.web.address`, wherever they were written. */
  settings: Map<string, string>;
}

export interface Router {
  /** Nothing, where the default rule applies and cannot be filled in. */
  rule: string | undefined;
  entryPoints: string[];
  middlewares: string[];
  tls: boolean;
}

type Labels = Map<string, string>;

const providerSetting = ({ settings }: Traefik, name: string) =>
  settings.get(`providers.docker.${name}`) ?? settings.get(`providers.swarm.${name}`);

/** What Traefik tells its default rule about a container. */
function modelOf({ compose, container, key, labels }: Found) {
  if (!compose) return { Name: normalize(container ?? key), ContainerName: container, Labels: labels };
  return {
    Name: normalize(`${compose.key}_${compose.project}`),
    ContainerName: container ?? `${compose.project}-${compose.key}-1`,
    Labels: { ...labels, "com.docker.compose.project": compose.project, "com.docker.compose.service": compose.key },
  };
}

function defaultRuleFor(service: Found, traefik: Traefik): string | undefined {
  const template = providerSetting(traefik, "defaultrule") ?? "";
  const rule = renderGo(template, modelOf(service), traefik.proxy?.environment ?? {});
  return rule?.includes(HOLE) ? undefined : rule;
}

/** Traefik makes up a router for a container that names none. One that will never answer HTTP is left out here. */
function getsOwnRouter(service: Found, labels: Labels, traefik: Traefik): boolean {
  const has = (pattern: RegExp) => [...labels.keys()].some((name) => pattern.test(name));
  if (has(/^traefik\.(tcp|udp)\./) && !has(/^traefik\.http\./)) return false;
  if (has(/^traefik\./)) return true;
  const { proxy } = traefik;
  const isSeen = hasContainer(service) && proxy?.host === service.host && !providerSetting(traefik, "constraints");
  return isSeen && service !== proxy && !service.oneShot && !isDataStore(service);
}

function routerAt(prefix: string, labels: Labels, rule: string | undefined): Router {
  const list = (key: string) =>
    labels
      .get(`${prefix}.${key}`)
      ?.split(",")
      .map((item) => item.trim()) ?? [];
  const tls = [...labels].some(([key, value]) => key.startsWith(`${prefix}.tls`) && value !== "false");
  return { rule, entryPoints: list("entrypoints"), middlewares: list("middlewares"), tls };
}

/** The routers that Traefik makes of a container's labels. */
export function routersOf(service: Found, traefik: Traefik): Router[] {
  const labels = new Map(Object.entries(service.labels).map(([name, value]) => [name.toLowerCase(), value]));
  const enabled = labels.get("traefik.enable") ?? providerSetting(traefik, "exposedbydefault");
  if (parseBoolean(enabled) === false) return [];
  const hasDefault = Boolean(providerSetting(traefik, "defaultrule"));
  const named = unique([...labels.keys()].flatMap((name) => /^traefik\.http\.routers\.[^.]+/.exec(name)?.[0] ?? []));
  const isMadeUp = hasDefault && !named.length && getsOwnRouter(service, labels, traefik);
  return (isMadeUp ? ["traefik.http.routers.default"] : named)
    .filter((prefix) => hasDefault || labels.has(`${prefix}.rule`))
    .map((prefix) => routerAt(prefix, labels, labels.get(`${prefix}.rule`) ?? defaultRuleFor(service, traefik)));
}
