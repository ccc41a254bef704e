import { Readable } from "node:stream";
import type { ReadableStream } from "node:stream/web";
import type { NtfyTopic } from "../config/chats.ts";
import type { Config } from "../config/config.ts";
import { outboundFetch } from "../http/proxy.ts";
import { parseJsonLine, readAll } from "../system/streams.ts";
import { timeLimit } from "../system/time-limit.ts";
import { dig, textOf } from "../text/shapes.ts";
import { SECOND } from "../text/units.ts";
import { oneLine } from "../text/words.ts";
import { buttonsFor } from "./buttons.ts";
import type { Channel, Sign } from "./channel.ts";
import { bodyOf, defuse, incidentLinkOf, isQuiet, type Message } from "./message.ts";
import { failureOf, ServiceError } from "./service-error.ts";

export const NTFY = "ntfy";

/** ntfy takes 4,096 bytes, and its push through Google 4,000 for the text and the buttons together. */
const MAX_BYTES = 2600;
const MAX_ANSWER = 100_000;
const MAX_BUTTONS = 3;
/** Of a server's daily limit. */
const URGENT_SHARE = 0.2;
const TAGS = { info: [], success: ["white_check_mark"], warning: ["warning"], failure: ["rotating_light"] };

/** Throws a `ServiceError` unless ntfy agrees. */
export async function requestNtfy(config: Config, url: string, init: RequestInit, isStream = false): Promise<Response> {
  // A redirect would turn a POST into a GET, which succeeds and publishes nothing.
  const response = await outboundFetch(config, { bytes: isStream ? Infinity : MAX_ANSWER })(url, {
    signal: AbortSignal.timeout(20 * SECOND),
    ...init,
    redirect: "manual",
  });
  if (response.ok) return response;
  const body =
    response.body && (await readAll(Readable.fromWeb(response.body as ReadableStream), MAX_ANSWER).catch(() => ""));
  const said = textOf(dig(parseJsonLine(String(body)), "error"));
  throw new ServiceError(response.status, said ?? response.statusText);
}

function textFor(message: Message): string {
  let limit = MAX_BYTES;
  const body = () => bodyOf({ ...message, link: undefined }, limit);
  while (Buffer.byteLength(JSON.stringify(body())) > MAX_BYTES) limit = Math.floor(limit * 0.8);
  return body();
}

function priorityOf(message: Message): number {
  if (message.urgent) return 5;
  return isQuiet(message) ? 2 : 3;
}

function publication(message: Message, topic: NtfyTopic, config: Config, sign: Sign) {
  const title = oneLine(defuse(message.title), 120);
  const text = textFor(message);
  const buttons = sign && !topic.whyNoButtons ? buttonsFor(text, message.buttons).slice(0, MAX_BUTTONS).map(sign) : [];
  return {
    topic: topic.name,
    title,
    message: text || title,
    priority: priorityOf(message),
    tags: TAGS[message.type],
    click: incidentLinkOf(message, config),
    actions: buttons.map(({ label, token }) => ({
      action: "http",
      label,
      url: `${topic.server}/${topic.replies}`,
      method: "POST",
      body: token,
      clear: true,
    })),
  };
}

/** A server may take only so many messages a day, as ntfy.sh does. It says so itself, to anybody. */
async function whyKeptBack(
  { server, headers }: NtfyTopic,
  config: Config,
  stop?: AbortSignal,
): Promise<string | undefined> {
  const account = await requestNtfy(config, `${server}/v1/account`, { headers, signal: timeLimit(5 * SECOND, stop) })
    .then((response) => response.json())
    .catch(() => undefined);
  const [limit, left] = [
    Number(dig(account, "limits", "messages")),
    Number(dig(account, "stats", "messages_remaining")),
  ];
  return limit > 0 && left <= limit * URGENT_SHARE
    ? `the last ${left} of the ${limit} messages that it takes in a day are kept for urgent ones`
    : undefined;
}

export const ntfyChannel = (topic: NtfyTopic, config: Config, sign: Sign): Channel => ({
  id: NTFY,
  name: "ntfy",
  async deliver(message, stop) {
    const mayWait = !message.urgent && !message.onlyTo && message.type !== "failure";
    const reason = mayWait && (await whyKeptBack(topic, config, stop));
    if (reason) return { code: "held", reason };
    const body = JSON.stringify(publication(message, topic, config, sign));
    const signal = timeLimit(20 * SECOND, stop);
    try {
      const response = await requestNtfy(config, `${topic.server}/`, {
        method: "POST",
        headers: topic.headers,
        body,
        signal,
      });
      const id = dig(await response.json().catch(() => ({})), "id");
      return id ? undefined : { code: "failed", reason: "what answers at that address is not ntfy" };
    } catch (error) {
      return failureOf(error);
    }
  },
});
