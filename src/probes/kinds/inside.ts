import { LOCAL } from "../../discovery/inventory.ts";
import { containersOf, findContainer, networkOwnerOf } from "../../hosts/containers.ts";
import { type Engine, type Inspected, LISTING_AGE, type Listed } from "../../hosts/engine.ts";
import type { Reply } from "../../hosts/exchange.ts";
import { word } from "../../text/shapes.ts";
import { formatDuration, SECOND } from "../../text/units.ts";
import { messageOf, oneLine } from "../../text/words.ts";
import { defineKind, fail, pass, type Result, skip } from "../probe.ts";
import { refusableLogin } from "./mysql.ts";
import { TLS_REQUEST } from "./postgres.ts";

const TARGET = /^(tcp|http|postgres|mysql|redis):(\d{1,5})(\/[!-~]{0,200})?$/;

interface Protocol {
  request(path: string, port: number): Buffer;
  reads: number;
  judge(answer: string, path: string): Result;
}

function judgeHttp(answer: string, path: string): Result {
  const [, said = "", status] = /^HTTP\/1\.[01] ((\d{3})[ -~]{0,40})/.exec(answer) ?? [];
  // A server that speaks only TLS answers with an alert, which a frozen one would not.
  if (answer.startsWith("\x15\x03")) return pass("answers, and wants TLS");
  if (!status) return fail(answer ? "the answer is not HTTP" : "the connection was closed with no answer");
  const isBad = Number(status) >= 500 || (path !== "/" && Number(status) >= 404);
  if (!isBad) return pass(said.trim());
  const body = /^content-encoding:/im.test(answer) ? undefined : /\r\n\r\n(.+)/s.exec(answer)?.[1];
  return { ...fail(`answered ${said.trim()}`), excerpt: body && Buffer.from(body, "latin1").toString() };
}

const PROTOCOLS: Record<string, Protocol> = {
  tcp: { request: () => Buffer.alloc(0), reads: 0, judge: () => pass("listens") },
  http: {
    request: (path, port) =>
      Buffer.from(
        `GET ${path} HTTP/1.1\r\nHost: localhost:${port}\r\nUser-Agent: claude-ops\r\nConnection: close\r\n\r\n`,
      ),
    reads: 1,
    judge: judgeHttp,
  },
  postgres: {
    request: () => TLS_REQUEST,
    reads: 1,
    judge: (answer) => (/^[SN]/.test(answer) ? pass("PostgreSQL answers") : fail("the answer is not PostgreSQL's")),
  },
  mysql: {
    request: refusableLogin,
    reads: 2,
    judge: (answer) =>
      answer[4] === "\n" || answer.startsWith("\xff\x6a\x04", 4)
        ? pass("answers")
        : fail(oneLine(answer.slice(7)) || "the answer is not MySQL's"),
  },
  redis: {
    request: () => Buffer.from("PING\r\n"),
    reads: 1,
    judge: (answer) =>
      /^(\+PONG|-NOAUTH|-DENIED)/.test(answer)
        ? pass("Redis answers")
        : fail(oneLine(answer.slice(1)) || "the answer is not Redis's"),
  },
};

/** The container whose network this one is in: itself, unless it shares another's. */
async function networkHolderOf(engine: Engine, listed: Listed): Promise<Listed> {
  const owner = networkOwnerOf(await engine.inspect(listed));
  return findContainer(await engine.list(LISTING_AGE), owner) ?? listed;
}

function addressOf({ HostConfig, NetworkSettings }: Inspected): string | undefined {
  if (HostConfig.NetworkMode === "host") return "127.0.0.1";
  const networks = Object.entries(NetworkSettings.Networks ?? {}).filter(([, { IPAddress }]) =>
    /^[\d.]+$/.test(IPAddress),
  );
  // A host cannot reach a macvlan or an overlay network. Compose's default one is a bridge.
  const [, network] = networks.find(([name]) => /^bridge$|_default$/.test(name)) ?? networks[0] ?? [];
  return network?.IPAddress;
}

/** Nothing is at that address: it neither accepted the connection nor refused it. */
const isVacant = ({ connected, problem = "" }: Reply) => !connected && !problem.includes("refused");

function judge({ connected, timedOut, answer }: Reply, protocol: Protocol, path: string, timeout: number): Result {
  if (!connected && !timedOut) return fail("connection refused");
  if (timedOut && !answer.length)
    return fail(`timed out after ${formatDuration(timeout)} ${connected ? "with no answer" : "while connecting"}`);
  return protocol.judge(answer.toString("latin1"), path);
}

const shape = {
  inside: word.refine(
    (target) => TARGET.test(target),
    "must be a protocol and a port, such as http:8080/health or tcp:1883",
  ),
};

const HELPER_RETRIES = 4;
/** By probe, for those that have worked. */
const retriesLeft = new Map<string, number>();

/** A helper or an address that is lost for a moment must not close the incident that its probe holds open. */
function withoutHelper(id: string, message: string): Result {
  const left = retriesLeft.get(id) ?? 0;
  if (!left) return skip(message);
  retriesLeft.set(id, left - 1);
  return { status: "wait", message };
}

/** Asks the service's container at its own address, so it needs no published port. */
export const inside = defineKind("inside", shape, async (spec, { hosts, probe, service, exchange, signal }) => {
  const [, name = "", port, path = "/"] = TARGET.exec(spec.inside) ?? [];
  const protocol = PROTOCOLS[name];
  const host = probe.host ?? LOCAL;
  if (!service || !protocol) return skip("it is not about a service with a container");
  // The probe's own deadline would call a slow helper a failure of the service.
  const timeout = Math.max(SECOND, probe.timeout - SECOND);
  const ask = async () => {
    const engine = hosts.engine(host);
    const running = containersOf(service, await engine.list(LISTING_AGE)).find(({ State }) => State === "running");
    // Were it skipped, a container that is being replaced would look like one that nothing watches.
    if (!running) return fail("its container is not running");
    const holder = await networkHolderOf(engine, running);
    const address = addressOf(await engine.inspect(holder));
    if (!address && !(await engine.inspect(running)).State.Pid) return fail("its container is not running");
    if (!address) return (retriesLeft.has(probe.id) ? fail : skip)("its container has no address on any network");
    const request = protocol.request(path, Number(port));
    const reply = await exchange(host, { address, port: Number(port), request, reads: protocol.reads, timeout });
    if (isVacant(reply)) {
      // No container event tells of a network that was left.
      engine.forgetDetails(holder.Id);
      if (!reply.timedOut) throw new Error(`its address cannot be reached from the host: ${reply.problem}`);
    }
    if (!signal.aborted) retriesLeft.set(probe.id, HELPER_RETRIES);
    return judge(reply, protocol, path, timeout);
  };
  return Promise.race([ask(), whenAborted(signal)]).catch((error) =>
    withoutHelper(probe.id, oneLine(messageOf(error))),
  );
});

const whenAborted = (signal: AbortSignal) =>
  new Promise<never>((_, reject) =>
    signal.addEventListener("abort", () => reject(new Error("the helper container was too slow"))),
  );
