// The secret parts of URLs. The rest stays, since an address is what a diagnosis needs.
import { unescape as percentDecoded } from "node:querystring";
import { type Span, shifted, spansOf } from "./spans.ts";
import { looksRandom } from "./values.ts";

const URLS = /(?<![a-z\d+.-])([a-z][a-z\d+.-]{1,24}):\/\/([^\s"'<>`\\]{1,2000})/gi;

/** Apprise's and Shoutrrr's schemes, in which tokens stand in the place of the user, the host or the path. */
const NOTIFIERS =
  /^(discord|guilded|slack|tgram|telegram|pover|pushover|pbul|pushbullet|gotify|ntfy|matrix|mmost|mattermost|rocket|rocketchat|msteams|teams|workflow|gchat|googlechat|zulip|ifttt|join|bark|hassio|apprise|twilio|sendgrid|mailgun|opsgenie|pagerduty|pushed|prowl|signal|line|wxteams|mastodon|notifiarr|lunasea|generic|ses|sns)s?$/i;

/** What stands before the secret in the address of a webhook, a ping or a push. */
const HOOKS =
  /^(?:hooks\.slack\.com\/\w+|hc-ping\.com|ntfy\.sh)\/|\/(?:web-?hooks?(?:b2|-test)?|hooks|ping|push|heartbeat|with\/key|passthrough|notify)\//i;
const ALWAYS_SECRET = /^hooks\.slack\.com\/|^(\w+\.)?discord(app)?\.com\/api\//;

const isGiven = (value: string) => !/^(\$|\{|%[s(]|\ufffc|\*+$|\[secret\]$)/.test(value);

/** The parts of a URL's path or query that a generator made. */
export const randomParts = (text: string): Span[] =>
  spansOf(text, /([\w.~%+-]+)/dg, (part) => looksRandom(part) && !/^[a-z\d.-]+\.[a-z]{2,}$/.test(part));

function inLogin(scheme: string, rest: string): Span[] {
  // A password may hold an @, and one that a generator made may hold a slash.
  const login = (/^([^/]*)@/.exec(rest) ?? /^([^/:]*:(?!\d+[/?])[^@]*)@[\w.-]+([:/]|$)/.exec(rest))?.[1];
  if (!login) return [];
  const colon = login.indexOf(":");
  const user = colon < 0 ? login : login.slice(0, colon);
  const isToken = NOTIFIERS.test(scheme) ? colon < 0 || looksRandom(user) : /^http/.test(scheme) && user.length >= 16;
  const spans: Span[] = isToken && isGiven(user) ? [[0, user.length]] : [];
  return colon >= 0 && isGiven(login.slice(colon + 1)) ? [...spans, [colon + 1, login.length]] : spans;
}

function inPath(scheme: string, rest: string): Span[] {
  if (NOTIFIERS.test(scheme)) return randomParts(rest);
  const hook = HOOKS.exec(rest);
  if (!hook) return [];
  const start = hook.index + hook[0].length;
  const path = /^[\w./@~%+-]*[\w-]/.exec(rest.slice(start))?.[0] ?? "";
  return ALWAYS_SECRET.test(rest) || looksRandom(path) ? [[start, start + path.length]] : [];
}

export const secretsInUrls = (text: string): Span[] =>
  [...text.matchAll(URLS)].flatMap(({ 1: scheme = "", 2: rest = "", index }) =>
    shifted([...inLogin(scheme, rest), ...inPath(scheme, rest)], index + scheme.length + 3),
  );

/** What stands between the separators of a URL, as written and decoded, the longest first. */
export function partsOfUrl(url: string): string[] {
  const parts = url.replace(/^\w+:\/\//, "").split(/[/:@?&=,#\s]+/);
  const forms = parts.flatMap((part) => [part, percentDecoded(part), part.replace(/^\W+|\W+$/g, "")]);
  return [...new Set(forms)].filter((part) => part.length >= 6).sort((a, b) => b.length - a.length);
}
