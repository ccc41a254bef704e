import { unique } from "../text/words.ts";
import { announcedSecrets } from "./announcements.ts";
import { secretArguments } from "./commands.ts";
import { generatedWords } from "./entropy.ts";
import { certaintyOf } from "./names.ts";
import { secretSettings } from "./settings.ts";
import { MASK, merged, type Span, spansOf } from "./spans.ts";
import { tokensIn } from "./tokens.ts";
import { randomParts, secretsInUrls } from "./urls.ts";
import { isHarmless, looksRandom } from "./values.ts";
import { kubernetesSecrets } from "./yaml.ts";

// Masking these wherever they stand would garble every message. Beside their name they are masked all the same.
const TOO_COMMON =
  /^(true|false|enabled|disabled|password|postgres|secret|changeme|example|default|required|\d{1,7})$/i;
const SHORTEST = 6;

/** Probes say the same few things all day. Looking for secrets in those anew would be a tenth of their cost. */
const REMEMBERED = { texts: 500, length: 120 };

/** The name of a URL that anyone who knows it can use. */
const SECRET_URL_NAME = /hook|ping|push|heartbeat|notif|ntfy|apprise|healthcheck|dsn/i;

const FINDERS = [secretSettings, kubernetesSecrets, secretArguments, secretsInUrls, announcedSecrets, tokensIn];
const byStructure = (text: string): Span[] => FINDERS.flatMap((find) => find(text));

function isSecretSetting(name: string, value: string): boolean {
  if (name.startsWith("BROWSER_CRED_")) return true;
  const certainty = certaintyOf(name);
  return !isHarmless(value) && (certainty === "certain" || (certainty === "possible" && looksRandom(value)));
}

/** The one place where secrets are masked: by value where they are known, and by structure where they are not. */
export class Secrets {
  readonly #values = new Set<string>();
  /** Short texts in which no secret was found by structure. */
  readonly #plain = new Set<string>();
  #names = "";
  #pattern: RegExp | undefined;

  add(value: string | undefined): void {
    if (!value || value.length < SHORTEST || TOO_COMMON.test(value) || this.#values.has(value)) return;
    const bytes = Buffer.from(value);
    const forms = [
      value,
      JSON.stringify(value).slice(1, -1),
      encodeURIComponent(bytes.toString()),
      bytes.toString("hex"),
    ];
    for (const form of [...forms, bytes.toString("base64").replace(/=+$/, "")]) this.#values.add(form);
    this.#pattern = undefined;
  }

  /** Keeps the values whose names look secret, and the secrets inside the others. */
  learn(settings: Iterable<readonly [string, string | undefined]>): void {
    for (const [name, value = ""] of settings) {
      const parts = value.length > SHORTEST ? merged(byStructure(value)).map((span) => value.slice(...span)) : [];
      if (isSecretSetting(name, value)) parts.push(value, value.replace(/^(Bearer|Basic|Token) /i, ""));
      const path = SECRET_URL_NAME.test(name) && /^https?:\/\/[^/]+(\/.*)/.exec(value)?.[1];
      if (path) parts.push(...randomParts(path).map((span) => path.slice(...span)));
      for (const part of parts) if (!/\$\{|\{\{|\ufffc/.test(part)) this.add(part);
    }
  }

  /** A service whose password is part of its own name or address must still be called by it. */
  setPublicNames(names: Iterable<string>): void {
    this.#names = unique(names).join("\n");
    this.#pattern = undefined;
  }

  #known(): RegExp {
    if (!this.#pattern) {
      const values = unique(this.#values)
        .filter((value) => !this.#names.includes(value))
        .sort((a, b) => b.length - a.length)
        .map((value) => value.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"));
      this.#pattern = new RegExp(`(${values.join("|") || "(?!)"})`, "dg");
    }
    return this.#pattern;
  }

  #spansIn(text: string): Span[] {
    const found = [...byStructure(text), ...generatedWords(text)].filter(([start]) => !text.startsWith(MASK, start));
    return merged([...spansOf(text, this.#known()), ...found]);
  }

  /** The parts of a text that would be masked. */
  valuesIn = (text: string): string[] => this.#spansIn(text).map((span) => text.slice(...span));

  holdsOne = (text: string): boolean => text.search(this.#known()) >= 0;

  /** Only the values that are known. It is cheap, and safe on text that holds tokens of our own. */
  maskKnown = (text: string): string => text.replace(this.#known(), MASK);

  mask = (text: string): string => {
    if (this.#plain.has(text) && !this.holdsOne(text)) return text;
    let masked = "";
    let at = 0;
    for (const [start, end] of this.#spansIn(text)) {
      masked += text.slice(at, start) + MASK;
      at = end;
    }
    if (!at) this.#rememberPlain(text);
    return masked + text.slice(at);
  };

  #rememberPlain(text: string): void {
    if (text.length > REMEMBERED.length) return;
    if (this.#plain.size >= REMEMBERED.texts) this.#plain.clear();
    // A part of a string would keep the whole in memory.
    this.#plain.add(Buffer.from(text).toString());
  }
}
