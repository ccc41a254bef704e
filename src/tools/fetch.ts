import { STATUS_CODES } from "node:http";
import { z } from "zod";
import { RESTARTS } from "../gate/commands/effect.ts";
import { servicesNamed } from "../gate/commands/intent.ts";
import type { SessionUsage } from "../gate/decide.ts";
import { forbidden, type Intent, READ } from "../gate/decide.ts";
import { readBody, textOfBody } from "../http/body.ts";
import type { HttpResponse } from "../http/client.ts";
import { sendRequest } from "../http/client.ts";
import { Cookies } from "../http/cookies.ts";
import { decoded, looksLikeDeletion, saysThatItActs, whyNeverSent } from "../plan/requests.ts";
import { tlsOptions } from "../probes/network.ts";
import { modesOf } from "../repairs/planning.ts";
import { textOf } from "../text/shapes.ts";
import { formatDuration, SECOND } from "../text/units.ts";
import { mapStrings } from "../text/variables.ts";
import { unique } from "../text/words.ts";
import { defineTool, type ToolContext } from "./tool.ts";
import { holdsPlaceholder } from "./vault.ts";

const MAX_BODY = 500_000;
const MAX_REDIRECTS = 10;
const TIMEOUT = 20 * SECOND;

interface Sent {
  method: string;
  headers?: Record<string, string>;
  body?: string;
}

/** A session is known by its record of what it has done. */
const jars = new WeakMap<SessionUsage, Cookies>();

async function send(url: URL, { method, headers = {}, body }: Sent, context: ToolContext): Promise<HttpResponse> {
  const cookies = jars.get(context.caller.usage) ?? new Cookies();
  jars.set(context.caller.usage, cookies);
  // The operator's word on a private CA or a self-signed certificate holds here too.
  const spec = context.scope.probesAt(url.origin)[0]?.spec;
  const tls = () => ({ ...tlsOptions({ ca: textOf(spec?.ca) }, url.hostname), rejectUnauthorized: !spec?.insecure });
  const allowed = Object.fromEntries(Object.entries(headers).filter(([name]) => !/^(host$|:)/i.test(name)));
  const response = await sendRequest({
    url,
    address: context.hosts.resolveLocalhost(url.hostname, undefined),
    method,
    headers: await cookies.addTo(allowed, url),
    body,
    signal: context.signal,
    tls: url.protocol === "https:" ? tls() : undefined,
  });
  await cookies.keep(url, response);
  return response;
}

const statusLine = ({ status }: HttpResponse) => `${status} ${STATUS_CODES[status] ?? ""}`.trim();

async function describeAnswer(response: HttpResponse, url: URL, method: string, { vault }: ToolContext) {
  const { headers } = response;
  const shown = ["content-type", "server", "location", "retry-after"].flatMap((name) =>
    headers[name] ? `${name}: ${headers[name]}` : [],
  );
  const body = await readBody(response, MAX_BODY).finally(response.close);
  const isFormResult = /html/.test(headers["content-type"] ?? "") && method !== "GET";
  const text = body.includes(0)
    ? `(${body.length} bytes of binary data)`
    : vault.hide(textOfBody(body, response), url.origin, isFormResult);
  return [...shown, "", text].join("\n");
}

const whyNotFollowed = (url: URL, { scope }: ToolContext) =>
  scope.refusesUrl(url.href)?.reason ?? (saysThatItActs(url) ? "its address says that it acts" : undefined);

async function follow(start: URL, first: Sent, context: ToolContext): Promise<string> {
  const isRead = /^(GET|HEAD)$/.test(first.method);
  let [url, sent] = [start, first];
  for (let hops = 0; ; hops++) {
    const response = await send(url, sent, context);
    const { status, headers } = response;
    // A change is sent once, to the address that the gate saw.
    if (!headers.location || status < 300 || status >= 400 || !isRead) {
      const head = statusLine(response) + (hops ? ` from ${url.href}` : "");
      const text = `${head}\n${await describeAnswer(response, url, first.method, context)}`;
      if (status >= 400 && !isRead) throw new Error(text);
      return text;
    }
    response.close();
    const next = new URL(headers.location, url);
    const refusal = hops < MAX_REDIRECTS ? whyNotFollowed(next, context) : "there are too many redirects";
    if (refusal) return `${statusLine(response)}, to ${next.origin}${next.pathname}. Not followed: ${refusal}.`;
    if (next.origin !== url.origin) sent = { method: sent.method };
    url = next;
  }
}

