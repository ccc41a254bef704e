import { z } from "zod";
import { NEWEST } from "../../agent/models.ts";
import { CHANGEABLE } from "../../daemon/overrides.ts";
import type { Watchdog } from "../../daemon/watchdog.ts";
import { duration } from "../../text/shapes.ts";
import { DAY, SECOND } from "../../text/units.ts";
import { Refusal } from "../context.ts";
import { route } from "./route.ts";

const model = z
  .string()
  .trim()
  .regex(/^\S{1,200}$/, "must be a model's name")
  .nullish();

const configSchema = z.object({
  interval: z.number().describe("Seconds"),
  tier1_model: z.string(),
  tier2_model: z.string(),
  tier3_model: z.string(),
  webhook_model: z.string(),
  dry_run: z.boolean(),
  max_tier: z.int(),
  state_dir: z.string(),
  results_dir: z.string(),
  repos_dir: z.string(),
  overridden: z
    .array(z.string())
    .describe("The settings whose value comes from this API, and not from the environment"),
});

const snake = (key: string) => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

function present({ core: { config }, overrides }: Watchdog): z.infer<typeof configSchema> {
  return {
    interval: config.interval / SECOND,
    tier1_model: config.tier1Model,
    tier2_model: config.tier2Model,
    tier3_model: config.tier3Model,
    webhook_model: config.webhookModel,
    dry_run: config.dryRun,
    max_tier: config.maxTier,
    state_dir: config.stateDir,
    results_dir: config.resultsDir,
    repos_dir: config.reposDir,
    overridden: CHANGEABLE.filter(overrides.has).map(snake),
  };
}

export async function availableModels({ core }: Watchdog) {
  const listed = (await core.claude.models.list()).filter(({ lifecycle }) => lifecycle !== "retired");
  const models = listed.length
    ? listed.map(({ id, display_name }) => ({ id, display_name: display_name ?? id }))
    : Object.values(NEWEST).map((id) => ({ id, display_name: id }));
  return { models, aliases: Object.keys(NEWEST), source: listed.length ? ("api" as const) : ("built-in" as const) };
}

export const SETTINGS_ROUTES = [
  route({
    at: "GET /api/v1/config",
    summary: "The settings in force",
    need: "read",
    answer: configSchema,
    handle: (_, c) => present(c.var.watchdog),
  }),
  route({
    at: "PUT /api/v1/config",
    summary: "Change settings, at once and for good; null goes back to the environment's value",
    need: "admin",
    body: z.strictObject({
      interval: duration
        .refine((ms) => ms >= SECOND && ms <= 24 * DAY, "must be from 1s to 24d")
        .nullish()
        .describe("Seconds, or such as 15m"),
      tier1_model: model,
      tier2_model: model,
      tier3_model: model,
      webhook_model: model,
      dry_run: z.boolean().nullish(),
      ...configSchema
        .pick({ max_tier: true, state_dir: true, results_dir: true, repos_dir: true, overridden: true })
        .partial().shape,
    }),
    answer: configSchema,
    async handle({ body }, c) {
      const { watchdog } = c.var;
      const before = present(watchdog);
      // What GET gave may be sent back, as long as the fixed settings are left as they were.
      const fixed = (["max_tier", "state_dir", "results_dir", "repos_dir"] as const).find(
        (key) => (body[key] ?? before[key]) !== before[key],
      );
      if (fixed) throw new Refusal(400, "bad_request", `"${fixed}" can be set only in the environment`);
      const { interval, tier1_model, tier2_model, tier3_model, webhook_model, dry_run } = body;
      await watchdog.overrides.change({
        interval,
        tier1Model: tier1_model,
        tier2Model: tier2_model,
        tier3Model: tier3_model,
        webhookModel: webhook_model,
        dryRun: dry_run,
      });
      const after = present(watchdog);
      if (after.interval !== before.interval) watchdog.cycle.schedule();
      const changed = Object.entries(after).filter(
        ([key, value]) => key !== "overridden" && value !== Reflect.get(before, key),
      );
      if (changed.length)
        watchdog.core.journal.add(
          "info",
          `The operator set ${changed.map(([key, value]) => `${key} to ${value}`).join(", ")}`,
        );
      return after;
    },
  }),
  route({
    at: "GET /api/v1/models/available",
    summary: "The models that a tier can be given",
    need: "read",
    answer: z.object({
      models: z.array(z.object({ id: z.string(), display_name: z.string() })),
      aliases: z.array(z.string()),
      source: z.enum(["api", "built-in"]),
    }),
    handle: (_, c) => availableModels(c.var.watchdog),
  }),
  route({
    at: "POST /api/v1/login-links",
    summary: "A link that signs one browser in, good for 15 minutes",
    need: "admin",
    status: 201,
    answer: z.object({ url: z.string() }),
    handle: (_, c) => ({
      url: `${c.var.watchdog.core.config.publicUrl ?? new URL(c.req.url).origin}/login?code=${c.var.access.newLinkCode()}`,
    }),
  }),
];
