import type { TelegramBot } from "../config/chats.ts";
import type { Config } from "../config/config.ts";
import { outboundFetch } from "../http/proxy.ts";
import { timeLimit } from "../system/time-limit.ts";
import { dig, type Fields, textOf } from "../text/shapes.ts";
import { SECOND } from "../text/units.ts";
import { oneLine } from "../text/words.ts";
import { buttonsFor } from "./buttons.ts";
import type { Channel, Sign } from "./channel.ts";
import { bodyOf, defuse, incidentLinkOf, isQuiet, type Message } from "./message.ts";
import { failureOf, ServiceError } from "./service-error.ts";

export const TELEGRAM = "telegram";

/** Of Telegram's 4,096, with room for the title and the last line. */
const MAX_BODY = 3800;

export type CallTelegram = (method: string, parameters: Fields, signal?: AbortSignal) => Promise<unknown>;

/** Its calls give the method's result, or throw a `ServiceError`. */
export const telegramApi =
  ({ api }: TelegramBot, config: Config): CallTelegram =>
  async (method, parameters, stop) => {
    const patience = (Number(parameters.timeout ?? 0) + 20) * SECOND;
    const response = await outboundFetch(config)(`${api}/${method}`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(parameters),
      signal: timeLimit(patience, stop),
    });
    const answer = await response.json().catch(() => ({}));
    if (dig(answer, "ok") === true) return dig(answer, "result");
    const movedTo = dig(answer, "parameters", "migrate_to_chat_id");
    const said = movedTo ? `the chat is now ${movedTo}` : (textOf(dig(answer, "description")) ?? response.statusText);
    throw new ServiceError(
      response.status,
      said,
      Number(dig(answer, "parameters", "retry_after")) * SECOND || undefined,
    );
  };

/** A reply quotes the message that it answers, and its last line tells us which incident that was about. */
export const incidentNamedIn = (text: string): number | undefined =>
  Number(/\nIncident (\d+)$/.exec(text)?.[1]) || undefined;

function parametersFor(message: Message, config: Config, sign: Sign): Fields {
  const title = oneLine(defuse(message.title), 120);
  const body = bodyOf({ ...message, link: incidentLinkOf(message, config) }, MAX_BODY);
  const buttons = sign ? buttonsFor(body, message.buttons).map(sign) : [];
  const keys = buttons.map(({ label, token }) => ({ text: label, callback_data: token }));
  return {
    // With entities in the place of a parse mode, no character of the text needs escaping.
    text: [title, body, message.incident && `Incident ${message.incident}`].filter(Boolean).join("\n"),
    entities: [{ type: "bold", offset: 0, length: title.length }],
    link_preview_options: { is_disabled: true },
    disable_notification: isQuiet(message),
    reply_parameters: message.inReplyTo && { message_id: message.inReplyTo, allow_sending_without_reply: true },
    reply_markup: keys.length ? { inline_keyboard: [keys] } : undefined,
  };
}

export const telegramChannel = (bot: TelegramBot, config: Config, sign: Sign): Channel => ({
  id: TELEGRAM,
  name: "Telegram",
  deliver: (message, signal) =>
    telegramApi(bot, config)(
      "sendMessage",
      { chat_id: bot.chat, ...parametersFor(message, config, sign) },
      signal,
    ).then(() => undefined, failureOf),
});
