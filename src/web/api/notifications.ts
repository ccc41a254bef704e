import { z } from "zod";
import { testChannels } from "../../notify/channels.ts";
import { Refusal } from "../context.ts";
import type { Needs } from "../dependencies.ts";
import { type Route, route } from "./route.ts";

export const notificationRoutes = ({ config, secrets }: Needs<"config" | "secrets">): Route[] => [
  route({
    at: "POST /api/v1/notifications/test",
    summary: "Send a test message to each place that is notified",
    need: "admin",
    answer: z.object({ message: z.string(), warnings: z.array(z.string()).describe("One for each that failed") }),
    async handle() {
      const results = await testChannels(config);
      if (!results.length) throw new Refusal(409, "not_configured", "no notifications are set up");
      const failed = results.filter(({ problem }) => problem !== undefined);
      return {
        message: `Delivered to ${results.length - failed.length} of ${results.length}.`,
        warnings: failed.map(({ channel, problem }) => secrets.mask(`Not delivered to ${channel.name}: ${problem}`)),
      };
    },
  }),
];
