import { createHash, randomBytes } from "node:crypto";
import type { Service } from "../../discovery/inventory.ts";
import { LOCAL } from "../../discovery/inventory.ts";
import type { Engine } from "../../hosts/engine.ts";
import type { Scope } from "../../plan/scope.ts";
import { Store } from "../../store/store.ts";
import { unique } from "../../text/words.ts";
import { Helpers } from "./helpers.ts";
import { Prober } from "./prober.ts";
import { settleReplacement } from "./replace.ts";
import { ReplacementJournal } from "./replacement-journal.ts";
import type { DockerHost, DockerService } from "./service.ts";

type Dependencies = Pick<DockerService, "config" | "hosts" | "secrets" | "learned"> & { store: Store; scope(): Scope };

/** Two watchdogs may share an engine, so whatever one puts there carries its ID. */
interface Installation {
  id: string;
  salt: string;
}

const newInstallation = (id = randomBytes(4).toString("hex")): Installation => ({
  id,
  salt: randomBytes(16).toString("hex"),
});

/** Chooses the ID of a watchdog that has yet to start, so that what it leaves on an engine can be found. */
export async function nameInstallation(stateDir: string, id: string): Promise<void> {
  const store = await Store.open(stateDir);
  await store.setValue("installation", newInstallation(id));
  await store.close();
}

/** What the watchdog keeps for each Docker engine. */
export class DockerHosts {
  readonly #dependencies: Dependencies;
  readonly #installation: Installation;
  readonly #journal: ReplacementJournal;
  readonly #helpers = new WeakMap<Engine, Helpers>();

  readonly #probers = new Map<Engine, Prober>();

  private constructor(dependencies: Dependencies, installation: Installation, journal: ReplacementJournal) {
    this.#dependencies = dependencies;
    this.#installation = installation;
    this.#journal = journal;
  }

  static async open(dependencies: Dependencies): Promise<DockerHosts> {
    const { store } = dependencies;
    const fresh = newInstallation();
    const installation = (await store.value<Installation>("installation")) ?? fresh;
    if (installation === fresh) await store.setValue("installation", fresh);
    return new DockerHosts(dependencies, installation, await ReplacementJournal.open(store));
  }

  hostOf(host: string): DockerHost {
    const engine = this.#dependencies.hosts.engine(host);
    const helpers = this.#helpers.get(engine) ?? new Helpers(engine, this.#installation.id);
    this.#helpers.set(engine, helpers);
    return { host, engine, helpers, journal: this.#journal };
  }

  proberOf(name: string): Prober {
    const host = this.hostOf(name);
    const prober = this.#probers.get(host.engine) ?? new Prober(host);
    this.#probers.set(host.engine, prober);
    return prober;
  }

  close = (): Promise<unknown> => Promise.all([...this.#probers.values()].map((prober) => prober.close()));

  targetOf = (service: Service): DockerService => ({
    ...this.hostOf(service.host ?? LOCAL),
    config: this.#dependencies.config,
    hosts: this.#dependencies.hosts,
    secrets: this.#dependencies.secrets,
    learned: this.#dependencies.learned,
    scope: this.#dependencies.scope(),
    service,
    targetOf: this.targetOf,
    hash: (text) => createHash("sha256").update(this.#installation.salt).update(text).digest("hex").slice(0, 24),
  });

  async recover(): Promise<string[]> {
    const unreached: string[] = [];
    for (const replacement of this.#journal.abandoned()) {
      await settleReplacement(this.hostOf(replacement.host), replacement).catch(() => unreached.push(replacement.host));
    }
    return unique(unreached);
  }
}
