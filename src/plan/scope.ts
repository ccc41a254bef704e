import { hostname, networkInterfaces } from "node:os";
import { posix } from "node:path";
import type { Config } from "../config/config.ts";
import { LOCAL, type Service } from "../discovery/inventory.ts";
import { isOwnContainer } from "../hosts/own-container.ts";
import { isInside } from "../repos/files.ts";
import { certaintyOf } from "../secrets/names.ts";
import { hostnameIn } from "../text/addresses.ts";
import { unique } from "../text/words.ts";
import { findService, type Plan } from "./plan.ts";
import { whyNeverSent } from "./requests.ts";

const LOOPBACK = /^(localhost|127\.\d+\.\d+\.\d+|0\.0\.0\.0|::1?|::ffff:.*)$/;
const DOCKER_PORTS = [2375, 2376];

const SECRET_FILES = [
  /(^|\/)\.(ssh|gnupg|aws|kube|docker|netrc|pgpass|my\.cnf|git-credentials|npmrc|vault[-_]?pass\w*|\w+_history)(\/|$)/,
  /(^|\/)(id_(rsa|dsa|ecdsa|ed25519)\w*|ssh_host_\w+_key|g?shadow-?|acme\.json|kubeconfig|k3s\.yaml|admin\.conf|privkey\d*\.pem|rclone\.conf|config\.v2\.json|userlist\.txt|\.?(smb)?credentials)$/,
  /(^|\/)(\.env(\.(?!example|sample|template|dist)[\w-]+)?|[\w.-]+\.(env|key|p12|pfx|jks|kdbx|tfstate)|[\w.-]*key[\w.-]*\.pem)$/,
  /(^|\/)\.?secrets?(\/|$|\.(ya?ml|json|txt)$)|^\/etc\/(ssl\/private|wireguard)(\/|$)/,
  /(^|\/)(?!passwd$)([\w.-]*[_.-])?(password|passwd|secret|token|(api|secret|private)[_-]?key)(\.txt)?$|(^|\/)\.htpasswd$/i,
  /^\/proc\/(.*\/)?(environ|mem|kcore|root|cwd|fd|map_files)(\/|$)|^\/dev\/(?!null$)/,
];

export interface AddressRefusal {
  code: "own_api" | "docker_api" | "unknown_host" | "bad_url" | "never";
  reason: string;
}

const OWN_API: AddressRefusal = { code: "own_api", reason: "that is the watchdog's own API" };

/** Gives the scope of whatever plan is current. Making one takes a while, so it is kept until the plan changes. */
export function currentScope(plan: () => Plan, config: Config): (tier?: number) => Scope {
  const scopes = new Map<number, Scope>();
  return (tier = 0) => {
    const known = scopes.get(tier);
    const scope = known?.plan === plan() ? known : new Scope(plan(), config, tier);
    scopes.set(tier, scope);
    return scope;
  };
}

/** What the repos put within reach, and what is the watchdog's own and so never is. */
export class Scope {
  readonly plan: Plan;
  readonly config: Config;
  /** For each name or address, the services that are reached there. */
  readonly #addresses = new Map<string, Set<string>>();

  /** The tier whose own deny list applies too, or 0 for none. */
  readonly tier: number;

  constructor(plan: Plan, config: Config, tier = 0) {
    this.tier = tier;
    this.plan = plan;
    this.config = config;
    const add = (target: unknown, service?: string) => {
      const name = typeof target === "string" ? hostnameIn(target) : undefined;
      const services = this.#addresses.get(name ?? "") ?? new Set();
      if (name) this.#addresses.set(name, service ? services.add(service) : services);
    };
    for (const host of plan.hosts)
      for (const name of [host.name, host.address.includes(":") ? `[${host.address}]` : host.address]) add(name);
    for (const { routes, name, host } of plan.services.values()) {
      for (const { url } of routes) add(url, name);
      if (host === LOCAL) for (const alias of [config.hostAddress, "localhost", "127.0.0.1"]) add(alias);
    }
    for (const { kind, spec, service } of plan.probes) {
      for (const value of [spec[kind], spec.resolver])
        add(/^(http|dns)$/.test(kind) && typeof value === "string" ? value : Object(value).hostname, service);
    }
  }

  service = (name: string): Service | undefined => findService(this.plan.services, name);

