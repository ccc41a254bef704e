import { z } from "zod";
import type { Change } from "../../changes/change.ts";
import { CHANGE_STATUSES, statusOf } from "../../changes/change.ts";
import { listedSummary } from "../../changes/plan.ts";
import { asPatch } from "../../repos/line-edits.ts";
import { rfc3339 } from "../../text/units.ts";
import { messageOf } from "../../text/words.ts";
import { found, Refusal } from "../context.ts";
import type { Needs } from "../dependencies.ts";
import type { Route } from "./route.ts";
import { byId, PAGE, route, time, timeOrNull } from "./route.ts";

export const changeSchema = z.object({
  id: z.int(),
  service: z.string(),
  services: z.array(z.string()).describe("All that it changes. The first is `service`"),
  kind: z.string().describe("The tool that makes it"),
  status: z.enum(CHANGE_STATUSES),
  summary: z.string(),
  effect: z.string().nullable(),
  why: z.string(),
  by: z.string(),
  temporary: z.boolean().describe("It lasts only until the service is next deployed"),
  patch: z.string().nullable().describe("The lines of the repo that would make it last"),
  pull_request_url: z.string().nullable(),
  note: z.string().nullable(),
  approval_id: z.int().nullable(),
  incident_ids: z.array(z.int()),
  session_id: z.int().nullable(),
  created_at: time,
  runs_at: time.nullable(),
  ended_at: time.nullable(),
});

function present(change: Change): z.infer<typeof changeSchema> {
  const { id, service = "", by } = change;
  const summary = listedSummary(change.plan);
  const { kind = change.call.tool, effect = null, why = "", temporary } = change.plan;
  return {
    ...{ id, service, kind, summary, effect, why, by },
    status: statusOf(change),
    services: change.plan.services,
    approval_id: change.request?.id ?? null,
    temporary: Boolean(temporary),
    patch: asPatch(temporary?.edits ?? []) || null,
    pull_request_url: change.pullRequest ?? null,
    note: change.note ?? null,
    incident_ids: change.incidents,
    session_id: change.session ?? null,
    created_at: rfc3339(change.createdAt),
    runs_at: timeOrNull(change.schedule?.at),
    ended_at: timeOrNull(change.endedAt),
  };
}

type Parts = Needs<"changes" | "changeRunner" | "secrets">;

/** What a request means is settled as it arrives, so that one which meant to stop a change never undoes it. */
const takingBack = (verb: "stop" | "undo", summary: string, { changes, changeRunner, secrets }: Parts) =>
  route({
    at: `POST /api/v1/changes/{id}/${verb}`,
    summary,
    need: "admin",
    params: byId,
    answer: changeSchema,
    async handle({ params }) {
      const change = found(await changes.find(params.id), "change");
      await changeRunner[change.state === "scheduled" ? "stop" : verb](change, "you", true).catch((error) => {
        throw new Refusal(409, "not_possible", secrets.mask(messageOf(error)));
      });
      return present(change);
    },
  });

export const changeRoutes = ({ changes, changeRunner, secrets }: Parts): Route[] => [
  route({
    at: "GET /api/v1/changes",
    summary: "What the watchdog changed or is about to change, newest first",
    need: "read",
    query: z.object({ ...PAGE, service: z.string().optional() }),
    answer: z.object({ changes: z.array(changeSchema) }),
    handle: async ({ query }) => ({ changes: (await changes.list(query, query.service)).map(present) }),
  }),
  route({
    at: "GET /api/v1/changes/{id}",
    summary: "One change",
    need: "read",
    params: byId,
    answer: changeSchema,
    handle: async ({ params }) => present(found(await changes.find(params.id), "change")),
  }),
  takingBack("stop", "Stop a change that waits. Once it has begun, this is refused", {
    changes,
    changeRunner,
    secrets,
  }),
  takingBack("undo", "Take a change back, or stop one that waits", { changes, changeRunner, secrets }),
];
