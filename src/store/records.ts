import type { RECORD_TABLES } from "./schema.ts";
import type { Store } from "./store.ts";

export interface Page {
  limit: number;
  offset: number;
}

/**
 * A table of JSON documents. The live ones are worked on in memory and mirrored here, so that a full disk costs their
 * durability and nothing more.
 */
export class Records<T extends { id: number; service?: string }> {
  readonly #store: Store;
  readonly #table: (typeof RECORD_TABLES)[number];
  #lastId = 0;

  constructor(store: Store, table: (typeof RECORD_TABLES)[number]) {
    this.#store = store;
    this.#table = table;
  }

  /** The live records, and any that changed after `since`, oldest first. Call it before `nextId`. */
  async load(since = Number.MAX_SAFE_INTEGER): Promise<T[]> {
    const from = this.#store.db.selectFrom(this.#table);
    this.#lastId = (await from.select("id").orderBy("id", "desc").limit(1).executeTakeFirst())?.id ?? 0;
    const rows = await from
      .select("data")
      .where((e) => e.or([e("live", "=", 1), e("updated_at", ">", since)]))
      .orderBy("id")
      .execute();
    return rows.map(({ data }) => JSON.parse(data));
  }

  nextId = (atLeast = 0): number => {
    this.#lastId = Math.max(this.#lastId + 1, atLeast);
    return this.#lastId;
  };

  put(record: T, live: boolean): Promise<boolean> {
    const row = {
      service: record.service ?? null,
      live: Number(live),
      updated_at: Date.now(),
      data: JSON.stringify(record),
    };
    const insert = this.#store.db.insertInto(this.#table).values({ id: record.id, ...row });
    return this.#store.write(insert.onConflict((c) => c.column("id").doUpdateSet(row)));
  }

  async get(id: number): Promise<T | undefined> {
    const row = await this.#store.db.selectFrom(this.#table).select("data").where("id", "=", id).executeTakeFirst();
    return row && JSON.parse(row.data);
  }

  /** Newest first. */
  async list({ limit, offset }: Page, filter: { service?: string; live?: boolean; since?: number } = {}): Promise<T[]> {
    let query = this.#store.db.selectFrom(this.#table).select("data").orderBy("id", "desc").limit(limit).offset(offset);
    if (filter.service !== undefined) query = query.where("service", "=", filter.service);
    if (filter.live !== undefined) query = query.where("live", "=", Number(filter.live));
    if (filter.since !== undefined) query = query.where("updated_at", ">=", filter.since);
    return (await query.execute()).map(({ data }) => JSON.parse(data));
  }
}
