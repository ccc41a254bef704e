import { EventEmitter } from "node:events";
import type { Selectable } from "kysely";
import type { Page } from "./records.ts";
import type { Tables } from "./schema.ts";
import type { Store } from "./store.ts";

export type Event = Selectable<Tables["events"]>;
export type Level = Event["level"];

export interface About {
  service?: string;
  incident?: number;
  session?: number;
  code?: Event["code"];
}

/** The events: one line for each thing worth knowing. */
export class EventLog extends EventEmitter<{ event: [Level, string, About["code"]] }> {
  readonly #store: Store;
  readonly #mask: (text: string) => string;

  constructor(store: Store, mask: (text: string) => string) {
    super();
    this.setMaxListeners(0);
    this.#store = store;
    this.#mask = mask;
  }

  add(level: Level, text: string, { service, incident, session, code }: About = {}): void {
    const message = this.#mask(text);
    const row = { level, message, code, service, incident_id: incident, session_id: session, created_at: Date.now() };
    void this.#store.write(this.#store.db.insertInto("events").values(row));
    this.emit("event", level, message, code);
  }

  list({ limit, offset }: Page, filter: About & { level?: Level } = {}): Promise<Event[]> {
    let query = this.#store.db.selectFrom("events").selectAll().orderBy("id", "desc").limit(limit).offset(offset);
    if (filter.level) query = query.where("level", "=", filter.level);
    if (filter.service) query = query.where("service", "=", filter.service);
    if (filter.code) query = query.where("code", "=", filter.code);
    if (filter.incident) query = query.where("incident_id", "=", filter.incident);
    return query.execute();
  }
}
