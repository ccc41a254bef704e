import { setTimeout as delay } from "node:timers/promises";
import type { KubernetesObject } from "@kubernetes/client-node";
import { linesOf } from "../system/streams.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { ApiError, hasStatus, type KubernetesApi } from "./api.ts";

const PAGE = 250;
/** Several times what etcd stores of one. */
const MAX_OBJECT = 10_000_000;
const WATCH_FOR = 10 * MINUTE;
const RETRY = SECOND;
const RETRY_IF_FORBIDDEN = 5 * MINUTE;

/** What is kept of an object, and the keys under which it is found. */
export interface Indexed {
  keys: string[];
}

interface Page<Raw> {
  items: Raw[] | null;
  metadata: { continue?: string; resourceVersion: string };
}

interface Options<Raw, Item> {
  api: KubernetesApi;
  path: string;
  summarise(raw: Raw): Item;
  /** With no item, anything may have changed. */
  onChange(item?: Item): void;
}

const idOf = ({ metadata }: KubernetesObject) => `${metadata?.namespace}/${metadata?.name}`;

/** A copy of one kind of object: listed once, and then kept current by a watch. */
export class Informer<Raw extends KubernetesObject, Item extends Indexed> {
  /** Why the copy is not current. */
  error: unknown;
  /** Settles after the first try. */
  readonly ready: Promise<void>;
  readonly #options: Options<Raw, Item>;
  readonly #items = new Map<string, Item>();
  readonly #index = new Map<string, Set<Item>>();
  readonly #closed = new AbortController();
  #attempt = new AbortController();
  #version: string | undefined;

  constructor(options: Options<Raw, Item>) {
    this.#options = options;
    this.ready = new Promise((resolve) => void this.#keepCurrent(resolve));
  }

  find = (key: string): Item[] => [...(this.#index.get(key) ?? [])];

  /** Drops a connection that may be dead without knowing it. */
  reconnect = (): void => this.#attempt.abort();

  close(): void {
    this.#closed.abort();
    this.#attempt.abort();
  }

  async #keepCurrent(onTried: () => void): Promise<void> {
    const { signal } = this.#closed;
    while (!signal.aborted) {
      this.#attempt = new AbortController();
      try {
        if (!this.#version) await this.#list();
        onTried();
        await this.#watch();
      } catch (error) {
        this.#version = undefined;
        // 410: the API no longer has the history since our version, which is routine.
        if (!hasStatus(error, 410)) this.#setError(error);
        onTried();
      }
      await delay(hasStatus(this.error, 403) ? RETRY_IF_FORBIDDEN : RETRY, undefined, { signal }).catch(() => {});
    }
  }

  #setError(error: unknown): void {
    const isNews = Boolean(error) !== Boolean(this.error);
    this.error = error;
    if (isNews && !this.#closed.signal.aborted) this.#options.onChange();
  }

  #put(id: string, item: Item | undefined): void {
    const old = this.#items.get(id);
    for (const key of old?.keys ?? []) {
      const items = this.#index.get(key);
      if (old && items?.delete(old) && !items.size) this.#index.delete(key);
    }
    if (!item) return void this.#items.delete(id);
    this.#items.set(id, item);
    for (const key of item.keys) this.#index.set(key, (this.#index.get(key) ?? new Set<Item>()).add(item));
  }

  async #list(): Promise<void> {
    const { api, path, summarise, onChange } = this.#options;
    const found = new Map<string, Item>();
    let page: Page<Raw> | undefined;
    do {
      const query = new URLSearchParams({ limit: String(PAGE), continue: page?.metadata.continue ?? "" });
      page = await api.json<Page<Raw>>(`${path}?${query}`);
      for (const raw of page.items ?? []) found.set(idOf(raw), summarise(raw));
    } while (page.metadata.continue && !this.#closed.signal.aborted);
    for (const id of new Set([...this.#items.keys(), ...found.keys()])) this.#put(id, found.get(id));
    this.#version = page.metadata.resourceVersion;
    this.error = undefined;
    onChange();
  }

  async #watch(): Promise<void> {
    const { api, path, summarise, onChange } = this.#options;
    const query = `watch=1&allowWatchBookmarks=true&timeoutSeconds=${WATCH_FOR / SECOND}&resourceVersion=${this.#version}`;
    const attempt = this.#attempt;
    // A router may forget a connection without telling either end.
    const overdue = setTimeout(() => attempt.abort(), WATCH_FOR + MINUTE);
    try {
      const input = await api.open(`${path}?${query}`, { signal: attempt.signal });
      for await (const line of linesOf(input, { bytes: MAX_OBJECT })) {
        const { type, object } = JSON.parse(line);
        if (type === "ERROR") throw new ApiError(object.code, object.message);
        this.#version = object.metadata.resourceVersion;
        if (type === "BOOKMARK") continue;
        const item = summarise(object);
        this.#put(idOf(object), type === "DELETED" ? undefined : item);
        onChange(item);
      }
    } finally {
      clearTimeout(overdue);
      attempt.abort();
    }
  }
}
