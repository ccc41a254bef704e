import { Readable } from "node:stream";
import type { ReadableStream } from "node:stream/web";
import { ntfyTopicOf } from "../config/chats.ts";
import type { Config } from "../config/config.ts";
import { NTFY, requestNtfy } from "../notify/ntfy.ts";
import { ServiceError } from "../notify/service-error.ts";
import { linesOf, parseJsonLine } from "../system/streams.ts";
import { dig, textOf } from "../text/shapes.ts";
import { MINUTE } from "../text/units.ts";
import type { Listener } from "./listeners.ts";
import type { Tap } from "./taps.ts";

interface Dependencies {
  config: Config;
  tap(token: string, channel: string): Promise<Tap>;
}

/** ntfy sends a keepalive every 45 s, so a longer silence is a connection that has died unnoticed. */
const SILENCE = 3 * MINUTE;
const MAX_EVENT = 100_000;

/** Hears the taps that the phone posts to the reply topic. */
export function ntfyListener({ config, tap }: Dependencies): Listener {
  // At a start that is all that the server has kept, so a tap made meanwhile counts. One that has counted does not again.
  let since = "all";
  return {
    name: "ntfy",
    async listen(stop, connected) {
      const topic = ntfyTopicOf(config);
      if (!topic) return;
      const unanswered = new AbortController();
      const timer = setTimeout(() => unanswered.abort(), SILENCE);
      const init = { headers: topic.headers, signal: AbortSignal.any([stop, unanswered.signal]) };
      const url = `${topic.server}/${topic.replies}/json?since=${since}`;
      const { body, status } = await requestNtfy(config, url, init, true).finally(() => clearTimeout(timer));
      if (!body) return;
      for await (const line of linesOf(Readable.fromWeb(body as ReadableStream), {
        bytes: MAX_EVENT,
        quiet: SILENCE,
      })) {
        const event = parseJsonLine(line);
        if (!dig(event, "event")) throw new ServiceError(status, "what answers at that address is not ntfy");
        connected();
        if (dig(event, "event") !== "message") continue;
        await tap(textOf(dig(event, "message"))?.trim() ?? "", NTFY);
        since = encodeURIComponent(textOf(dig(event, "id")) ?? "all");
      }
    },
  };
}
