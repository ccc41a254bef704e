import { sql } from "kysely";
import type { Page } from "../store/records.ts";
import { Records } from "../store/records.ts";
import type { Store } from "../store/store.ts";
import type { Change } from "./change.ts";

const field = <T>(path: string) => sql<T>`json_extract(data, ${sql.lit(`$.${path}`)})`;
const ORDER = field<number | null>("order");
const REQUEST = field<number | null>("request.id");

const parsed = (rows: { data: string }[]): Change[] => rows.map(({ data }) => JSON.parse(data));

/** The table of changes, and the ways in which it is searched. */
export class ChangeRecords extends Records<Change> {
  readonly #db: Store["db"];

  constructor(store: Store) {
    super(store, "changes");
    this.#db = store.db;
  }

  #select = () => this.#db.selectFrom("changes").select("data");

  async lastNumbers(): Promise<{ order: number; request: number }> {
    const last = await this.#db
      .selectFrom("changes")
      .select([sql<number | null>`max(${ORDER})`.as("order"), sql<number | null>`max(${REQUEST})`.as("request")])
      .executeTakeFirst();
    return { order: last?.order ?? 0, request: last?.request ?? 0 };
  }

  /** Those that were scheduled or started, newest first. */
  async made({ limit, offset }: Page, service?: string): Promise<Change[]> {
    const all = this.#select().where(ORDER, "is not", null).orderBy(ORDER, "desc").limit(limit).offset(offset);
    return parsed(await (service === undefined ? all : all.where("service", "=", service)).execute());
  }

  /** Newest first. */
  async requests({ limit, offset }: Page): Promise<Change[]> {
    return parsed(
      await this.#select()
        .where(REQUEST, "is not", null)
        .orderBy(REQUEST, "desc")
        .limit(limit)
        .offset(offset)
        .execute(),
    );
  }

  request = async (id: number): Promise<Change | undefined> =>
    parsed(await this.#select().where(REQUEST, "=", id).execute())[0];

  rejected = async (services: string[]): Promise<Change[]> =>
    parsed(await this.#select().where("service", "in", services).where(field("rejected"), "=", 1).execute());
}
