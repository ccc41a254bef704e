// The page behind a signed link. It needs no sign-in, and shows and allows only what its message was about.
import type { OpenAPIHono } from "@hono/zod-openapi";
import { html } from "hono/html";
import { LABELS } from "../../notify/buttons.ts";
import { nameOf } from "../../notify/incident-messages.ts";
import { exactly } from "../../notify/message.ts";
import type { Subject, Taps } from "../../replies/taps.ts";
import { type Ctx, type Env, may, Refusal } from "../context.ts";
import type { Needs } from "../dependencies.ts";
import { approvalOutcome } from "./approvals.ts";
import { layout } from "./layout.ts";
import { link } from "./parts.ts";

type Offer = Subject & { token: string };

const STYLES: Partial<Record<keyof typeof LABELS, string>> = { approve: "primary", deny: "danger" };

async function offersIn(c: Ctx, taps: Taps): Promise<[Offer, ...Offer[]]> {
  const offers: Offer[] = [];
  for (const token of (c.req.param("tokens") ?? "").split(/[+ ]/).slice(0, 5)) {
    const subject = await taps.subjectOf(token);
    if (subject) offers.push({ ...subject, token });
  }
  const [first, ...others] = offers;
  if (!first) throw new Refusal(404, "not_found", "this link is not one of this watchdog's, or is too old");
  return [first, ...others];
}

/** Once it is over, the link shows how it ended and no more. */
function describe({ approval, change, incident, whyOver }: Subject) {
  if (approval?.decidedAt && approval.status !== "denied")
    return html`<h1>Request ${approval.id} is approved</h1>${approvalOutcome(approval)}`;
  if (whyOver) return html`<h1>${whyOver}</h1>`;
  if (approval)
    return html`<h1>${approval.service}: approval wanted</h1><pre>${exactly(approval.summary)}${approval.effect && `\n\n${approval.effect}`}</pre>
${approval.purpose && html`<p><strong>Claude says:</strong> ${approval.purpose}</p>`}<small>It asks because ${approval.reason}.</small>`;
  if (change)
    return html`<h1>${change.service}: a change ${change.schedule ? "waits" : "is in effect"}</h1><pre>${change.plan.summary}</pre>`;
  return (
    incident &&
    html`<h1>${nameOf(incident)}: incident ${incident.id}</h1><p>${incident.cause}</p><small>To acknowledge it is to take it over: the watchdog then changes nothing, and sends no reminder.</small>`
  );
}

function page(c: Ctx, offers: [Offer, ...Offer[]], said?: string) {
  const [{ approval, change, incident }] = offers;
  const id = incident?.id ?? (approval ?? change)?.incidents[0];
  const buttons = offers
    .filter(({ whyOver }) => !whyOver)
    .map(
      ({ token, button: { verb } }) =>
        html`<button name="tap" value="${token}" class="${STYLES[verb]}">${LABELS[verb]}</button>`,
    );
  const body = html`${said && html`<p class="banner" role="status">${said}</p>`}<div class="card gate" id="answer" data-live>${describe(offers[0])}
${buttons.length > 0 && html`<form class="actions" method="post">${buttons}</form>`}${id && html`<p>${link(c, `/incidents/${id}`, "See the whole incident")}${!may(c, "read") && " (needs a sign-in)"}</p>`}</div>`;
  c.header("x-robots-tag", "noindex");
  return c.html(layout(c, { title: "Your answer", body }));
}

export function serveAnswers(app: OpenAPIHono<Env>, { taps, secrets }: Needs<"taps" | "secrets">): void {
  // Chat apps fetch links for their previews, so a GET changes nothing.
  app.get("/answer/:tokens", async (c) => page(c, await offersIn(c, taps)));
  app.post("/answer/:tokens", async (c) => {
    const { tap: token } = await c.req.parseBody();
    const offer = (await offersIn(c, taps)).find((one) => one.token === token);
    if (!offer) throw new Refusal(400, "bad_request", "that button does not belong to this link");
    const { receipt, reply } = await taps.take(offer.token);
    const told = await reply;
    return page(c, await offersIn(c, taps), told ? secrets.mask(`${told.title}. ${told.lines.join(" ")}`) : receipt);
  });
}
