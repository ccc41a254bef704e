import { html } from "hono/html";
import type { Change } from "../../changes/change.ts";
import { statusOf } from "../../changes/change.ts";
import { asPatch } from "../../repos/line-edits.ts";
import type { Event } from "../../store/event-log.ts";
import { capitalised } from "../../text/words.ts";
import type { Ctx } from "../context.ts";
import type { Content } from "./parts.ts";
import { badge, button, empty, serviceLink, toneOf, when } from "./parts.ts";

export function undoButton(c: Ctx, { id, state }: Change): Content {
  if (state === "scheduled") return button(c, `POST changes/${id}/stop`, "Stop", "danger");
  return state === "applied" && button(c, `POST changes/${id}/undo`, "Undo");
}

function lastingFix({ plan: { temporary }, pullRequest }: Change): Content {
  if (!temporary) return false;
  const patch = asPatch(temporary.edits);
  return html`<p>Temporary. ${temporary.notes.join(" ")} ${pullRequest && html`<a href="${pullRequest}">The pull request</a> makes it last.`} ${patch && !pullRequest && "To make it last:"}</p>${patch && html`<pre>${patch}</pre>`}`;
}

/** A change that waits, or that is in effect for now. */
export function changeCard(c: Ctx, change: Change) {
  const { service, schedule, by, createdAt } = change;
  const { summary, effect, why } = change.plan;
  return html`<article class="card approval"><h3>${serviceLink(c, service)} ${badge(schedule ? "rollback waits" : "temporary fix", "warn")}</h3><p><strong>${sentence(summary)}</strong> ${why}</p>
${schedule ? html`<pre>${effect}</pre>` : lastingFix(change)}<small>${schedule ? html`It runs ${when(schedule.at)}` : html`Made ${when(createdAt)}`} · ${by}</small>
<div class="actions">${undoButton(c, change)}</div></article>`;
}

const sentence = (text: string) => `${capitalised(text)}.`;

function ownChange(c: Ctx, change: Change): Content {
  const { id, by, note } = change;
  const { summary, why, effect } = change.plan;
  const status = statusOf(change);
  return html`<p><strong>${sentence(summary)}</strong> ${badge(status === "permanent" ? "done" : status)}</p><small>${[`Change ${id}`, by, why, note && sentence(note)].filter(Boolean).join(" · ")}</small>
${effect && html`<details id="change-${id}"><summary>Its effect</summary><pre>${effect}</pre></details>`}${status === "active" && lastingFix(change)}${undoButton(c, change)}`;
}

/** A service's deployments and the watchdog's changes to it, newest first. */
export function changeTimeline(c: Ctx, changes: Change[], deployments: Event[]): Content {
  const steps = [
    ...changes.map((change) => ({
      at: change.createdAt,
      tone: toneOf(statusOf(change)),
      content: ownChange(c, change),
    })),
    ...deployments.map(({ created_at, message }) => ({
      at: created_at,
      tone: "idle",
      content: html`<p>${message}</p>`,
    })),
  ].sort((a, b) => b.at - a.at);
  if (!steps.length) return empty("No change has been seen.");
  return html`<ol class="timeline card">${steps.map(({ at, tone, content }) => html`<li class="${tone}">${when(at)}<div>${content}</div></li>`)}</ol>`;
}
