import { html } from "hono/html";
import { level } from "../api/events.ts";
import type { Ctx } from "../context.ts";
import type { Needs } from "../dependencies.ts";
import { badge, heading, link, type Page, pageOf, pager, serviceLink, table, tabs, when } from "./parts.ts";

export async function eventsPage(c: Ctx, { eventLog }: Needs<"eventLog">): Promise<Page> {
  const list = await eventLog.list(pageOf(c), { level: level.safeParse(c.req.query("level")).data });
  const rows = list.map(({ message, incident_id, level: severity, service, created_at }) => [
    html`${message}${incident_id && html`<small>${link(c, `/incidents/${incident_id}`, `incident ${incident_id}`)}</small>`}`,
    badge(severity),
    serviceLink(c, service),
    when(created_at),
  ]);
  return {
    title: "Events",
    body: html`${heading("Events")}${tabs(c, "level", ["all", ...level.options])}<div id="list" data-live>${table(["Event", "Level", "Service", "When"], rows, "Nothing has happened yet.")}${pager(c, list.length)}</div>`,
  };
}
