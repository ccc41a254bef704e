// What holds for every request to a Docker engine, whoever makes it.
import type Docker from "dockerode";

export class DryRun extends Error {
  constructor() {
    super("this is a dry run, so nothing is written to the engine");
  }
}

interface Request {
  method: string;
  path: string;
  options?: Record<string, unknown>;
}

/** Running a program in a container takes a POST, and the gate has judged whether that program only reads. */
const isRead = ({ method, path }: Request) =>
  method === "GET" || method === "HEAD" || /^\/(containers\/[^/]+\/exec|exec\/[^/]+\/start)\b/.test(path);

/** The client would repeat a new container's settings in the address, secrets included, and proxies log addresses. */
function withSettingsInBody(request: Request): Request {
  if (!request.path.startsWith("/containers/create")) return request;
  const { name, abortSignal: _, ...settings } = request.options ?? {};
  return { ...request, options: { _query: name ? { name } : {}, _body: settings } };
}

export function applyRequestRules({ modem }: Docker, mayWrite: () => boolean): void {
  type Dial = (request: Request, done: (error: Error) => void) => void;
  const send = modem.dial.bind(modem) as Dial;
  const dial: Dial = (request, done) =>
    isRead(request) || mayWrite() ? send(withSettingsInBody(request), done) : done(new DryRun());
  Object.assign(modem, { dial });
}