  /** The service that a container's name belongs to, `project-web-1` included. */
  serviceOfContainer(name: string): Service | undefined {
    const plain = name
      .replace(/^\//, "")
      .replace(/[-_]\d+$/, "")
      .replaceAll("_", "-");
    return [...this.plan.services.values()].find(({ container, compose }) =>
      container
        ? container === name.replace(/^\//, "")
        : compose && /[-_]\d+$/.test(name) && `${compose.project}-${compose.key}`.replaceAll("_", "-") === plain,
    );
  }

  isOwnContainer = isOwnContainer;

  /** Why `address` is out of bounds, if it is. Seen from another machine, loopback is that machine. */
  refusesAddress(address: string, port: number | undefined, from = LOCAL): AddressRefusal | undefined {
    const name = hostnameIn(address.includes(":") && !address.startsWith("[") ? `[${address}]` : address) ?? address;
    const own = [
      hostname(),
      "claude-ops",
      "watchdog",
      this.config.hostAddress,
      ...Object.values(networkInterfaces()).flatMap((list) => list?.map((entry) => entry.address) ?? []),
    ];
    const here = LOOPBACK.test(name) ? from === LOCAL : own.includes(name);
    const publicUrl = this.config.publicUrl ? new URL(this.config.publicUrl) : undefined;
    const atPublicUrl =
      publicUrl?.hostname === name &&
      port === Number(publicUrl.port || (publicUrl.protocol === "https:" ? 443 : 80)) &&
      publicUrl.pathname === "/";
    if ((here && port === this.config.dashboardPort) || atPublicUrl) return OWN_API;
    if (port && DOCKER_PORTS.includes(port))
      return { code: "docker_api", reason: "that is a Docker engine's API; use the docker tools" };
    if (this.#addresses.has(name) || (from !== LOCAL && this.#isNearby(name))) return undefined;
    return { code: "unknown_host", reason: `${name} is not a host of the inventory or an allowed origin` };
  }

  /** On a host or in a container: itself, or a declared service by the name that Docker's network gives it. */
  #isNearby(name: string): boolean {
    if (/^(localhost|127\.0\.0\.1|::1)$/.test(name)) return true;
    const services = name.includes(".") ? [] : [...this.plan.services.values()];
    return services.some(({ container, compose }) => name === container || name === compose?.key);
  }

  refusesUrl(text: string, from = LOCAL): AddressRefusal | undefined {
    // Programs disagree on where the host is in a URL that has these, and we must agree with the one that gets it.
    if (!URL.canParse(text) || /[\\\s]|^[^/]*\/\/[^/?#]*[@{%]/.test(text))
      return { code: "bad_url", reason: `"${text}" is not a plain URL` };
    const url = new URL(text);
    if (!/^https?:$/.test(url.protocol)) return { code: "bad_url", reason: "only http and https URLs can be reached" };
    const never = whyNeverSent(url);
    if (never) return { code: "never", reason: never };
    if (this.config.publicUrl && `${url.href}/`.startsWith(`${this.config.publicUrl}/`)) return OWN_API;
    const refusal = this.refusesAddress(url.hostname, Number(url.port || (url.protocol === "https:" ? 443 : 80)), from);
    return refusal?.code === "unknown_host" && this.config.allowedOrigins.includes(url.origin) ? undefined : refusal;
  }

  /** A lookup tells the name's owner what was asked, so a long name must lie in a domain of the inventory. */
  refusesLookup(name: string): string | undefined {
    const bare = name.toLowerCase().replace(/\.$/, "");
    const domain = bare.split(".").slice(-2).join(".");
    const known = [...this.#addresses.keys()].some(
      (address) => address === bare || address.endsWith(`.${domain}`) || address === domain,
    );
    return known || /^(www\.)?[\w-]{1,30}(\.[a-z]+)?$|^[\d.]+$/.test(bare)
      ? undefined
      : `${name} is not in a domain of the inventory`;
  }

  /** The HTTP probes that go to an origin. */
  probesAt(origin: string): Plan["probes"] {
    return this.plan.probes.filter(({ spec }) => typeof spec.http === "string" && new URL(spec.http).origin === origin);
  }

  /** The services that answer at a URL. */
  servicesAt(text: string): string[] {
    const { origin, hostname: name } = new URL(text);
    const urls = this.probesAt(origin);
    const named = [...(this.#addresses.get(name) ?? [])];
    if (urls.length) return unique(urls.map(({ service }) => service));
    return named.length === 1 ? named : [];
  }

  isOwnState = (path: string): boolean =>
    ["/state", this.config.stateDir].some((folder) => isInside(folder, posix.normalize(path)));
  isInRepos = (path: string): boolean =>
    ["/repos", this.config.reposDir, ...this.plan.repos.map((repo) => repo.path)].some((folder) =>
      isInside(folder, posix.normalize(path)),
    );

  /** Compose's `secrets:` names it, or a variable such as `DB_PASSWORD_FILE`. A checkout may lie anywhere on its host. */
  #isDeclaredSecret(path: string): boolean {
    const { secretFiles, settings } = this.plan;
    return (
      secretFiles.some((file) => path === file || path.endsWith(`/${file}`)) ||
      settings.some(
        ([name, value]) => value === path && /_FILE$/.test(name) && certaintyOf(name.slice(0, -5)) === "certain",
      )
    );
  }

  /** Why a file's content must not be read, if so. */
  refusesFile(path: string): string | undefined {
    const normal = posix.normalize(path).replace(/(.)\/$/, "$1");
    if (this.isOwnState(normal) || /(^|\/)(admin-token|claude-ops\.db[\w-]*|cooldown\.json)$/.test(normal))
      return `${path} is the watchdog's own state`;
    const isKubeconfig = this.config.childEnv.KUBECONFIG?.split(":").includes(normal);
    return isKubeconfig ||
      this.#isDeclaredSecret(normal) ||
      SECRET_FILES.some((pattern) => pattern.test(normal) || pattern.test(path))
      ? `${path} holds keys or secrets`
      : undefined;
  }
}
