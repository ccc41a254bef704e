import { isIP } from "node:net";
import { type Host, hasContainer, LOCAL, type Port, type Service } from "../discovery/inventory.ts";
import { labelOf, workloadRefOf } from "../kubernetes/objects.ts";
import type { KnownApp } from "../repos/apps.ts";
import type { Source } from "../repos/source.ts";
import type { Fields } from "../text/shapes.ts";
import { unique } from "../text/words.ts";

export interface Wanted {
  fields: Fields;
  source: Source;
  declared?: boolean;
  routed?: boolean;
  proxy?: string;
  gated?: boolean;
  onlyConnects?: boolean;
}

const DATABASES: Record<number, string> = { 5432: "postgres", 3306: "mysql", 6379: "redis" };
const SCHEMES: Record<string, string> = { https: "http", postgresql: "postgres", mariadb: "mysql", valkey: "redis" };
const SCHEME_PORTS: Record<string, number> = {
  ssh: 22,
  smtp: 25,
  mqtt: 1883,
  mongodb: 27017,
  ldap: 389,
  amqp: 5672,
  rediss: 6379,
};
const SECURE_PORTS = [443, 8443, 9443];
// An HTTP request to these is noise in their logs at best, and gets the watchdog banned at worst.
const NOT_HTTP = [
  21, 22, 23, 25, 53, 88, 110, 111, 123, 139, 143, 179, 222, 389, 445, 465, 502, 514, 515, 548, 554, 587, 636, 853, 873,
  993, 995, 1080, 1194, 1433, 1521, 1704, 1705, 1883, 1935, 2022, 2049, 2181, 2222, 3260, 3310, 3389, 3478, 3493, 3890,
  4190, 4222, 4369, 4822, 5060, 5061, 5201, 5222, 5269, 5349, 5672, 5900, 5901, 6514, 6600, 6667, 6697, 6881, 7687,
  8554, 8555, 8883, 9042, 9050, 9092, 10050, 10051, 10200, 10300, 10400, 11211, 21115, 21116, 21117, 22000, 25565,
  25575, 26379, 27017, 51413, 64738,
];
const WEB_PORTS = [80, 8080, 3000, 8000, 5000, 443, 8443, 3001, 8081, 8888, 9443];

const speaksHttp = (port: number, app: KnownApp | undefined) => WEB_PORTS.includes(port) || port === app?.port;

/** Of the ports that a container listens on, the one that says most of it. `wanted` are those that its files name. */
export function mainPort(ports: number[], wanted: number[]): number | undefined {
  // A port that the kernel chose is another at each start.
  const fixed = ports.filter((port) => port < 32_768).sort((a, b) => a - b);
  const known = [...wanted, ...Object.keys(DATABASES).map(Number), ...WEB_PORTS];
  return known.find((port) => ports.includes(port)) ?? fixed.find((port) => !NOT_HTTP.includes(port)) ?? fixed[0];
}

/** What a proxy answers at such a port tells of the app behind it. */
const isForwarded = ({ forwards }: Service, port: number) =>
  Boolean(forwards?.some((one) => one.port === port && one.path === "/"));

function insideProbes(service: Service, app: KnownApp | undefined): string[] {
  const { listensOn, routedPorts = [] } = service;
  const ports = listensOn ? unique([listensOn, ...routedPorts.slice(0, 3)]) : [];
  return ports.flatMap((port) => (isForwarded(service, port) ? `tcp:${port}` : protocolsAt(port, app)));
}

function protocolsAt(port: number, app: KnownApp | undefined): string[] {
  if (DATABASES[port]) return [`${DATABASES[port]}:${port}`];
  if (NOT_HTTP.includes(port)) return [`tcp:${port}`];
  // Most servers that want TLS answer a plain request with an error, which a frozen one would not. Some only hang up.
  return speaksHttp(port, app) && !SECURE_PORTS.includes(port) ? [`http:${port}/`] : [`tcp:${port}`, `http:${port}/`];
}

/** The health path, at the nearest place from which the app is asked already. */
function healthProbe(others: Wanted[], service: Service, app: KnownApp | undefined): Wanted[] {
  if (!app) return [];
  const published = service.ports.find(({ target }) => target === app.port)?.published;
  const base =
    others.find(({ fields }) => String(fields.http).endsWith(`:${published}/`)) ??
    others.find(({ fields }) => fields.inside === `http:${app.port}/`) ??
    others.find(({ fields, routed, gated }) => routed && !gated && /^https?:\/\/[^/]+\/?$/.test(String(fields.http)));
  const kind = base?.fields.inside ? "inside" : "http";
  const fields = { ...base?.fields, [kind]: String(base?.fields[kind]).replace(/\/?$/, app.path) };
  return base && app.path !== "/" ? [{ ...base, fields, declared: false }] : [];
}

