import { RECORD_TABLES } from "./schema.ts";
import type { Store } from "./store.ts";

/** Removes what ended before `time`. The newest row of each table stays, so that no ID is ever given twice. */
export async function removeBefore(store: Store, time: number): Promise<void> {
  const { db } = store;
  const newest = (table: "sessions" | (typeof RECORD_TABLES)[number]) =>
    db.selectFrom(table).select((e) => e.fn.max("id").as("id"));
  await store.write(db.deleteFrom("sessions").where("ended_at", "<", time).where("id", "<", newest("sessions")));
  await store.write(
    db.deleteFrom("session_events").where("session_id", "not in", db.selectFrom("sessions").select("id")),
  );
  await store.write(db.deleteFrom("events").where("created_at", "<", time));
  await store.write(db.deleteFrom("history").where("hour", "<", time));
  for (const table of RECORD_TABLES) {
    await store.write(
      db.deleteFrom(table).where("live", "=", 0).where("updated_at", "<", time).where("id", "<", newest(table)),
    );
  }
}
