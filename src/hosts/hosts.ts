import type { Config } from "../config/config.ts";
import { findHost, type Host, LOCAL } from "../discovery/inventory.ts";
import { proxyFor } from "../http/proxy.ts";
import { hasCluster } from "../kubernetes/api.ts";
import { Cluster } from "../kubernetes/cluster.ts";
import { isInstalled, type Output, type RunOptions, runProgram, succeeded } from "../system/program.ts";
import { SECOND } from "../text/units.ts";
import { messageOf } from "../text/words.ts";
import { connectLocal, connectThrough, DIAL } from "./docker-connection.ts";
import { Engine, LISTING_AGE } from "./engine.ts";
import { JobRuns } from "./job-runs.ts";
import { isOwnContainer } from "./own-container.ts";
import { Ssh } from "./ssh.ts";

interface HostRunOptions extends RunOptions {
  /** `read` uses sudo only where it runs everything; `change` tries it wherever it is installed. */
  privilege?: "read" | "change";
}

/** The one way to the machines of the inventory. */
export class Hosts {
  readonly ssh: Ssh;
  readonly cluster: Cluster | undefined;
  /** Hears the `NAME=value` settings of every container that is inspected. */
  onEnvironment: (settings: string[]) => void = () => {};
  /** By host and name, the start of each container that was last seen running and that no restart policy would revive. */
  readonly seenRunning = new Map<string, string>();
  readonly jobRuns = new JobRuns();
  readonly #config: Config;
  readonly #engines = new Map<string, Engine>();
  #hosts: Host[] = [];
  #runsUs = false;

  constructor(config: Config, rememberKeys = true) {
    this.#config = config;
    this.ssh = new Ssh(config, rememberKeys);
    this.cluster = hasCluster(config) ? new Cluster() : undefined;
  }

  setInventory(hosts: Host[]): void {
    this.#hosts = hosts;
  }

  find(name: string): Host | undefined {
    return findHost(this.#hosts, name);
  }

  /** The address at which a host's published ports are tried. */
  address(name: string | undefined): string | undefined {
    return !name || name === LOCAL ? this.#config.hostAddress : this.find(name)?.address;
  }

  /** `localhost` in a repo means the machine that the service runs on, which the watchdog's own is not always. */
  resolveLocalhost(hostname: string, host: string | undefined): string {
    const bare = hostname.replace(/^\[|\]$/g, "");
    const remote = host !== undefined && host !== LOCAL;
    if (
      !(bare === "localhost"
        ? remote || this.#config.inImage
        : /^(127\.0\.0\.1|::1)$/.test(bare) && this.#config.inImage)
    ) {
      return bare;
    }
    return this.address(host) ?? bare;
  }

  proxyFor = (url: URL): URL | undefined => proxyFor(url, this.#config);

  /** Why commands cannot be run on this host, if that is known without trying. */
  noShell(name: string): string | undefined {
    if (name === LOCAL) return undefined;
    if (!this.find(name)) return `"${name}" is not in a Hosts table or inventory`;
    return this.ssh.configured ? undefined : `there is no SSH key for ${name}`;
  }

  /** Whether the host `local` shares the watchdog's kernel. Behind a socket proxy, it must run the watchdog's container. */
  async engineIsHere(): Promise<boolean> {
    const { address = "/" } = this.#config.localEngine() ?? {};
    if (/^(unix:\/\/)?\//.test(address)) return true;
    this.#runsUs ||= (await this.engine(LOCAL).list(LISTING_AGE)).some(({ Id }) => isOwnContainer(Id.slice(0, 12)));
    return this.#runsUs;
  }

  noEngine(name: string): string | undefined {
    if (name !== LOCAL) return this.noShell(name);
    return this.#config.localEngine() ? undefined : "the Docker socket is not mounted";
  }

  async run(name: string, argv: readonly string[], given: HostRunOptions): Promise<Output> {
    const options = { graceful: given.privilege === "change", ...given };
    const host = name === LOCAL ? undefined : this.find(name);
    if (name === LOCAL) {
      const engine = this.#config.localEngine();
      const env = { ...this.#config.childEnv, ...(engine && { DOCKER_HOST: engine.address }) };
      return runProgram(argv, { ...options, env });
    }
    try {
      const problem = this.noShell(name);
      if (!host || problem) throw new Error(problem);
      const login = await this.ssh.login(host);
      // Ending ssh does not end the far command, so that carries its own deadline.
      const limit = login.hasTimeout ? ["timeout", String(Math.ceil(options.timeout / SECOND) + 1)] : [];
      const run = (prefix: string[]) => this.ssh.run(host, [...limit, ...prefix, ...argv], options);
      const wanted = options.privilege === "change" ? login.sudo !== "none" : options.privilege && login.sudo === "all";
      if (login.root || !wanted) return await run([]);
      const output = await run(["sudo", "-n", "--"]);
      const refused =
        output.code === 1 && /^(sudo: a password is required|Sorry, user \S+ is not allowed)/.test(output.stderr);
      return refused && login.sudo === "some" ? await run([]) : output;
    } catch (error) {
      return { code: 255, stdout: "", stderr: "", failure: messageOf(error) };
    }
  }

  /** Whether a host has a program. It throws if the host cannot be reached. */
  async has(name: string, program: string, options: Pick<RunOptions, "cwd" | "signal">): Promise<boolean> {
    if (name === LOCAL) return isInstalled(program, this.#config, options.cwd);
    // Root's folders count, since a change runs with sudo. A path may lie where only root can look.
    const script =
      'PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin:/snap/bin; command -v -- "$1" || { case $1 in */*) [ ! -x "${1%/*}" ] ;; *) false ;; esac; }';
    const output = await this.run(name, ["sh", "-c", script, "sh", program], { ...options, timeout: 15 * SECOND });
    if (output.failure) throw new Error(output.failure);
    return output.code === 0;
  }

  engine(name: string): Engine {
    const host = name === LOCAL ? undefined : this.find(name);
    const key = [name, host?.user, host?.address, host?.port].join();
    const engine =
      this.#engines.get(key) ??
      new Engine(
        () => this.#connect(name, host),
        ({ Config }) => this.onEnvironment(Config.Env ?? []),
        () => this.#config.dryRun,
      );
    this.#engines.set(key, engine);
    return engine;
  }

  /** With sudo, a login that has a rootless engine of its own would reach root's. */
  async dockerNeedsSudo(name: string): Promise<boolean> {
    const host = name === LOCAL ? undefined : this.find(name);
    const login = host && (await this.ssh.login(host));
    if (!login || login.root || login.rootless || login.sudo === "none") return false;
    if (login.engine === "podman") return true;
    return !succeeded(await this.run(name, ["docker", "version"], { timeout: 10 * SECOND }));
  }

  async #connect(name: string, host: Host | undefined) {
    const problem = this.noEngine(name);
    if (problem) throw new Error(problem);
    if (!host) return connectLocal(this.#config, this.ssh);
    const { engine } = await this.ssh.login(host);
    if (!engine) throw new Error(`neither Docker nor Podman is installed on ${name}`);
    // Without a shell in between, since sudo may allow nothing but the engine's own program.
    const argv = (await this.dockerNeedsSudo(name))
      ? ["sudo", "-n", "--", engine, "system", "dial-stdio"]
      : ["sh", "-c", DIAL];
    return connectThrough(this.ssh.command(host, argv), this.#config);
  }

  async close(): Promise<void> {
    this.cluster?.close();
    await Promise.all([...this.#engines.values()].map((engine) => engine.close()));
    await this.ssh.close();
  }
}
