import { nameOf } from "../notify/incident-messages.ts";
import type { Message } from "../notify/message.ts";
import { DAY, formatCost, formatDuration, HOUR, localDay, rfc3339 } from "../text/units.ts";
import { count, listOf, unique } from "../text/words.ts";
import type { Core } from "./core.ts";
import { takeOffers } from "./offers.ts";

const DIGEST_HOUR = 8;
const EXPIRY_HORIZON = 30 * DAY;

/** Whether 08:00 local time has passed since `last`. */
export function digestIsDue(last: number, now: number): boolean {
  const morning = new Date(now);
  if (morning.getHours() < DIGEST_HOUR) morning.setDate(morning.getDate() - 1);
  return last < morning.setHours(DIGEST_HOUR, 0, 0, 0);
}

async function writeDigest(core: Core, now: number): Promise<Message> {
  const since = now - DAY;
  const uptimes = [...(await core.history.buckets(since - (since % HOUR), 2 * DAY))].map(([name, [day]]) => ({
    name,
    share: day ? day.up / day.samples : 1,
  }));
  const percent = (share: number) => `${Math.floor(share * 10_000) / 100}%`;
  const worst = uptimes.filter(({ share }) => share < 1).sort((a, b) => a.share - b.share);
  const recent = await core.incidents.list({ limit: 1000, offset: 0 }, { since });
  const incidents = recent.filter(({ kind, closedAt = now }) => kind !== "warning" && closedAt >= since);
  const fixed = incidents.filter(({ resolution }) => resolution === "fixed");
  const open = core.tracker.open();
  const down = open.filter(({ kind }) => kind !== "warning");
  const spend = await core.store.db
    .selectFrom("sessions")
    .select((e) => e.fn.sum<number | null>("cost_usd").as("usd"))
    .where("started_at", ">=", since)
    .executeTakeFirst();
  const expiring = core.monitor.board
    .all()
    .flatMap(({ probe, result }) =>
      result?.expires && result.expires - now < EXPIRY_HORIZON
        ? [`${probe.service} on ${localDay(result.expires)}`]
        : [],
    );
  const unverified = [...core.plan.services.keys()].filter((name) => core.status(name) === "unverified");
  const unread = core.plan.runbooks
    .filter(({ state }) => state === "not run" || state === "waiting")
    .map(({ runbook }) => runbook.file);
  const lines = [
    uptimes.length > 0 &&
      `Uptime: ${percent(uptimes.reduce((sum, { share }) => sum + share, 0) / uptimes.length)} over ${count(uptimes.length, "service")}${
        worst.length
          ? `; lowest ${listOf(
              worst.map(({ name, share }) => `${name} ${percent(share)}`),
              5,
            )}`
          : ""
      }.`,
    `Incidents: ${incidents.length}${fixed.length ? `, of which fixed: ${listOf(unique(fixed.map(nameOf)))}` : ""}.`,
    open.length > 0 &&
      `Still open: ${listOf(open.map((incident) => `${nameOf(incident)} (${incident.kind}, ${formatDuration(now - incident.openedAt)})`))}.`,
    `Model spend: ${formatCost(spend?.usd ?? 0)}.`,
    expiring.length > 0 && `Certificates about to expire: ${listOf(unique(expiring))}.`,
    unverified.length > 0 && `Still unverified: ${listOf(unverified)}.`,
    unread.length > 0 && `Runbooks that are not run: ${listOf(unread, 5)}.`,
    ...(await takeOffers(core)),
    ...core.outbox.problems().map((problem) => `Trouble: ${problem}.`),
  ];
  return {
    title: `Daily digest: ${down.length ? `${count(down.length, "incident")} open` : incidents.length ? `all well now, after ${count(incidents.length, "incident")}` : "all well"}`,
    type: "info",
    lines: lines.filter((line) => typeof line === "string"),
    link: core.config.publicUrl,
  };
}

/** Sends the digest once a day. `firstStart` keeps a new install from reporting on a day that it did not see. */
export async function sendDigestIfDue(core: Core, firstStart: number, now = Date.now()): Promise<void> {
  if (!digestIsDue(core.cooldowns.time("last_daily_digest") ?? firstStart, now)) return;
  const message = await writeDigest(core, now);
  core.cooldowns.update((content) => {
    content.last_daily_digest = rfc3339(now);
  });
  await core.outbox.send(message);
}
