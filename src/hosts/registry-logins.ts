// The logins that `docker login` has saved. An engine knows none of them: each request to it brings its own.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Secrets } from "../secrets/secrets.ts";
import { parseJsonLine } from "../system/streams.ts";
import { decode } from "../text/decode.ts";
import { dig, type Fields, fieldsOf, isFields, textOf } from "../text/shapes.ts";
import { codeOf, unique } from "../text/words.ts";

const HUB = "docker.io";
const HUB_KEY = "https://index.docker.io/v1/";

export const LOGIN_ADVICE = 'See "Private images" in docs/docker.md.';

/** In the form that an engine takes. */
export interface Login {
  serveraddress: string;
  username?: string;
  password?: string;
  identitytoken?: string;
  registrytoken?: string;
}

/** The registry in an address, or in a key of config.json. */
function hostIn(address: string): string {
  const [host = ""] = address.replace(/^https?:\/\//, "").split("/");
  return /^(index|registry-1)\.docker\.io$/.test(host) ? HUB : host;
}

/** The first part of an image's name is a registry only if it cannot be a user of Docker Hub. */
export function registryOf(image: string): string {
  const [first = "", ...rest] = image.split("/");
  return rest.length && /[.:A-Z]|^localhost$/.test(first) ? hostIn(first) : HUB;
}

function loginIn(entry: unknown, serveraddress: string): Login | undefined {
  const field = (name: string) => textOf(dig(entry, name)) || undefined;
  const pair = Buffer.from(field("auth") ?? "", "base64").toString();
  const [, username = field("username"), password = field("password")] = /^([^:]+):(.*)$/s.exec(pair) ?? [];
  const proofs = { password, identitytoken: field("identitytoken"), registrytoken: field("registrytoken") };
  return Object.values(proofs).some(Boolean) ? { serveraddress, username, ...proofs } : undefined;
}

function readSettings(path: string): { settings: Fields; problem?: string } {
  try {
    const settings = parseJsonLine(decode(readFileSync(path)).trim() || "{}");
    // The parser's own message would quote the file.
    return isFields(settings) ? { settings } : { settings: {}, problem: `${path} is not valid JSON` };
  } catch (error) {
    const code = codeOf(error);
    return { settings: {}, problem: code === "ENOENT" ? undefined : `${path} cannot be read (${code})` };
  }
}

/** Docker's config.json as it is now. Read it anew for each use, since a login may have been renewed. */
export class RegistryLogins {
  readonly path: string;
  /** Why a file that exists is of no use. */
  readonly problem: string | undefined;
  readonly #settings: Fields;

  private constructor(path: string) {
    const { settings, problem } = readSettings(path);
    this.path = path;
    this.problem = problem;
    this.#settings = settings;
  }

  /** Every password in the file is masked from here on. */
  static read(folder: string, secrets: Pick<Secrets, "add">): RegistryLogins {
    const logins = new RegistryLogins(join(folder, "config.json"));
    for (const [key, entry] of Object.entries(fieldsOf(logins.#settings.auths))) {
      const { password, identitytoken, registrytoken } = loginIn(entry, key) ?? {};
      for (const secret of [password, identitytoken, registrytoken, textOf(dig(entry, "auth"))]) secrets.add(secret);
    }
    return logins;
  }

  /** Those that the file names, with or without a login that can be used. */
  get registries(): string[] {
    const { auths, credHelpers } = this.#settings;
    return unique(Object.keys({ ...fieldsOf(auths), ...fieldsOf(credHelpers) }).map(hostIn));
  }

  #entryIn(section: "auths" | "credHelpers", registry: string): unknown {
    const entries = fieldsOf(this.#settings[section]);
    const usual = registry === HUB ? HUB_KEY : registry;
    return entries[usual] ?? Object.entries(entries).find(([key]) => hostIn(key) === registry)?.[1];
  }

  loginFor(registry: string): Login | undefined {
    return loginIn(this.#entryIn("auths", registry), registry === HUB ? HUB_KEY : registry);
  }

  /** For a registry that `loginFor` has nothing for. */
  whyNoLogin(registry: string): string {
    const helper = textOf(this.#entryIn("credHelpers", registry)) || textOf(this.#settings.credsStore);
    if (!helper) return this.problem ?? `${this.path} has no login for ${registry}`;
    return `${this.path} leaves the login for ${registry} to the credential helper "${helper}", which the watchdog cannot use`;
  }
}
