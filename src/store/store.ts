import { existsSync, mkdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { Kysely, Migrator, type SqliteDatabase, SqliteDialect, sql } from "kysely";
import Database from "libsql";
import { UsageError } from "../config/config.ts";
import { rfc3339 } from "../text/units.ts";
import { messageOf } from "../text/words.ts";
import { MIGRATIONS, type RECORD_TABLES, type Tables } from "./schema.ts";

const FILE = "claude-ops.db";

/** The name under which a damaged file is kept. */
export const asideName = (path: string): string => `${path}.damaged-${rfc3339(Date.now()).replace(/[-:]/g, "")}`;

function wrap(database: Database.Database): Kysely<Tables> {
  // libsql takes a lone argument for named parameters, and does not say which statements give rows.
  const adapted: SqliteDatabase = {
    close: () => database.close(),
    prepare(text) {
      const statement = database.prepare(text);
      return {
        reader: statement.columns().length > 0,
        all: (parameters) => statement.all([...parameters]),
        run: (parameters) => statement.run([...parameters]),
        iterate: (parameters) => statement.iterate([...parameters]),
      };
    },
  };
  return new Kysely<Tables>({ dialect: new SqliteDialect({ database: adapted }) });
}

function checkIntegrity(database: Database.Database): void {
  const [check] = database.prepare("pragma quick_check(1)").raw().get() as string[];
  if (check !== "ok") throw new Error(`database disk image is malformed: ${check}`);
}

const isDamage = (error: unknown) => /malformed|not a database/.test(messageOf(error));

const tooNew = (path: string) =>
  new UsageError(`${path} was written by a newer release of Claude Ops; upgrade, or restore a back-up`);

function appliedMigrations(database: Database.Database): string[] {
  if (!database.prepare("select 1 from sqlite_master where name = 'kysely_migration'").get()) return [];
  return (database.prepare("select name from kysely_migration").raw().all() as string[][]).flat();
}

/** Kysely runs no transaction around SQLite's migrations, and one that is cut short must leave no trace. */
async function migrate(database: Database.Database, db: Kysely<Tables>): Promise<void> {
  if (appliedMigrations(database).length === Object.keys(MIGRATIONS).length) return;
  database.exec("begin immediate");
  const { error } = await new Migrator({ db, provider: { getMigrations: async () => MIGRATIONS } }).migrateToLatest();
  if (database.inTransaction) database.exec(error ? "rollback" : "commit");
  if (error) throw error;
}

async function connect(path: string): Promise<Kysely<Tables>> {
  const database = new Database(path);
  try {
    database.exec("pragma busy_timeout = 2000; pragma journal_mode = wal; pragma synchronous = normal");
    checkIntegrity(database);
    const db = wrap(database);
    if (appliedMigrations(database).some((name) => !(name in MIGRATIONS))) throw tooNew(path);
    await migrate(database, db);
    return db;
  } catch (error) {
    database.close();
    throw error;
  }
}

/** SQLite in the state folder. A write that fails is reported, and never stops the watching. */
export class Store {
  readonly db: Kysely<Tables>;
  /** What the operator must be told about the way in which it opened. */
  readonly trouble: string | undefined;
  onFault: (message: string) => void = () => {};
  readonly #pending = new Set<Promise<unknown>>();

  private constructor(db: Kysely<Tables>, trouble?: string) {
    this.db = db;
    this.trouble = trouble;
  }

  static async open(folder: string): Promise<Store> {
    const path = join(folder, FILE);
    try {
      mkdirSync(folder, { recursive: true });
      return new Store(await connect(path));
    } catch (error) {
      if (error instanceof UsageError) throw error;
      try {
        if (!isDamage(error)) throw error;
        const aside = asideName(path);
        for (const suffix of ["", "-wal", "-shm"])
          if (existsSync(path + suffix)) renameSync(path + suffix, aside + suffix);
        return new Store(
          await connect(path),
          `The database was damaged. It is kept as ${aside}, and a new, empty one was started.`,
        );
      } catch (second) {
        const trouble = `${path} cannot be written (${messageOf(second)}), so nothing is remembered across a restart.`;
        return new Store(await connect(":memory:"), trouble);
      }
    }
  }

  /** Reads from a state folder, for commands that run beside the daemon and must leave no trace. */
  static async #peek<T>(folder: string, read: (store: Store) => Promise<T>): Promise<T | undefined> {
    if (!existsSync(join(folder, FILE))) return undefined;
    try {
      const store = new Store(wrap(new Database(join(folder, FILE))));
      return await read(store).finally(() => store.close());
    } catch {
      return undefined;
    }
  }

  static peek<T>(folder: string, key: string): Promise<T | undefined> {
    return Store.#peek(folder, (store) => store.value<T>(key));
  }

  static async peekRecords<T>(folder: string, table: (typeof RECORD_TABLES)[number]): Promise<T[]> {
    const rows = await Store.#peek(folder, ({ db }) =>
      db.selectFrom(table).select("data").where("live", "=", 1).execute(),
    );
    return rows?.map(({ data }) => JSON.parse(data)) ?? [];
  }

  /** Says what a start would find, and changes nothing. It throws if that is a fault. */
  static examine(folder: string): string {
    const path = join(folder, FILE);
    if (!existsSync(path)) return "There is none yet; the first start makes it";
    const database = new Database(path);
    try {
      database.exec("pragma busy_timeout = 2000");
      checkIntegrity(database);
      if (appliedMigrations(database).some((name) => !(name in MIGRATIONS))) throw tooNew(path);
      return `${FILE} is sound`;
    } catch (error) {
      if (!isDamage(error)) throw error;
      throw new Error(`${path} is damaged. Restore a back-up, or the next start sets it aside and starts a new one`);
    } finally {
      database.close();
    }
  }

  /** Runs a write, and says whether it reached the disk. */
  write(query: { execute(): Promise<unknown> }): Promise<boolean> {
    const done = query.execute().then(
      () => true,
      (error) => {
        this.onFault(`The database cannot be written: ${messageOf(error)}`);
        return false;
      },
    );
    this.#pending.add(done);
    return done.finally(() => this.#pending.delete(done));
  }

  async value<T>(key: string): Promise<T | undefined> {
    const row = await this.db.selectFrom("values").select("value").where("key", "=", key).executeTakeFirst();
    return row && JSON.parse(row.value);
  }

  setValue(key: string, content: unknown): Promise<boolean> {
    const value = JSON.stringify(content);
    return this.write(
      this.db
        .insertInto("values")
        .values({ key, value })
        .onConflict((c) => c.column("key").doUpdateSet({ value })),
    );
  }

  /** Moves everything into the main file, so that a copy of that alone is whole. */
  async checkpoint(): Promise<void> {
    await Promise.all(this.#pending);
    await this.write({ execute: () => sql`pragma wal_checkpoint(truncate)`.execute(this.db) });
  }

  async close(): Promise<void> {
    await Promise.all(this.#pending);
    this.onFault = () => {};
    await this.db.destroy();
  }
}
