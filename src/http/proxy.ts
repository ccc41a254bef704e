import { BlockList, isIP } from "node:net";
import type { Dispatcher } from "undici";
import type { Config } from "../config/config.ts";
import { tooLong } from "../system/streams.ts";
import { timeLimit } from "../system/time-limit.ts";
import { MINUTE } from "../text/units.ts";

/** An entry of NO_PROXY is `*`, a domain, an address or a range of them, with or without a port. */
function excepts(entry: string, url: URL): boolean {
  const host = url.hostname.replace(/^\[|\]$/g, "");
  const [address = "", bits] = entry.split("/");
  if (bits && isIP(address) && isIP(address) === isIP(host)) {
    const family = isIP(host) === 6 ? "ipv6" : "ipv4";
    const range = new BlockList();
    range.addSubnet(address, Math.min(Number(bits) || 0, family === "ipv6" ? 128 : 32), family);
    return range.check(host, family);
  }
  const domain = entry.toLowerCase().replace(/^\*?\./, "");
  const port = url.port || (url.protocol === "https:" ? "443" : "80");
  return entry === "*" || [host, `${url.hostname}:${port}`].some((name) => `.${name}`.endsWith(`.${domain}`));
}

export function proxyFor(url: URL, { proxyEnv }: Pick<Config, "proxyEnv">): URL | undefined {
  const proxy = url.protocol === "https:" ? proxyEnv.https_proxy : proxyEnv.http_proxy;
  const exceptions = proxyEnv.no_proxy?.split(/[\s,]+/).filter(Boolean) ?? [];
  return proxy && !exceptions.some((entry) => excepts(entry, url)) ? new URL(proxy) : undefined;
}

const dispatchers = new Map<string, Dispatcher>();

interface Limits {
  /** Of one answer. Whoever sets none reads it line by line, with a limit for each. */
  bytes?: number;
  /** Node gives up on an answer after five silent minutes. This leaves that to the request's own signal. */
  isPatient?: boolean;
}

const MAX_ANSWER = 20_000_000;
/** For a request that has no signal of its own. */
const LONGEST = 10 * MINUTE;

function withLimit(response: Response, limit: number): Response {
  if (!response.body || limit === Infinity) return response;
  let bytes = 0;
  const counting = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, next) {
      bytes += chunk.length;
      if (bytes > limit) throw tooLong(limit);
      next.enqueue(chunk);
    },
  });
  const { status, statusText, url, redirected } = response;
  const limited = new Response(response.body.pipeThrough(counting), {
    status,
    statusText,
    headers: [...response.headers],
  });
  return Object.defineProperties(limited, { url: { value: url }, redirected: { value: redirected } });
}

/** Only with a proxy, or for patience, is the library for that loaded. */
async function send(url: URL, init: RequestInit, proxy: string | undefined, isPatient: boolean): Promise<Response> {
  if (!proxy && !isPatient) return fetch(url, init);
  const undici = await import("undici");
  const timeouts = isPatient ? { headersTimeout: 0, bodyTimeout: 0 } : {};
  const key = `${proxy} ${isPatient}`;
  // Many proxies allow a tunnel only to port 443.
  const make = () =>
    proxy ? new undici.ProxyAgent({ uri: proxy, proxyTunnel: false, ...timeouts }) : new undici.Agent(timeouts);
  const dispatcher = dispatchers.get(key) ?? make();
  dispatchers.set(key, dispatcher);
  // Its types are its own copies of Node's.
  return undici.fetch(url, { ...(init as object), dispatcher }) as unknown as Promise<Response>;
}

/** `fetch` for the outside world: through the proxy if there is one, with a deadline and a limit on the answer's size. */
export const outboundFetch =
  (config: Pick<Config, "proxyEnv">, { bytes = MAX_ANSWER, isPatient = false }: Limits = {}): typeof fetch =>
  async (input, init) => {
    const url = new URL(input instanceof Request ? input.url : input);
    const signal = init?.signal ?? timeLimit(LONGEST);
    return withLimit(await send(url, { ...init, signal }, proxyFor(url, config)?.href, isPatient), bytes);
  };
