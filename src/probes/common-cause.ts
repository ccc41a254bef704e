import { isIP } from "node:net";
import { LOCAL } from "../discovery/inventory.ts";
import { unique } from "../text/words.ts";
import { isHostSubject } from "./probe.ts";
import type { ProbeState, ProbeStates, ServiceHealth } from "./states.ts";

/** Fewer than this many failures are a coincidence. */
const MANY = 3;

export const cutOff = ({ result }: ProbeState): boolean => result?.cause === "dns" || result?.cause === "unreachable";

export type GatewayFault = "unreachable" | "bad_gateway" | "certificate";

/** The way in which a proxy may be the cause of this failure. */
export function gatewayFaultOf({ result }: ProbeState): GatewayFault | undefined {
  const cause = result?.cause;
  if (cause === "refused" || cause === "unreachable") return "unreachable";
  return cause === "bad_gateway" || cause === "certificate" ? cause : undefined;
}

const hostnameOf = ({ probe }: ProbeState) => /^(?:\w+:\/\/)?(?:[^@/]*@)?([^:/]+)/.exec(probe.target)?.[1] ?? "";
const overNetwork = ({ probe, verified }: ProbeState) =>
  verified && /^(http|tcp|tls|dns|ssh|postgres|mysql|redis)$/.test(probe.kind);

function share(
  probeStates: ProbeState[],
  placeOf: (probeState: ProbeState) => string,
  fails: (probeState: ProbeState) => boolean,
) {
  const failing = unique(probeStates.filter(fails).map(placeOf)).length;
  const total = unique(probeStates.map(placeOf)).length;
  return failing >= MANY && failing * 2 > total ? `${failing} of ${total}` : undefined;
}

/** Why the fault seems to lie in the watchdog's own network, if it does. */
export function networkFault(states: ProbeStates): string | undefined {
  const probeStates = states.all().filter(overNetwork);
  const named = probeStates.filter(
    (probeState) => probeState.probe.kind !== "ssh" && !isIP(hostnameOf(probeState)) && probeState.probe.host !== LOCAL,
  );
  const routed = probeStates.filter((probeState) => probeState.probe.routed && !isIP(hostnameOf(probeState)));
  const names = share(unique([...named, ...routed]), hostnameOf, ({ result }) => result?.cause === "dns");
  if (names) return `${names} names do not resolve`;
  const placeOf = (probeState: ProbeState) => {
    const { host, service } = probeState.probe;
    if (isHostSubject(service)) return service.slice(5);
    return host && host !== LOCAL ? host : (probeState.peer?.replace(/:\d+$/, "") ?? hostnameOf(probeState));
  };
  const places = share(probeStates, placeOf, cutOff);
  return places && `${places} hosts cannot be reached`;
}

/** A proxy that no repo declares, or whose own probes pass, if its routes fail together. */
export function failingGateway(states: ProbeStates, health: ServiceHealth) {
  const [first] = health.failures;
  const [peer, fault] = [first?.peer, first && gatewayFaultOf(first)];
  const isSame = (state: ProbeState) => state.peer === peer && gatewayFaultOf(state) === fault;
  // With another service's probes among its failures, it is itself the proxy.
  if (health.failures.some(({ probe }) => probe.service !== health.name)) return undefined;
  if (!peer || !fault || !health.failures.every((state) => state.probe.kind === "http" && isSame(state)))
    return undefined;
  const behind = states.all().filter((state) => state.verified && state.peer === peer);
  const servicesOf = (some: ProbeState[]) => unique(some.map(({ probe }) => probe.service)).length;
  const failing = servicesOf(behind.filter(isSame));
  // A proxy that is down fails every route. One that has lost its network still answers some by itself.
  const enough = {
    unreachable: behind.every(isSame),
    bad_gateway: failing * 2 > servicesOf(behind),
    certificate: true,
  };
  return failing >= MANY && enough[fault] ? { peer, fault } : undefined;
}

/** The other services that show the same certificate. */
export function sharingCertificate(states: ProbeStates, { probe, result }: ProbeState): string[] {
  if (!result?.certificate) return [];
  const same = states.all().filter((other) => other.result?.certificate === result.certificate);
  return unique(same.map((other) => other.probe.service)).filter((name) => name !== probe.service);
}
