import { OpenAPIHono } from "@hono/zod-openapi";
import { bodyLimit } from "hono/body-limit";
import type { Watchdog } from "../daemon/watchdog.ts";
import { messageOf } from "../text/words.ts";
import type { Access } from "./access.ts";
import { APPROVAL_ROUTES } from "./api/approvals.ts";
import { CHAT_ROUTES } from "./api/chat.ts";
import { COOLDOWN_ROUTES } from "./api/cooldowns.ts";
import { EVENT_ROUTES } from "./api/events.ts";
import { INCIDENT_ROUTES } from "./api/incidents.ts";
import { MEMORY_ROUTES } from "./api/memories.ts";
import { metrics } from "./api/metrics.ts";
import { PULL_ROUTES } from "./api/pulls.ts";
import { SERVICE_ROUTES } from "./api/services.ts";
import { SESSION_ROUTES } from "./api/sessions.ts";
import { SETTINGS_ROUTES } from "./api/settings.ts";
import { SILENCE_ROUTES } from "./api/silences.ts";
import { STATS_ROUTES } from "./api/stats.ts";
import { webhook } from "./api/webhook.ts";
import { type Ctx, type Env, Refusal, roleOf } from "./context.ts";
import { errorPage, serveDashboard } from "./dashboard/pages.ts";
import { serveDocs } from "./docs.ts";

const MAX_BODY = 1_000_000;
const ANONYMOUS_PER_SECOND = 200;
const ROUTES = [
  ...SERVICE_ROUTES,
  ...SESSION_ROUTES,
  ...INCIDENT_ROUTES,
  ...APPROVAL_ROUTES,
  ...SILENCE_ROUTES,
  ...STATS_ROUTES,
  ...EVENT_ROUTES,
  ...MEMORY_ROUTES,
  ...COOLDOWN_ROUTES,
  ...SETTINGS_ROUTES,
  ...PULL_ROUTES,
  webhook,
  ...CHAT_ROUTES,
];

const HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "referrer-policy": "same-origin",
  "cache-control": "no-store",
  // nginx would hold a stream back otherwise.
  "x-accel-buffering": "no",
};

function refuse(c: Ctx, refusal: Refusal) {
  const { status, code, message } = refusal;
  if (!/^\/(api\/|v1\/|metrics$)/.test(c.req.path)) return errorPage(c, refusal);
  if (!c.req.path.startsWith("/v1/")) return c.json({ error: message, code }, status);
  // OpenAI's clients take 409 for a lock that will lift in a moment, and would start the session unasked when it does.
  return c.json({ error: { message, code, type: status < 500 ? "invalid_request_error" : "server_error" } }, status, {
    "x-should-retry": "false",
  });
}

export function createApp(watchdog: Watchdog, access: Access): OpenAPIHono<Env> {
  const { config, log } = watchdog.core;
  const subPath = config.publicUrl ? new URL(config.publicUrl).pathname.replace(/\/$/, "") : "";
  // A proxy may or may not take the sub-path off.
  const getPath = (request: Request) => {
    const { pathname } = new URL(request.url);
    return `${pathname}/`.startsWith(`${subPath}/`) ? pathname.slice(subPath.length) || "/" : pathname;
  };
  let second = { at: 0, requests: 0 };
  const tooFast = () => {
    if (performance.now() - second.at > 1000) second = { at: performance.now(), requests: 0 };
    return ++second.requests > ANONYMOUS_PER_SECOND;
  };
  const app = new OpenAPIHono<Env>({ getPath });
  app.use(async (c, next) => {
    c.set("watchdog", watchdog);
    c.set("access", access);
    c.set("base", /^(\/[\w.-]+)+$/.exec(c.req.header("x-forwarded-prefix") ?? "")?.[0] ?? subPath);
    c.set("role", roleOf(c));
    for (const [name, value] of Object.entries(HEADERS)) c.header(name, value);
    if (c.var.role === "anyone" && c.req.path !== "/api/v1/health" && tooFast()) {
      c.header("retry-after", "1");
      throw new Refusal(
        429,
        "too_many_requests",
        `requests with no token are limited to ${ANONYMOUS_PER_SECOND} a second`,
      );
    }
    await next();
  });
  app.use(
    bodyLimit({
      maxSize: MAX_BODY,
      onError: (c) => refuse(c, new Refusal(413, "too_large", "a body is at most 1 MB")),
    }),
  );
  for (const add of [...ROUTES, metrics(watchdog)]) add(app);
  serveDocs(app);
  serveDashboard(app);
  app.notFound((c) => refuse(c, new Refusal(404, "not_found", "there is no such page")));
  app.onError((error, c) => {
    if (error instanceof Refusal) return refuse(c, error);
    log.error(`${c.req.method} ${c.req.path} failed: ${messageOf(error)}`);
    return refuse(c, new Refusal(500, "internal", "something went wrong; the watchdog's log says what"));
  });
  return app;
}
