// Whose fault a failure is, by what the probes of a service, its proxy and its host show together.
import { LOCAL } from "../discovery/inventory.ts";
import { SECOND } from "../text/units.ts";
import { unique } from "../text/words.ts";
import { BASELINE, hostSubject, type Probe } from "./probe.ts";
import type { ProbeState, ProbeStates } from "./states.ts";

/** A proxy may take this long to notice that an app is back. */
const PROXY_CATCHES_UP = 3 * SECOND;

const MOUNTS_ANSWER_WITHIN = 60 * SECOND;

const isSlow = ({ fails, result }: ProbeState): boolean => fails > 0 && Boolean(result?.isSlow);

const isFailing = ({ verified, fails, result }: ProbeState) => verified && (fails > 0 || result?.status === "wait");

const asksOverHttp = ({ kind, target }: Probe) => kind === "http" || (kind === "inside" && target.startsWith("http:"));

/** A name that does not resolve never reaches the proxy, and a 500 or a page with the wrong text has come through it. */
function mayBeProxysFault({ probe, result }: ProbeState): boolean {
  const { cause, message = "" } = result ?? {};
  // A page that the operator names may be a health check, which says 503 itself.
  if (cause === "bad_gateway") return probe.inferred || !/\b503\b/.test(message);
  if (cause) return cause === "refused" || cause === "certificate";
  return probe.inferred && /^(answered 404|timed out|the connection was closed|the TLS|more than)/.test(message);
}

/** The routes of a service that fail while the app itself answers. `own` are its probes whose results count. */
export function brokenRoutes(own: ProbeState[]): ProbeState[] {
  const direct = own.filter(({ probe }) => !probe.proxy);
  if (direct.some(isFailing)) return [];
  const answeredMeanwhile = (route: ProbeState) =>
    direct.some(
      ({ probe, at, passes, passingSince }) =>
        asksOverHttp(probe) &&
        !probe.routed &&
        passes > 0 &&
        at >= route.failingSince &&
        (passingSince < route.failingSince || route.at - passingSince > PROXY_CATCHES_UP),
    );
  return own.filter((route) => route.probe.proxy && route.fails && mayBeProxysFault(route) && answeredMeanwhile(route));
}

/** A full disk is fixed in one of a host's services, and a load only slows them. Neither stands for all that fails there. */
function hostMayExplain(states: ProbeStates, host: string, failures: ProbeState[]): boolean {
  if (states.loadOf(host)?.result?.overload && failures.length > 0 && failures.every(isSlow)) return true;
  // A silent local engine explains a silent container probe, and nothing else.
  if (host === LOCAL) return failures.some(({ result }) => result?.cause === "host");
  const failing = states.of(hostSubject(host)).filter(({ fails, recovering }) => fails || recovering);
  return !failing.length || failing.some(({ probe }) => probe.kind !== "storage" && probe.kind !== "load");
}

/** "Bad gateway" is itself an answer, about something further on: an app behind it, or another part of its stack. */
function failingBehind(states: ProbeStates, name: string, failures: ProbeState[]): string[] {
  const isPassedOn = ({ probe, result }: ProbeState) => !probe.proxy && result?.cause === "bad_gateway";
  if (!failures.length || !failures.every(isPassedOn)) return [];
  const routed = states.dependents(name).filter((other) => states.service(other)?.proxy === name);
  const stack = states.stackOf(name).filter((other) => !states.service(other)?.dependsOn.includes(name));
  const failsByItself = (state: ProbeState) => isFailing(state) && state.result?.cause !== "bad_gateway";
  return [...routed, ...stack].filter((other) => states.of(other).some(failsByItself));
}

/** What may be the cause of these failures of a service. Its proxy counts only for what passes through it. */
export function upstreamsOf(states: ProbeStates, name: string, failures: ProbeState[]): string[] {
  const service = states.service(name);
  const hosts = [service?.host, ...failures.map(({ probe }) => probe.host)].flatMap((host) =>
    host && hostMayExplain(states, host, failures) ? hostSubject(host) : [],
  );
  const isAllRouted = failures.every(({ probe }) => probe.routed);
  const proxies = isAllRouted ? [service?.proxy, ...failures.map(({ probe }) => probe.proxy)] : [];
  const blamed = states.of(name).flatMap(({ result }) => result?.blames ?? []);
  const all = [
    ...blamed,
    ...hosts,
    ...(service?.dependsOn ?? []),
    ...proxies,
    ...failingBehind(states, name, failures),
  ];
  return unique(all).flatMap((other) => (other && other !== name && states.has(other) ? other : []));
}

/** The services on a host all of whose failures are a want of speed, but for the one in this container. */
export function slowServicesOn(states: ProbeStates, host: string, exceptContainer?: string): string[] {
  return states.dependents(hostSubject(host)).filter((name) => {
    const failing = states.of(name).filter(({ verified, fails }) => verified && fails);
    const isExcepted = exceptContainer && states.containerResult(name)?.revision?.includes(exceptContainer);
    // An app that answers when it is asked directly is not what is slow.
    const answers = () => brokenRoutes(states.deciding(name, Date.now())).length > 0;
    return failing.length > 0 && failing.every(isSlow) && !isExcepted && !answers();
  });
}

/** An app that hangs may be waiting for a share, and it takes longer to call that hung than the app. */
export function awaitsMounts(own: ProbeState[], failures: ProbeState[], now: number): boolean {
  const comparison = own.find(({ probe }) => probe.kind === BASELINE);
  if (!comparison?.result || !failures.every(isSlow)) return false;
  const firstKnownAt = Math.min(...failures.map(({ failingSince, result }) => failingSince + (result?.latency ?? 0)));
  return comparison.at < firstKnownAt - SECOND / 2 && now - firstKnownAt < MOUNTS_ANSWER_WITHIN;
}
