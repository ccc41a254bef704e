import { isIP } from "node:net";
import { LOCAL } from "../discovery/inventory.ts";
import { isHostSubject } from "../probes/probe.ts";
import { unique } from "../text/words.ts";
import type { Board, Reading, View } from "./board.ts";

/** Fewer than this many failures are a coincidence. */
const MANY = 3;

export const cutOff = ({ result }: Reading): boolean => result?.cause === "dns" || result?.cause === "unreachable";

const hostnameOf = ({ probe }: Reading) => /^(?:\w+:\/\/)?(?:[^@/]*@)?([^:/]+)/.exec(probe.target)?.[1] ?? "";
const overNetwork = ({ probe, armed }: Reading) =>
  armed && /^(http|tcp|tls|dns|ssh|postgres|mysql|redis)$/.test(probe.kind);

function share(readings: Reading[], placeOf: (reading: Reading) => string, fails: (reading: Reading) => boolean) {
  const failing = unique(readings.filter(fails).map(placeOf)).length;
  const total = unique(readings.map(placeOf)).length;
  return failing >= MANY && failing * 2 > total ? `${failing} of ${total}` : undefined;
}

/** Why the fault seems to lie in the watchdog's own network, if it does. */
export function networkFault(board: Board): string | undefined {
  const readings = board.all().filter(overNetwork);
  const named = readings.filter(
    (reading) => reading.probe.kind !== "ssh" && !isIP(hostnameOf(reading)) && reading.probe.host !== LOCAL,
  );
  const routed = readings.filter((reading) => reading.probe.routed && !isIP(hostnameOf(reading)));
  const names = share(unique([...named, ...routed]), hostnameOf, ({ result }) => result?.cause === "dns");
  if (names) return `${names} names do not resolve`;
  const placeOf = (reading: Reading) => {
    const { host, service } = reading.probe;
    if (isHostSubject(service)) return service.slice(5);
    return host && host !== LOCAL ? host : (reading.peer?.replace(/:\d+$/, "") ?? hostnameOf(reading));
  };
  const places = share(readings, placeOf, cutOff);
  return places && `${places} hosts cannot be reached`;
}

/** The address of a proxy that no repo declares, if every route through it has stopped connecting. */
export function deadGateway(board: Board, view: View): string | undefined {
  const unconnected = ({ result }: Reading) => result?.cause === "refused" || result?.cause === "unreachable";
  const peer = view.failures[0]?.peer;
  if (
    !peer ||
    !view.failures.every((reading) => reading.peer === peer && reading.probe.kind === "http" && unconnected(reading))
  )
    return undefined;
  const behind = board.all().filter((reading) => reading.armed && reading.peer === peer);
  return behind.every(unconnected) && unique(behind.map(({ probe }) => probe.service)).length >= MANY
    ? peer
    : undefined;
}
