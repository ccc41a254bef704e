import { request as plainRequest, STATUS_CODES } from "node:http";
import { request as secureRequest } from "node:https";
import type { TLSSocket } from "node:tls";
import { z } from "zod";
import { lookup } from "../../hosts/lookup.ts";
import { itemsOf, shortDuration, textOf, word } from "../../text/shapes.ts";
import { formatDuration } from "../../text/units.ts";
import { EXPECTATIONS, expectsText, unmet } from "../expectations.ts";
import { judgeCertificate, networkFailure, peerOf, TLS_KEYS, tlsOptions } from "../network.ts";
import { defineKind, fail, type ProbeContext, pass, type Result, warn } from "../probe.ts";

const MAX_BODY = 1_000_000;

const statusRange = word.transform((text, context) => {
  const [, from, to, family] = /^(?:(\d{3})(?:-(\d{3}))?|([1-5])xx)$/i.exec(text) ?? [];
  if (family) return { from: Number(family) * 100, to: Number(family) * 100 + 99 };
  if (from) return { from: Number(from), to: Number(to ?? from) };
  context.addIssue({ code: "custom", message: `"${text}" is not a status, such as 200, 2xx or 200-204` });
  return z.NEVER;
});

const shape = {
  http: word.refine((url) => /^https?:\/\//i.test(url) && URL.canParse(url), "must be an http:// or https:// URL"),
  method: word
    .transform((method) => method.toUpperCase())
    .pipe(z.string().regex(/^[A-Z]+$/))
    .optional(),
  headers: z
    .record(
      z.string(),
      word.refine((value) => !/[\r\n]/.test(value), "must be on one line"),
    )
    .optional(),
  body: z
    .unknown()
    .transform((body) => textOf(body) ?? JSON.stringify(body))
    .optional(),
  status: z.preprocess(itemsOf, z.array(statusRange)).optional(),
  redirects: z.preprocess((value) => (value === true ? 5 : Number(value)), z.int().min(0).max(10)).optional(),
  max_latency: shortDuration.optional(),
  ...EXPECTATIONS,
  ...TLS_KEYS,
};
type Spec = z.infer<z.ZodObject<typeof shape>>;

interface Answer {
  status: number;
  location: string | undefined;
  body: string;
  notes: Partial<Result>;
}

const accepts = (spec: Spec, status: number) =>
  spec.status?.some(({ from, to }) => status >= from && status <= to) ?? true;

function send(url: URL, spec: Spec, context: ProbeContext): Promise<Answer | Result> {
  return new Promise((resolve) => {
    const secure = url.protocol === "https:";
    const notes: Partial<Result> = {};
    const request = (secure ? secureRequest : plainRequest)({
      host: context.hosts.resolveLocalhost(url.hostname, context.probe.host),
      port: url.port || (secure ? 443 : 80),
      path: url.pathname + url.search,
      auth: url.username ? decodeURIComponent(`${url.username}:${url.password}`) : undefined,
      method: spec.method,
      headers: { host: url.host, "user-agent": "claude-ops", accept: "*/*", ...spec.headers },
      agent: false,
      lookup,
      ...(secure && tlsOptions(spec, url.hostname)),
    });
    const finish = (outcome: Answer | Result) => {
      resolve(outcome);
      request.destroy();
    };
    const failed = (error: unknown) =>
      finish({ ...networkFailure(error, context, Boolean(notes.peer)), ...(notes.peer && { peer: notes.peer }) });
    context.signal.addEventListener("abort", failed);
    request.on("error", failed);
    request.once("socket", (socket) => {
      socket.once("connect", () => {
        notes.peer = peerOf(socket);
      });
      // Headers may hold a secret, so nothing is sent until the peer has proved who it is.
      socket.once("secureConnect", () => {
        Object.assign(notes, judgeCertificate(socket as TLSSocket, spec, url.hostname));
        if (notes.status === "fail") finish({ ...fail(""), ...notes });
        else request.end(spec.body);
      });
    });
    request.once("response", (response) => {
      const chunks: Buffer[] = [];
      let bytes = 0;
      const done = () => {
        const body = Buffer.concat(chunks).toString();
        finish({ status: response.statusCode ?? 0, location: response.headers.location, body, notes });
      };
      response.on("error", failed);
      const wrong = !accepts(spec, response.statusCode ?? 0);
      if (!wrong && !expectsText(spec)) return done();
      response.once("end", done).on("data", (chunk: Buffer) => {
        chunks.push(chunk);
        bytes += chunk.length;
        if (wrong || bytes > MAX_BODY) done();
      });
    });
    if (!secure) request.end(spec.body);
  });
}

export const http = defineKind("http", shape, async (spec, context) => {
  const began = performance.now();
  let [url, sent] = [new URL(spec.http), spec];
  for (let hops = 0; ; hops++) {
    const answer = await send(url, sent, context);
    if ("message" in answer) return answer;
    const { status, location, body, notes } = answer;
    if (location && status >= 300 && status < 400 && spec.redirects) {
      if (hops >= spec.redirects) return fail(`more than ${spec.redirects} redirects`);
      const next = new URL(location, url);
      if (!/^https?:$/.test(next.protocol)) return fail(`redirects to ${next.protocol}, which is not HTTP`);
      // A model wrote this probe for the repo's own hosts, and a redirect must not carry it further.
      if (context.probe.origin === "compiled" && next.host !== url.host) return fail(`redirects to ${next.host}`);
      if (next.origin !== url.origin) sent = { ...sent, headers: undefined, body: undefined };
      if (status < 307) sent = { ...sent, method: "GET", body: undefined };
      url = next;
      continue;
    }
    const latency = performance.now() - began;
    const said = `${status} ${STATUS_CODES[status] ?? ""}`.trim();
    const facts = { peer: notes.peer, expires: notes.expires, latency };
    if (!accepts(spec, status)) {
      return { ...fail(`answered ${said}`), ...facts, excerpt: body };
    }
    const problem = unmet(spec, body);
    if (problem) return { ...fail(`answered ${said}, but ${problem}`), ...facts, excerpt: body };
    if (spec.max_latency && latency > spec.max_latency) {
      return { ...warn(`took ${formatDuration(latency)}, over ${formatDuration(spec.max_latency)}`), ...facts };
    }
    const gate = context.probe.gated ? " from a login gate, which proves only that the proxy is up" : "";
    return { ...pass(said + gate), ...notes, ...facts };
  }
});
