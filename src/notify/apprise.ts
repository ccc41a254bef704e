import type { Config } from "../config/config.ts";
import { MASK } from "../secrets/spans.ts";
import { partsOfUrl } from "../secrets/urls.ts";
import { runProgram, succeeded } from "../system/program.ts";
import { SECOND } from "../text/units.ts";
import { clip, oneLine } from "../text/words.ts";
import type { DeliveryFailure } from "./channel.ts";
import { bodyOf, defuse, type Message } from "./message.ts";

/** The characters that a service takes, where that is fewer than most. Many count the title among them. */
const LIMITS: [RegExp, number][] = [
  [/^dapnet$/, 80],
  [/^(twilio|sns|nexmo|vonage|msg91|msgbird|sinch|clicksend|d7sms|bulksms|kavenegar|plivo|voipms|pushed)$/, 160],
  [/^(twitter|x|tweet|kumulos|strmlabs)$/, 240],
  [/^((mastodon|toot)s?|pover|notifico)$/, 500],
  [/^((rocket|matrix|lametric|enigma2|smseagle)s?|msteams|workflows?|fcm|wxteams|ryver|twist|join|push)$/, 1000],
];
const DEFAULT_LIMIT = 1900;

/** All of a URL that is safe to show. */
export const schemeOf = (url: string): string => /^([a-z0-9]+):\/\//i.exec(url)?.[1]?.toLowerCase() ?? "malformed";

export const limitOf = (url: string): number =>
  LIMITS.find(([scheme]) => scheme.test(schemeOf(url)))?.[1] ?? DEFAULT_LIMIT;

/** Delivers to one URL, and says why not if it could not. */
export type Deliver = (url: string, message: Message, signal?: AbortSignal) => Promise<DeliveryFailure | undefined>;

/** Apprise has one exit status for every failure. Most of its services print the HTTP status that they got. */
const REJECTED = /\b(error|status)=(400|413|414|415|422)\b/;

/** It also quotes a token that it does not like, and any part of a URL may be one. */
const withoutPartsOf = (url: string, text: string) =>
  partsOfUrl(url).reduce((rest, part) => rest.replaceAll(part, MASK), text);

export const apprise =
  ({ childEnv, proxyEnv }: Pick<Config, "childEnv" | "proxyEnv">): Deliver =>
  async (url, message, signal) => {
    const limit = limitOf(url);
    const title = clip(defuse(oneLine(message.title)), Math.min(100, limit / 2));
    const output = await runProgram(
      ["apprise", "-v", `--title=${title}`, "--input-format=text", `--notification-type=${message.type}`],
      {
        // In the environment, since arguments show in `ps`.
        env: { ...childEnv, ...proxyEnv, APPRISE_URLS: url, PYTHONUTF8: "1" },
        input: bodyOf(message, limit - title.length - 2) || title,
        timeout: 30 * SECOND,
        signal,
      },
    );
    if (succeeded(output)) return undefined;
    // Apprise prints a URL that it cannot parse, secret and all.
    const said = /(?:WARNING|ERROR) - (.*)/.exec(output.stdout + output.stderr)?.[1]?.replace(/\S+:\/\/.*/, "…");
    const reason = output.failure ?? oneLine(withoutPartsOf(url, said ?? "Apprise could not deliver it"), 200);
    return { code: REJECTED.test(output.stdout + output.stderr) ? "rejected" : "failed", reason };
  };
