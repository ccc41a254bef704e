import { dirname, join } from "node:path";
import type { Source } from "../repos/source.ts";
import { dig, type Fields, fieldsOf, itemsOf, textOf, textsOf } from "../text/shapes.ts";
import type { Variables } from "../text/variables.ts";
import { expand, expandAll } from "../text/variables.ts";
import { servicesRouted } from "./routes/route.ts";
import type { Scan } from "./scan.ts";
import { slug } from "./slug.ts";

const HAS_ENDPOINTS = /^(external-)?endpoints:/m;
/** A condition such as `[STATUS] == 200` may stand before the endpoints, in an anchor. */
const IS_GATUS = /\[[A-Z_]+\]|^external-endpoints:/m;

/** A Gatus configuration is a list of checks that somebody has already thought about. */
export async function gatusChecks(scan: Scan): Promise<void> {
  for await (const [file, text] of scan.matching(/\.ya?ml$/, HAS_ENDPOINTS, IS_GATUS)) {
    const [document] = scan.yaml(file, text);
    const variables = await scan.variables(join(dirname(dirname(file)), ".env"), join(dirname(file), ".env"));
    for (const [i, item] of itemsOf(dig(document?.value, "external-endpoints")).entries())
      addExternal(scan, fieldsOf(item), scan.source(file, document?.lineOf(["external-endpoints", i])), variables);
    for (const [i, item] of itemsOf(dig(document?.value, "endpoints")).entries()) {
      const endpoint = fieldsOf(item);
      const source = scan.source(file, document?.lineOf(["endpoints", i]));
      const name = slug(textOf(endpoint.name) ?? "");
      const { text: url, missing } = expand(textOf(endpoint.url) ?? "", variables, true);
      const sent = expandAll({ headers: endpoint.headers, body: endpoint.body }, variables);
      if (!name || !url || endpoint.enabled === false) continue;
      scan.unset([...missing, ...sent.missing], source);
      if (missing.length || sent.missing.length) continue;
      const skipped: string[] = [];
      const fields = toProbe(url, { ...endpoint, ...sent.value }, skipped);
      if (!fields) scan.warn(source, `the Gatus check "${name}" is of a kind that no probe covers`);
      else if (skipped.length) scan.warn(source, `the Gatus check "${name}" runs without ${skipped.join(" and ")}`);
      if (!fields) continue;
      const origin = URL.canParse(url) ? new URL(url).origin : undefined;
      const routed = origin ? servicesRouted(scan, origin, (route) => new URL(route).origin === origin) : [];
      const service =
        scan.marked(name).find((known) => known.name === name && !known.dormant) ??
        (routed.length === 1 ? routed[0] : undefined) ??
        scan.add(name, slug(textOf(endpoint.group) ?? "gatus"), source);
      scan.repo.quota.take("routes and ports", 1, source);
      service.checks.push({ fields, source });
    }
  }
}

/** An endpoint that a job reports to. */
function addExternal(scan: Scan, endpoint: Fields, source: Source, variables: Variables): void {
  const [name = "", group = ""] = [textOf(endpoint.name), textOf(endpoint.group)];
  const { text: token, missing } = expand(textOf(endpoint.token) ?? "", variables, true);
  if (endpoint.enabled === false) return;
  scan.unset(missing, source);
  if (!name || !token || missing.length) return;
  const key = [group, name]
    .map((part) =>
      part
        .trim()
        .toLowerCase()
        .replace(/[ /_.,#+&]/g, "-"),
    )
    .join("_");
  const service =
    scan.marked(slug(name)).find(({ dormant }) => !dormant) ?? scan.add(slug(name), slug(group || "gatus"), source);
  service.checks.push({
    fields: { heartbeat: token, gatus_key: key, every: dig(endpoint, "heartbeat", "interval") },
    source,
  });
}

function toProbe(url: string, endpoint: Fields, skipped: string[]): Fields | undefined {
  const every = endpoint.interval;
  const name = dig(endpoint, "dns", "query-name");
  if (name) return { dns: name, record: dig(endpoint, "dns", "query-type"), resolver: url, every };
  const [, scheme, address] = /^(\w+):\/\/(.*)$/.exec(url) ?? [];
  if (scheme === "icmp") return { ping: address, every };
  if (scheme === "tcp" || scheme === "tls") return { [scheme]: address, every };
  if (scheme !== "http" && scheme !== "https") return undefined;
  const { method, headers, body } = endpoint;
  const probe: Fields = { http: url, method, headers, body, every, insecure: dig(endpoint, "client", "insecure") };
  probe.redirects = dig(endpoint, "client", "ignore-redirect") ? 0 : 10;
  let [lowest, highest] = [100, 599];
  const json: Fields = {};
  for (const condition of textsOf(endpoint.conditions)) {
    const [, subject, field, operator, value = ""] = /^\[(\w+)\](\S*)\s*(==|<=|>=|<|>)\s*(.+)$/.exec(condition) ?? [];
    const pattern = /^pat\(\*([^*]+)\*\)$/.exec(value)?.[1];
    if (subject === "STATUS" && operator === "==") probe.status = value.match(/\d+/g);
    else if (subject === "STATUS" && operator?.startsWith("<")) highest = Number(value) - Number(operator === "<");
    else if (subject === "STATUS") lowest = Number(value) + Number(operator === ">");
    else if (subject === "RESPONSE_TIME" && operator?.startsWith("<")) probe.max_latency = `${value}ms`;
    else if (subject === "BODY" && !field && operator === "==" && (pattern || !value.includes("("))) {
      probe.contains = pattern ?? value;
    } else if (subject === "BODY" && field && !value.includes("("))
      json[field.replace(/^\./, "")] = `${operator} ${value}`;
    else if (subject !== "CONNECTED" && subject !== "CERTIFICATE_EXPIRATION") skipped.push(condition);
  }
  if (lowest > 100 || highest < 599) probe.status ??= `${lowest}-${highest}`;
  return Object.keys(json).length ? { ...probe, json } : probe;
}
