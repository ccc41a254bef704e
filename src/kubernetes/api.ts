import { existsSync } from "node:fs";
import http, { type IncomingMessage } from "node:http";
import https, { type RequestOptions } from "node:https";
import { join } from "node:path";
import type { KubeConfig } from "@kubernetes/client-node";
import type { Config } from "../config/config.ts";
import { parseJsonLine, readAll, silenced } from "../system/streams.ts";
import { dig, textOf } from "../text/shapes.ts";
import { SECOND } from "../text/units.ts";
import { oneLine } from "../text/words.ts";

const TIMEOUT = 15 * SECOND;
const MAX_ANSWER = 50_000_000;

const text = async (response: IncomingMessage) => String(await readAll(response, MAX_ANSWER));

export const NO_CLUSTER = "no cluster is set up: there is no KUBECONFIG";

export const hasCluster = ({ childEnv }: Pick<Config, "childEnv">): boolean =>
  Boolean(childEnv.KUBECONFIG ?? childEnv.KUBERNETES_SERVICE_HOST) ||
  existsSync(join(childEnv.HOME ?? "/", ".kube/config"));

/** The API answered, and said no. */
export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export const hasStatus = (error: unknown, status: number): boolean =>
  error instanceof ApiError && error.status === status;

interface Request {
  method?: string;
  body?: unknown;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

async function errorFrom(response: IncomingMessage): Promise<ApiError> {
  const body = await text(response);
  const isJson = response.headers["content-type"]?.includes("json");
  const message = (isJson && textOf(dig(parseJsonLine(body), "message"))) || body;
  return new ApiError(response.statusCode ?? 0, oneLine(message, 500) || `HTTP ${response.statusCode}`);
}

/**
 * Requests to one cluster. The official client finds the cluster and signs in. Its generated classes for each kind of
 * object are left out, since they would take more memory than the rest of the watchdog.
 */
export class KubernetesApi {
  #config: Promise<KubeConfig> | undefined;
  readonly #agent = new https.Agent({ keepAlive: true, maxFreeSockets: 2 });

  config(): Promise<KubeConfig> {
    this.#config ??= import("@kubernetes/client-node/dist/config.js").then(({ KubeConfig }) => {
      const config = new KubeConfig();
      config.loadFromDefault();
      return config;
    });
    // The file may be put right while the watchdog runs.
    this.#config.catch(() => {
      this.#config = undefined;
    });
    return this.#config;
  }

  /** Gives the answer as it arrives. */
  async open(path: string, { method = "GET", body, headers, signal }: Request = {}): Promise<IncomingMessage> {
    const config = await this.config();
    const { server, proxyUrl } = config.getCurrentCluster() ?? {};
    if (!server) throw new Error("KUBECONFIG has no current context");
    const options: RequestOptions = {
      method,
      headers: { "content-type": "application/json", ...headers },
      signal: signal ?? AbortSignal.timeout(TIMEOUT),
    };
    await config.applyToHTTPSOptions(options);
    const isSecure = server.startsWith("https:");
    if (isSecure && !proxyUrl) options.agent = this.#agent;
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      (isSecure ? https : http)
        .request(server.replace(/\/$/, "") + path, options, resolve)
        .on("error", (error) => reject(error.name === "AbortError" ? new Error("it gave no answer in time") : error))
        .end(body === undefined ? undefined : JSON.stringify(body));
    });
    if ((response.statusCode ?? 0) >= 300) throw await errorFrom(response);
    return silenced(response);
  }

  text = async (path: string, request?: Request): Promise<string> => text(await this.open(path, request));
  json = async <T>(path: string, request?: Request): Promise<T> => {
    const answer = parseJsonLine(await this.text(path, request));
    if (!answer) throw new Error("what answers at its address is not Kubernetes");
    return answer as T;
  };
  list = async <T>(path: string, request?: Request): Promise<T[]> =>
    (await this.json<{ items: T[] | null }>(path, request)).items ?? [];

  /** Asks the cluster whether its rules allow something. With no namespace, in all of them. */
  async may(verb: string, group: string, resource: string, namespace?: string): Promise<boolean> {
    const review = await this.json("/apis/authorization.k8s.io/v1/selfsubjectaccessreviews", {
      method: "POST",
      body: {
        apiVersion: "authorization.k8s.io/v1",
        kind: "SelfSubjectAccessReview",
        spec: { resourceAttributes: { verb, group, resource, namespace } },
      },
    });
    return dig(review, "status", "allowed") === true;
  }

  close(): void {
    this.#agent.destroy();
  }
}

const PLACES = {
  Deployment: "/apis/apps/v1",
  StatefulSet: "/apis/apps/v1",
  DaemonSet: "/apis/apps/v1",
  ReplicaSet: "/apis/apps/v1",
  ControllerRevision: "/apis/apps/v1",
  CronJob: "/apis/batch/v1",
  Job: "/apis/batch/v1",
  Pod: "/api/v1",
  Node: "/api/v1",
  Event: "/api/v1",
  ConfigMap: "/api/v1",
  Secret: "/api/v1",
};
export type ResourceKind = keyof typeof PLACES;

export function pathOf(kind: ResourceKind, namespace?: string, name?: string): string {
  const parts = [...(namespace ? ["namespaces", namespace] : []), `${kind.toLowerCase()}s`, ...(name ? [name] : [])];
  return [PLACES[kind], ...parts.map(encodeURIComponent)].join("/");
}
