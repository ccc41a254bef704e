import type { Forward, Service } from "../discovery/inventory.ts";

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
