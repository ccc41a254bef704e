// What holds for every request to a Docker engine, whoever makes it.
import { IncomingMessage } from "node:http";
import type Docker from "dockerode";
import { parseJsonLine, readAll, silenced, tooLong } from "../system/streams.ts";
import { timeLimit } from "../system/time-limit.ts";
import { MINUTE } from "../text/units.ts";

export class DryRun extends Error {
  constructor() {
    super("this is a dry run, so nothing is written to the engine");
  }
}

interface Request {
  method: string;
  path: string;
  options?: Record<string, unknown>;
  abortSignal?: AbortSignal;
  isStream?: boolean;
  hijack?: boolean;
  openStdin?: boolean;
}

type Done = (error: unknown, answer?: unknown) => void;
type Dial = (request: Request, done: Done) => void;

/** Running a program in a container takes a POST, and the gate has judged whether that program only reads. */
const isRead = ({ method, path }: Request) =>
  method === "GET" || method === "HEAD" || /^\/(containers\/[^/]+\/exec|exec\/[^/]+\/start)\b/.test(path);

/** The client would repeat a new container's settings in the address, secrets included, and proxies log addresses. */
function withSettingsInBody(request: Request): Request {
  if (!request.path.startsWith("/containers/create")) return request;
  const { name, abortSignal: _, ...settings } = request.options ?? {};
  return { ...request, options: { _query: name ? { name } : {}, _body: settings } };
}

/** A helper's script may print this much. */
const MAX_ANSWER = 50_000_000;
const MAX_ERROR = 100_000;
/** For a request that has no deadline of its own. */
const LONGEST = 5 * MINUTE;
const WANTS_JSON = /\/(json|version|info)\??$/;

async function answerIn(response: IncomingMessage, { method, path }: Request): Promise<unknown> {
  const body = await readAll(response, MAX_ANSWER);
  const json = parseJsonLine(body.toString());
  if (method === "GET" && WANTS_JSON.test(path) && (typeof json !== "object" || !json))
    throw new Error("what answers at the engine's address is not Docker");
  return json || body;
}

/** The client reads the body of a refusal to a stream itself, however long that is, and keeps only its message. */
function limitRefusals(modem: Docker["modem"]): void {
  const build = Object(modem).buildPayload.bind(modem);
  Object(modem).buildPayload = (...args: unknown[]) => {
    const [response, , done] = args.slice(5) as [unknown, unknown, Done];
    if (!(response instanceof IncomingMessage) || (silenced(response).statusCode ?? 0) < 300) return build(...args);
    let body = "";
    response.on("data", (chunk) => {
      body += chunk;
      if (body.length > MAX_ERROR) response.destroy(tooLong(MAX_ERROR));
    });
    const withBody: Done = (error, answer) =>
      done(error && Object.assign(error, { json: parseJsonLine(body) }), answer);
    return build(...args.slice(0, 7), withBody);
  };
}

export function applyRequestRules({ modem }: Docker, mayWrite: () => boolean): void {
  const send = modem.dial.bind(modem) as Dial;
  const dial: Dial = (given, done) => {
    if (!isRead(given) && !mayWrite()) return done(new DryRun());
    const request = withSettingsInBody(given);
    if (request.isStream || request.hijack || request.openStdin) return send(request, done);
    // The client would wait for ever for the rest of an answer that is cut short, and keep all of an endless one.
    const abortSignal = request.abortSignal ?? timeLimit(LONGEST);
    send({ ...request, abortSignal, isStream: true }, (error, response) =>
      error ? done(error) : answerIn(response as IncomingMessage, given).then((answer) => done(null, answer), done),
    );
  };
  limitRefusals(modem);
  Object.assign(modem, { dial });
}
