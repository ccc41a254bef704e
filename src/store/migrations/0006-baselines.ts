import type { Migration } from "kysely";

export const baselines: Migration = {
  async up(db) {
    await db.schema
      .createTable("baselines")
      .addColumn("id", "integer", (column) => column.primaryKey())
      .addColumn("service", "text")
      .addColumn("live", "integer")
      .addColumn("updated_at", "bigint")
      .addColumn("data", "text")
      .execute();
  },
};
