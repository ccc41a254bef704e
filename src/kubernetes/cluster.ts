import { EventEmitter } from "node:events";
import type { KubernetesObject, V1Job, V1Pod } from "@kubernetes/client-node";
import { SECOND } from "../text/units.ts";
import { unique } from "../text/words.ts";
import { hasStatus, KubernetesApi, pathOf, type ResourceKind } from "./api.ts";
import { type Indexed, Informer } from "./informer.ts";
import { Leftovers } from "./leftovers.ts";
import type { Job, Node, Pod, RawWorkload, Workload, WorkloadRef } from "./objects.ts";
import {
  ALL_NODES,
  labelOf,
  summariseJob,
  summariseNode,
  summarisePod,
  summariseWorkload,
  WORKLOAD_KINDS,
} from "./objects.ts";

/** A watch is silent both when nothing happens and when the API has vanished, so the API is asked this often. */
const CHECK_EVERY = 15 * SECOND;

/** A workload, with what it runs. Its jobs are the newest first. */
export interface Running {
  workload: Workload;
  pods: Pod[];
  jobs: Job[];
  /** These two may have been deleted since. */
  evicted: Pod[];
  lastJob?: Job;
}

/** The state of the cluster, from watches that start when they are first needed. Reading it sends no request. */
export class Cluster extends EventEmitter<{ change: [labels?: string[]] }> {
  readonly api = new KubernetesApi();
  readonly #informers = new Map<string, Informer<never, Indexed>>();
  /** By namespace, with "" for all of them. */
  readonly #mayChange = new Map<string, boolean>();
  readonly #leftovers = new Leftovers();
  #checking: NodeJS.Timeout | undefined;

  #informer<Raw extends KubernetesObject, Item extends Indexed>(path: string, summarise: (raw: Raw) => Item) {
    const informer =
      this.#informers.get(path) ??
      new Informer<never, Indexed>({ api: this.api, path, summarise, onChange: (item) => this.#changed(item) });
    this.#informers.set(path, informer);
    this.#checking ??= setInterval(() => this.#checkConnection(), CHECK_EVERY).unref();
    return informer as unknown as Informer<Raw, Item>;
  }

  #checkConnection(): void {
    this.api.text("/version").catch(() => {
      for (const informer of this.#informers.values()) informer.reconnect();
    });
  }

  /** Tells of the workloads and releases that an object belongs to. A node may concern any of them. */
  #changed(item?: Indexed & { owner?: string }): void {
    if (!item || item.keys.includes(ALL_NODES)) return void this.emit("change");
    const { owner } = item;
    const workloads = owner ? [...this.#informers.values()].flatMap((informer) => informer.find(owner)) : [item];
    this.emit("change", unique(workloads.flatMap(({ keys }) => keys)));
  }

  /** One watch serves all namespaces, where the account may see them all. Throws if the copy is not current. */
  async #find<Raw extends KubernetesObject, Item extends Indexed>(
    kind: ResourceKind,
    summarise: (raw: Raw) => Item,
    key: string,
    namespace?: string,
  ): Promise<Item[]> {
    let informer = this.#informer(pathOf(kind), summarise);
    await informer.ready;
    if (hasStatus(informer.error, 403) && kind !== "Node") {
      informer = this.#informer(pathOf(kind, namespace ?? (await this.defaultNamespace())), summarise);
      await informer.ready;
    }
    if (informer.error) throw informer.error;
    return informer.find(key);
  }

  async defaultNamespace(): Promise<string> {
    const config = await this.api.config();
    return config.getContextObject(config.getCurrentContext())?.namespace ?? "default";
  }

  async #workloads(ref: WorkloadRef): Promise<Workload[]> {
    const lists = WORKLOAD_KINDS.filter((kind) => ref.kind === kind || ref.kind === "Release").map((kind) =>
      this.#find(kind, (raw: RawWorkload) => summariseWorkload(kind, raw), labelOf(ref), ref.namespace),
    );
    const found = (await Promise.all(lists)).flat();
    // A file with no namespace is applied with one. Among namesakes, only the default is a safe guess.
    const isAmbiguous = unique(found.map(({ namespace }) => namespace)).length > 1;
    const wanted = ref.namespace ?? (isAmbiguous ? await this.defaultNamespace() : undefined);
    return found
      .filter(({ namespace }) => !wanted || namespace === wanted)
      .sort((a, b) => labelOf(a).localeCompare(labelOf(b)));
  }

  async #running(workload: Workload): Promise<Running> {
    const { namespace } = workload;
    const [leftovers, key] = [this.#leftovers, `${namespace}/${labelOf(workload)}`];
    const podsOf = (owner: string) =>
      this.#find("Pod", (raw: V1Pod) => leftovers.notePod(summarisePod(raw)), `${namespace}/${owner}`, namespace);
    if (workload.kind !== "CronJob")
      return { workload, jobs: [], pods: await podsOf(labelOf(workload)), evicted: leftovers.evicted(key) };
    const jobs = await this.#find("Job", (raw: V1Job) => leftovers.noteJob(summariseJob(raw)), key, namespace);
    jobs.sort((a, b) => b.createdAt - a.createdAt);
    const pods = await Promise.all(jobs.slice(0, 2).map(({ name }) => podsOf(`Job/${name}`)));
    return { workload, jobs, pods: pods.flat(), evicted: [], lastJob: leftovers.lastJob(key) };
  }

  /** Throws if the API cannot be reached, or refuses. */
  async running(ref: WorkloadRef): Promise<Running[]> {
    return Promise.all((await this.#workloads(ref)).map((workload) => this.#running(workload)));
  }

  /** Nothing, for an account that may see only its namespaces. */
  nodes = (): Promise<Node[] | undefined> =>
    this.#find("Node", summariseNode, ALL_NODES).catch((error) =>
      hasStatus(error, 403) ? undefined : Promise.reject(error),
    );

  /** Why some watch has lost the API, if one has. */
  async whyUnreachable(): Promise<unknown> {
    await this.nodes().catch(() => {});
    return [...this.#informers.values()].find(({ error }) => error && !hasStatus(error, 403))?.error;
  }

  /** Whether the account was last seen to be allowed to change workloads there. Until that is known, it is tried. */
  mayChange = (namespace = ""): boolean => this.#mayChange.get("") || (this.#mayChange.get(namespace) ?? true);

  async checkPermissions(namespaces: (string | undefined)[]): Promise<void> {
    const mayPatch = (namespace?: string) => this.api.may("patch", "apps", "deployments", namespace);
    const everywhere = await mayPatch();
    this.#mayChange.set("", everywhere);
    for (const namespace of everywhere ? [] : unique(namespaces))
      if (namespace) this.#mayChange.set(namespace, await mayPatch(namespace));
  }

  close(): void {
    clearInterval(this.#checking);
    for (const informer of this.#informers.values()) informer.close();
    this.api.close();
  }
}
