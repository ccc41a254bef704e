import { mkdirSync } from "node:fs";
import { join } from "node:path";
import Database from "libsql";
import { UsageError } from "../config/config.ts";
import { codeOf, messageOf } from "../text/words.ts";

/** Keeps a second daemon off a state folder. The system releases it however the process ends. */
export function lockState(folder: string): () => void {
  let database: Database.Database | undefined;
  try {
    mkdirSync(folder, { recursive: true });
    database = new Database(join(folder, "lock"));
    database.exec("pragma journal_mode = off; begin exclusive");
  } catch (error) {
    if (codeOf(error) === "SQLITE_BUSY" || /locked/.test(messageOf(error))) {
      throw new UsageError(
        `another Claude Ops is running on ${folder}; stop it, or give this one its own CLAUDEOPS_STATE_DIR`,
      );
    }
    // In a folder that cannot be written, no change can be recorded and so none is made: there is nothing to guard.
  }
  return () => {
    if (database?.inTransaction) database.exec("rollback");
    database?.close();
  };
}
