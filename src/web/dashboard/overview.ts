import { html } from "hono/html";
import { coverageOf } from "../../daemon/summary.ts";
import type { Service } from "../../discovery/inventory.ts";
import { LOCAL } from "../../discovery/inventory.ts";
import { describe } from "../../incidents/board.ts";
import { STATUSES, type Status } from "../../incidents/status.ts";
import { nameOf } from "../../notify/incident-messages.ts";
import { groupBy } from "../../text/lists.ts";
import { formatCost, formatDuration, HOUR } from "../../text/units.ts";
import { count, listOf } from "../../text/words.ts";
import type { Ctx } from "../context.ts";
import { approvalCard } from "./approvals.ts";
import { bars, latencyLine, type Series, seriesOf, uptimeOf } from "./charts.ts";
import { badge, button, empty, form, link, options, type Page, serviceLink, type Tone, when } from "./parts.ts";

const WORST_FIRST: Status[] = ["down", "unreachable", "degraded", "healthy", "silenced", "unverified"];

function verdictOf(named: (...wanted: Status[]) => string[], open: number): [Tone, string] {
  const are = (names: string[], what: string) =>
    `${names.length > 2 ? count(names.length, "service") : listOf(names)} ${names.length > 1 ? "are" : "is"} ${what}`;
  const [down, degraded, healthy] = [named("down", "unreachable"), named("degraded"), named("healthy")];
  if (down.length) return ["bad", are(down, "down")];
  if (degraded.length) return ["warn", are(degraded, "degraded")];
  if (open) return ["warn", `${count(open, "incident")} ${open > 1 ? "are" : "is"} open`];
  if (!healthy.length) return ["idle", "Nothing is being watched yet"];
  return [
    "good",
    healthy.length === named(...STATUSES).length ? "Everything is healthy" : "Everything that is watched is healthy",
  ];
}

function row(c: Ctx, { name }: Service, status: Status, series: Series) {
  const readings = c.var.watchdog.core.monitor.board.of(name);
  const telling = readings.find(
    ({ result, armed }) => result && result.status !== "pass" && (armed || status === "unverified"),
  );
  const latency = readings.findLast(({ result }) => result?.status === "pass" && result.peer)?.result?.latency;
  const why =
    status === "healthy" ? undefined : telling ? describe(telling) : readings.length ? undefined : "nothing to probe";
  return html`<li data-name="${name.toLowerCase()}" data-status="${status}"><span class="who">${serviceLink(c, name)}${why && html`<small>${why}</small>`}</span>${badge(status)}${bars(series)}<span class="figure">${uptimeOf(series)}</span><span class="spark">${series.filter(Boolean).length > 1 && latencyLine(series)}</span><span class="figure latency">${latency !== undefined && formatDuration(Math.max(1, latency))}</span></li>`;
}

export async function overview(c: Ctx): Promise<Page> {
  const { core, cycle } = c.var.watchdog;
  const now = Date.now();
  const from = now - (now % HOUR) - 23 * HOUR;
  const history = await core.history.buckets(from, HOUR);
  const services = [...core.plan.services.values()].map((service) => ({ service, status: core.status(service.name) }));
  services.sort(
    (a, b) =>
      WORST_FIRST.indexOf(a.status) - WORST_FIRST.indexOf(b.status) || a.service.name.localeCompare(b.service.name),
  );
  const named = (...wanted: Status[]) =>
    services.filter(({ status }) => wanted.includes(status)).map(({ service }) => service.name);
  const open = core.tracker.open();
  const [tone, verdict] = verdictOf(named, open.length);
  const { headline, advice } = coverageOf(core);
  const groups = groupBy(services, ({ service: { host, repo } }) =>
    host && host !== LOCAL ? `Host ${host}` : `Repo ${repo}`,
  );
  const running = core.sessions.current;
  const incidents = open.slice(0, 20).map(
    (
      incident,
    ) => html`<article class="card need"><div><h3>${link(c, `/incidents/${incident.id}`, nameOf(incident))} ${badge(incident.kind)}</h3><p>${incident.diagnosis ?? incident.cause}</p>
<small>Since ${when(incident.openedAt)} · ${incident.handling ? "being worked on" : incident.acknowledgedAt ? "acknowledged" : incident.approval ? "waits for your approval" : (incident.impasse ?? "reported")}</small></div>
<div class="actions">${!incident.acknowledgedAt && incident.kind !== "warning" && button(c, `POST incidents/${incident.id}/ack`, "Acknowledge")}</div></article>`,
  );
  const needs = [...core.approvals.pending().map((approval) => approvalCard(c, approval)), ...incidents];
  const tips = advice.filter((line) => !/ANTHROPIC_API_KEY|dry run/.test(line));
  const ask = html`<label>Ask Claude<input name="prompt" required placeholder="Why is the wiki slow?" autocomplete="off"></label>
<label>Start at<select name="start_tier" data-type="number">${options([
    ["1", "Tier 1: observe"],
    ["2", "Tier 2: investigate"],
    ["3", "Tier 3: remediate"],
  ])}</select></label><button class="primary">Run now</button>`;
  return {
    title: verdict,
    body: html`<div id="state" data-live><header class="verdict ${tone}"><h1>${verdict}</h1><p>${headline}</p></header>
${needs.length > 0 && html`<section><h2>Needs you</h2>${needs}</section>`}
<dl class="tiles"><div><dt>Healthy</dt><dd>${named("healthy").length} <small>of ${services.length}</small></dd></div>
<div><dt>Spent today</dt><dd>${formatCost(core.budget.spent)} <small>of ${formatCost(core.config.dailyBudget)}</small><progress aria-label="Share of the budget that is spent" max="${core.config.dailyBudget || 1}" value="${core.budget.spent}"></progress></dd></div>
<div><dt>Next cycle</dt><dd>${cycle.next ? when(cycle.next, "clock") : "none"}</dd></div>
<div><dt>Claude</dt><dd>${running ? link(c, `/sessions/${running.id}`, `Tier ${running.tier} at work`) : core.config.secret("apiKey") ? "Asleep" : "Off"}</dd></div></dl></div>
<section><div class="bar"><h2>Services <small>uptime and latency, last 24 hours</small></h2>${services.length > 0 && html`<div class="filters" role="search"><input id="search" type="search" placeholder="Search" aria-label="Search the services"><select id="only" aria-label="Show only one status">${options([["", "Any status"], ...STATUSES])}</select></div>`}</div>
<div id="services" data-live>${[...groups].map(([name, members]) => html`<div class="group"><h3>${name}</h3><ul class="services card flush">${members.map(({ service, status }) => row(c, service, status, seriesOf(history.get(service.name), from, HOUR, 24)))}</ul></div>`)}
${!services.length && empty(html`No service is declared. ${link(c, "/repos", "Mount a repo")} to begin.`)}</div><p id="no-match" class="empty" hidden>No service matches.</p></section>
${core.config.secret("apiKey") && form(c, "POST sessions/trigger", ask, { next: "/sessions/{id}", style: "card ask" })}
<div id="tips" data-live>${tips.length > 0 && html`<section><h2>To get more from it</h2><ul class="card tips">${tips.map((line) => html`<li>${line}</li>`)}</ul></section>`}</div>`,
  };
}
