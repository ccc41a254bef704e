import { z } from "zod";
import { ForgeError } from "../../forge/http.ts";
import { PROPOSAL, REPO, refusalOf } from "../../forge/proposal.ts";
import { listPulls, openedSchema, openPull } from "../../forge/pulls.ts";
import { messageOf } from "../../text/words.ts";
import { type Ctx, Refusal } from "../context.ts";
import { PAGE, route } from "./route.ts";

const refusing = (c: Ctx) => (error: unknown) => {
  const message = c.var.watchdog.core.secrets.mask(messageOf(error));
  throw error instanceof ForgeError
    ? new Refusal(502, "forge_failed", message)
    : new Refusal(409, "not_possible", message);
};

export const PULL_ROUTES = [
  route({
    at: "GET /api/v1/prs",
    summary: "A repository's open pull requests",
    need: "read",
    query: z.object({ ...REPO, ...PAGE }),
    answer: z.object({
      prs: z.array(z.object({ number: z.int(), title: z.string(), url: z.string(), files: z.array(z.string()) })),
    }),
    handle: async ({ query }, c) => ({
      prs: (await listPulls(c.var.watchdog.core.config, query).catch(refusing(c))).slice(
        query.offset,
        query.offset + query.limit,
      ),
    }),
  }),
  route({
    at: "POST /api/v1/prs",
    summary: "Open a pull request with runbooks or a manifest",
    need: "admin",
    body: z.object(PROPOSAL),
    status: 201,
    answer: openedSchema,
    async handle({ body }, c) {
      const { config, secrets, workshop } = c.var.watchdog.core;
      const refusal = refusalOf(body, config, secrets.mask);
      if (refusal) throw new Refusal(400, "refused", secrets.mask(refusal));
      if (config.dryRun) throw new Refusal(409, "dry_run", "this is a dry run, so no pull request is opened");
      const opened = await openPull(config, body).catch(refusing(c));
      if (!opened.existing) await workshop.pullOpened(body.title, opened);
      return opened;
    },
  }),
];