async function fetchWithin(url: URL, sent: Sent, context: ToolContext): Promise<string> {
  const timeout = AbortSignal.timeout(TIMEOUT);
  return follow(url, sent, { ...context, signal: AbortSignal.any([context.signal, timeout]) }).catch((error) => {
    throw timeout.aborted ? new Error(`timed out after ${formatDuration(TIMEOUT)}`) : error;
  });
}

/** At an allowed origin the operator has agreed to what rotating a key takes. */
function whyAsk(url: URL, { method, body }: Sent, { config }: ToolContext): string | undefined {
  if (looksLikeDeletion(method, url, body)) return "it may delete something";
  return config.allowedOrigins.includes(url.origin) ? undefined : "code cannot tell what this request does, or undo it";
}

function intentOf(text: string, sent: Sent, context: ToolContext): Intent {
  const [{ method, headers, body }, { scope, caller }] = [sent, context];
  const refusal = scope.refusesUrl(text);
  if (refusal) return { type: "never", reason: refusal.reason, malformed: !URL.canParse(text) };
  const url = new URL(text);
  if (
    Object.keys(headers ?? {}).some((name) => /method/i.test(name)) ||
    /(^|[?&"])_method["=]/i.test(decoded(`${url.search}&${body}`))
  )
    return forbidden('the method is set with "method" alone');
  const never = whyNeverSent(url, `${body ?? ""} ${Object.values(headers ?? {}).join(" ")}`);
  if (never) return forbidden(never);
  if (/^(GET|HEAD)$/.test(method) && body === undefined && !saysThatItActs(url)) return READ;
  const restarts = RESTARTS.test(url.pathname + url.search);
  const there = scope.servicesAt(text);
  const services = unique([
    ...(there.length === 1 ? there : caller.services),
    ...(restarts ? servicesNamed(`${url.pathname} ${url.search} ${body}`, scope) : []),
  ]);
  const fallback = there.length ? there : [`host:${url.hostname}`];
  return {
    type: "change",
    tier: 2,
    services: services.length ? services : fallback,
    charge: restarts ? "restart" : "other",
    summary: [`${method} ${text}`, headers && JSON.stringify(headers), body].filter(Boolean).join(" "),
    ask: whyAsk(url, sent, context),
    facts: modesOf(there, context),
  };
}

/** How a value must be escaped to stay one value inside this body. */
function encoderFor(body: string, isJson: boolean): ((value: string) => string) | undefined {
  if (isJson) return (value) => JSON.stringify(value).slice(1, -1);
  return /^[\w.-]+=/.test(body) ? encodeURIComponent : undefined;
}

export const fetchTool = defineTool({
  name: "mcp__fetch__fetch",
  description:
    "Send an HTTP request from the watchdog to a host of the inventory. GET and HEAD are reads. Other methods are Tier 2 changes, and ask the operator except at an allowed origin. Cookies are kept for this session. A key in a reply is shown as a handle, such as {{key:1a2b}}; from Tier 2, write a handle or a credential's {{NAME}} where its value belongs.",
  input: {
    url: z.string(),
    method: z.enum(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"]).default("GET"),
    headers: z.record(z.string(), z.string()).optional(),
    body: z.string().max(20_000).optional(),
  },
  prepare({ url, ...sent }, context) {
    const { vault, scope, caller } = context;
    const needsVault = holdsPlaceholder(JSON.stringify([url, sent]));
    const intent =
      needsVault && caller.tier < 2
        ? forbidden("credentials and keys are not for Tier 1")
        : intentOf(url, sent, context);
    if (intent.type === "never") return { intent };
    const reveal = (text: string, encode?: (value: string) => string) =>
      vault.reveal(text, new URL(url).origin, scope, caller.services, encode);
    const isJson = /^\s*(\{\s*"|\[)/.test(sent.body ?? "");
    const body = sent.body && reveal(sent.body, encoderFor(sent.body, isJson));
    const headers = { ...(isJson && { "content-type": "application/json" }), ...mapStrings(sent.headers, reveal) };
    const target = new URL(reveal(url, encodeURIComponent));
    return { intent, run: () => fetchWithin(target, { ...sent, headers, body }, context) };
  },
});
