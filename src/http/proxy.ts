import { BlockList, isIP } from "node:net";
import type { Dispatcher } from "undici";
import type { Config } from "../config/config.ts";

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

/** `fetch` for the outside world, through the proxy if there is one. Only then is the library for that loaded. */
export const outboundFetch =
  (config: Pick<Config, "proxyEnv">): typeof fetch =>
  async (input, init) => {
    const url = new URL(input instanceof Request ? input.url : input);
    const proxy = proxyFor(url, config)?.href;
    if (!proxy) return fetch(input, init);
    const undici = await import("undici");
    // Many proxies allow a tunnel only to port 443.
    const dispatcher = dispatchers.get(proxy) ?? new undici.ProxyAgent({ uri: proxy, proxyTunnel: false });
    dispatchers.set(proxy, dispatcher);
    // Its types are its own copies of Node's.
    return undici.fetch(url, { ...(init as object), dispatcher }) as unknown as Promise<Response>;
  };
