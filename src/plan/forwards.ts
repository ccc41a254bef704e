import { type Forward, hasContainer, LOCAL, type Service } from "../discovery/inventory.ts";
import { groupBy } from "../text/lists.ts";

const THIS_MACHINE = /^(localhost|127\.0\.0\.1|host\.docker\.internal)$/;

/** By proxy, port and path, the service that a way through a proxy last led to. */
export type KnownForwards = Record<string, string>;

/** A route whose upstream is mistyped is still its app's, or the very edit that breaks it would end its probe. */
export function withKnownForwards(services: Service[], known: KnownForwards): Service[] {
  const names = new Set(services.map(({ name }) => name));
  return services.map((proxy) => {
    const { forwards = [], deadEnds = [] } = proxy;
    const keyOf = ({ port, path }: Omit<Forward, "to">) => `${proxy.name} ${port}${path}`;
    const dead = new Set(deadEnds.map(keyOf));
    for (const forward of forwards) if (!dead.has(keyOf(forward))) known[keyOf(forward)] = forward.to;
    const kept = deadEnds.map((one) => ({ ...one, to: known[keyOf(one)] ?? "" })).filter(({ to }) => names.has(to));
    if (!kept.length) return proxy;
    return { ...proxy, forwards: [...forwards.filter((one) => !kept.map(keyOf).includes(keyOf(one))), ...kept] };
  });
}

function linkRoute(app: Service, url: URL, source: Forward["source"], publishers: Service[]): void {
  const published = Number(url.port || (url.protocol === "https:" ? 443 : 80));
  const portOf = ({ ports }: Service) => ports.find((port) => port.published === published && !port.declared);
  const [proxy, rival] = publishers.filter(portOf);
  const port = proxy && portOf(proxy)?.target;
  if (!proxy || !port || rival || proxy === app) return;
  app.proxy ??= proxy.name;
  const known = proxy.forwards?.some((one) => one.port === port && one.path === url.pathname);
  if (!known)
    proxy.forwards = [...(proxy.forwards ?? []), { port, path: url.pathname, to: app.name, source, isListed: true }];
}

/** A container whose address is a port of another container on its host is behind that one, whatever program it runs. */
export function linkByPublishedPorts(services: Service[], addressOf: (service: Service) => string | undefined): void {
  const publishers = groupBy(services, ({ host = "", ports }) => (ports.length ? host : []));
  for (const app of services.filter((one) => hasContainer(one) && !one.sharedNetwork)) {
    const isHere = ({ hostname }: URL) =>
      hostname === addressOf(app) || (app.host === LOCAL && THIS_MACHINE.test(hostname));
    for (const { url, source } of app.routes)
      if (/^https?:/.test(url) && URL.canParse(url) && isHere(new URL(url)))
        linkRoute(app, new URL(url), source, publishers.get(app.host ?? "") ?? []);
  }
}