function urlProbe(url: string): Fields {
  const scheme = /^(\w+):/.exec(url)?.[1]?.toLowerCase() ?? "";
  const kind = SCHEMES[scheme] ?? scheme;
  if (["http", "postgres", "mysql", "redis", "tls", "tcp"].includes(kind)) return { [kind]: url };
  if (kind === "dns") return { dns: url.slice(6) };
  const address = url.replace(/^[^/]*\/\/([^/@]*@)?|\/.*$/g, "");
  return { tcp: /:\d+$/.test(address) || !SCHEME_PORTS[scheme] ? address : `${address}:${SCHEME_PORTS[scheme]}` };
}

function portProbes(port: Port, service: Service, hostAddress: string | undefined, inImage: boolean): Fields[] {
  const loopback = /^(127\.|::1$)/.test(port.bind ?? "");
  if (loopback && service.host !== LOCAL) return [];
  const address = (loopback && inImage ? undefined : port.bind) ?? hostAddress;
  if (!address) return [];
  const at = `${isIP(address) === 6 ? `[${address}]` : address}:${port.published}`;
  if (DATABASES[port.target]) return [{ [DATABASES[port.target] ?? ""]: at }];
  if (port.declared || NOT_HTTP.includes(port.target)) return [{ tcp: at }];
  // Docker accepts a connection whether or not the app behind it is alive, so only HTTP shows a hang.
  const secure = SECURE_PORTS.includes(port.target) || (port.published === 443 && port.target !== 80);
  // The certificate of a bare port is mostly one that the app made for itself, and that nobody renews.
  return [
    { tcp: at },
    secure ? { http: `https://${at}/`, insecure: true, expires_within: 0 } : { http: `http://${at}/` },
  ];
}

/** The certificate at a port is the proxy's, whoever gives the answer. */
const certificateProbe = ({ http, ...others }: Fields): Fields[] =>
  String(http).startsWith("https") ? [{ tls: String(http).slice("https://".length, -1), ...others }] : [];

/** For each way through a proxy's published ports, the probe of the service behind it. */
export function forwardProbes(proxy: Service, hostAddress: string | undefined, inImage: boolean): [string, Wanted][] {
  return (proxy.forwards ?? []).flatMap(({ port: inner, path, to, source, gated, isListed }) => {
    const port = !isListed && proxy.ports.find(({ target }) => target === inner);
    const root = port && portProbes({ ...port, declared: false }, proxy, hostAddress, inImage).find(({ http }) => http);
    if (!root) return [];
    const fields = { ...root, http: String(root.http).replace(/\/$/, path), host: proxy.host };
    return [[to, { fields, source, gated, routed: true, proxy: proxy.name }]];
  });
}

/** A manifest may give the address of the app's own port, which no proxy stands in front of. */
function proxyAt(url: string, { proxy, hasSeveralProxies, ports }: Service): string | undefined {
  const port = Number(/^https?:\/\/[^/]*:(\d+)(\/|$)/.exec(url)?.[1] ?? (url.startsWith("https") ? 443 : 80));
  const isDirect = !url.startsWith("http") || ports.some(({ published }) => published === port);
  return isDirect || hasSeveralProxies ? undefined : proxy;
}

/** The probes that follow from what is known of a service. */
export function serviceProbes(
  service: Service,
  hostAddress: string | undefined,
  inImage: boolean,
  app?: KnownApp,
): Wanted[] {
  const { source } = service;
  const container = {
    fields: { container: service.container ?? service.name },
    source,
    declared: service.containerDeclared,
  };
  const checked = (url: string) => service.checks.some(({ fields }) => String(fields.http).replace(/\/$/, "") === url);
  const wanted: Wanted[] = [
    ...(hasContainer(service) ? [container] : []),
    ...(service.unit ? [{ fields: { systemd: service.unit }, source, declared: !service.unitGuessed }] : []),
    ...service.routes
      .filter((route) => route.declared || !checked(route.url))
      .map(({ url, ...route }) => ({
        ...route,
        fields: urlProbe(url),
        routed: url.startsWith("http"),
        proxy: proxyAt(url, service),
      })),
    ...service.checks.map((check) => ({ ...check, routed: "http" in check.fields })),
    ...(service.oneShot ? [] : service.ports).flatMap((port) =>
      portProbes(port, service, hostAddress, inImage)
        .filter(({ http }) => !service.routes.some(({ url }) => http === url.replace(/\/?$/, "/")))
        .flatMap((fields) => (fields.http && isForwarded(service, port.target) ? certificateProbe(fields) : [fields]))
        .map((fields) => ({
          fields,
          source,
          declared: port.declared,
          onlyConnects:
            "tcp" in fields && !port.declared && (speaksHttp(port.target, app) || isForwarded(service, port.target)),
        })),
    ),
    ...insideProbes(service, app).map((inside) => ({ fields: { inside }, source })),
  ];
  return [...wanted, ...healthProbe(wanted, service, app)];
}

export function workloadProbes(service: Service): Wanted[] {
  const ref = workloadRefOf(service);
  return ref ? [{ fields: { workload: labelOf(ref), namespace: ref.namespace }, source: service.source }] : [];
}

export const hostProbe = (host: Host): Wanted => ({ fields: { ssh: host.name }, source: host.source });

export const machineProbes = (host: string): Fields[] => [
  { load: host, host },
  { raid: host, host },
];
