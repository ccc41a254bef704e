import { randomBytes } from "node:crypto";
import type { Scope } from "../plan/scope.ts";
import type { Secrets } from "../secrets/secrets.ts";
import { HOUR } from "../text/units.ts";
import { listOf } from "../text/words.ts";

const PLACEHOLDER = /\{\{(key:[\da-f]+|BROWSER_CRED_\w+)\}\}/g;
const CREDENTIAL = /^BROWSER_CRED_(\w+?)_(USER|PASS|TOKEN|API_KEY)$/;
const IN_JSON = /("[\w-]*(?:key|token|secret)"\s*:\s*")([^"\\\s]{8,4000})"/gi;
const KEY_SHAPED = /(?<![\w/:.+-])[\w+][\w+/=.-]{14,4000}[\w=]/g;

const plain = (name: string) => name.toUpperCase().replace(/[^A-Z\d]/g, "");

export const holdsPlaceholder = (text: string): boolean => text.search(PLACEHOLDER) >= 0;

/** Lets a model pass a password or a key to the one place that it belongs, without ever seeing it. */
export class Vault {
  readonly #secrets: Secrets;
  readonly #keys = new Map<string, { value: string; origin: string; at: number }>();

  constructor(secrets: Secrets) {
    this.#secrets = secrets;
  }

  #handle(value: string, origin: string): string {
    for (const [name, { at }] of this.#keys) if (Date.now() - at > 13 * HOUR) this.#keys.delete(name);
    const known = [...this.#keys].find(([, key]) => key.value === value)?.[0];
    // One of the operator's own secrets, echoed by a page, gets no handle that could carry it elsewhere.
    if (!known && this.#secrets.holdsOne(value)) return value;
    const name = known ?? `key:${randomBytes(4).toString("hex")}`;
    if (!known) this.#keys.set(name, { value, origin, at: Date.now() });
    this.#secrets.add(value);
    return `{{${name}}}`;
  }

  /** Puts a handle in the place of each key in a reply. On a page, anything that looks like one counts. */
  hide(text: string, origin: string, isPage: boolean): string {
    const named = text.replace(IN_JSON, (_, name, value) => `${name}${this.#handle(value, origin)}"`);
    const isKey = (word: string) =>
      /^[^.]*\d/.test(word) &&
      /^[^.]*[a-z]/i.test(word) &&
      word.split(/[-_./]/).some((part) => part.length >= 8 && /\d/.test(part));
    return isPage || !/\s/.test(text.trim())
      ? named.replace(KEY_SHAPED, (word) => (isKey(word) ? this.#handle(word, origin) : word))
      : named;
  }

  /** The names of the credentials that belong to an origin. */
  credentialsAt(origin: string, scope: Scope): string[] {
    const probed = scope.probesAt(origin);
    const label = new URL(origin).hostname.split(".")[0] ?? "";
    const declared = new Set(
      scope.plan.probes.filter(({ kind }) => kind === "http").map(({ service }) => plain(service)),
    );
    // A provider's site is no service of ours, and goes by its host name.
    const byHost = scope.config.allowedOrigins.includes(origin)
      ? [label, new URL(origin).hostname.split(".").at(-2) ?? ""].map(plain).filter((name) => !declared.has(name))
      : [];
    const owners = [...probed.map(({ service }) => plain(service)), ...byHost];
    return Object.keys(scope.config.variables).filter((name) =>
      owners.includes(plain(CREDENTIAL.exec(name)?.[1] ?? "\0") || "\0"),
    );
  }

  /** Fills in the placeholders of a text that is about to go to `origin`, and throws if one does not belong there. */
  reveal(text: string, origin: string, scope: Scope, ownServices: string[], encode = (value: string) => value): string {
    return text.replace(PLACEHOLDER, (_, name: string) => {
      if (name.startsWith("BROWSER_CRED_")) {
        const here = this.credentialsAt(origin, scope);
        if (!here.includes(name))
          throw new Error(`${name} is not a credential of ${origin}, which has ${listOf(here) || "none"}`);
        return encode(scope.config.variables[name] ?? "");
      }
      const key = this.#keys.get(name);
      if (!key) throw new Error(`there is no {{${name}}}; read the key again`);
      const needed = scope.probesAt(origin).some(({ service }) => ownServices.includes(service));
      if (key.origin !== origin && !needed)
        throw new Error("a key goes only back to where it came from, or to the service that this session is about");
      return encode(key.value);
    });
  }
}
