// The real watchdog on a virtual clock. Only its ways to the outside are scripted: probes, programs, model, Apprise.

import { cpSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { ModelError } from "../../src/agent/api-errors.ts";
import { loadConfig } from "../../src/config/config.ts";
import { Watchdog } from "../../src/daemon/watchdog.ts";
import { blankService } from "../../src/discovery/inventory.ts";
import { Hosts } from "../../src/hosts/hosts.ts";
import { ProbeMaker } from "../../src/plan/probe-maker.ts";
import { probeRunner } from "../../src/probes/run.ts";
import { mergeMcpServers } from "../../src/repos/mcp-config.ts";
import { Secrets } from "../../src/secrets/secrets.ts";
import { Clock } from "../../src/system/clock.ts";
import { MINUTE, SECOND } from "../../src/text/units.ts";
import { report, turns } from "./claude.js";
import { RecordingHost, RecordingRuntime } from "./recording-runtime.js";

// The virtual clock does not wait for the disk, so a prompt that is read in the background would come at any time.
vi.mock("../../src/repos/files.ts", async (original) => ({
  ...(await original()),
  readText: async (path) => readFileSync(path, "utf8"),
}));

vi.mock("../../src/plan/repo-changes.ts", () => ({
  RepoChanges: class {
    since = async () => false;
  },
}));

export const fails = (message = "answered 500", cause = undefined) => ({ status: "fail", message, cause });

/** Takes virtual time, unless the signal ends it. */
export const takes = (time, signal) =>
  new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, time);
    signal?.addEventListener("abort", () => reject(clearTimeout(timer) ?? new Error("aborted")));
  });

const PASSES = { status: "pass", message: "200 OK" };
const FAKED = ["Date", "performance", "setTimeout", "clearTimeout", "setInterval", "clearInterval"];

export class World {
  /** What each probe gives, by its key. */
  results = {};
  /** What each program does when it is run. It may give an output, or a promise of one. */
  programs = {};
  ran = [];
  /** With no script, there is no API key. */
  script;
  requests = [];
  responses = [];
  sent = [];
  errors = [];
  actions = [];
  windows = [];
  env = {};
  /** By service, for those that have one. */
  runtimes = {};
  host = new RecordingHost();
  #root = mkdtempSync(join(tmpdir(), "world-"));
  #folder = join(this.#root, "state");
  /** The watchdog has died, and whatever it still does reaches nobody. */
  #isDead = false;
  #slept = 0;

  /**
   * Each service is `name: { probes: ["http"], ...service }`. A probe's key is `name` for the first, else `name kind`.
   * `setUp` may change the world before the watchdog first sees it.
   */
  static async start(services, setUp = () => {}) {
    vi.useFakeTimers({ toFake: FAKED, now: Date.parse("2026-03-27T12:00:00Z") });
    const world = new World(services);
    onTestFinished(() => world.end());
    setUp(world);
    await world.#open();
    await world.pass(MINUTE);
    return world;
  }

  constructor(services) {
    const source = { file: "infra/compose.yml" };
    this.services = new Map(
      Object.entries(services).map(([name, given]) => [name, { ...blankService(name, "infra", source), ...given }]),
    );
    this.probes = [...this.services.values()].flatMap(({ name, host, probes = ["http"], peer, proxy }, n) =>
      probes.map((kind, i) => ({
        ...{ id: i ? `${name} ${kind}` : name, service: name, kind, host, source, spec: {}, fields: {} },
        target: { inside: "http:80/", docker: "local" }[kind] ?? `http://${name}.test`,
        every: 30 * SECOND,
        timeout: 10 * SECOND,
        routed: Boolean(proxy) && kind === "http",
        proxy: kind === "http" ? proxy : undefined,
        peer: peer ?? `10.0.0.${n}:80`,
      })),
    );
  }

  async #open() {
    const config = loadConfig(
      {},
      {
        CLAUDEOPS_STATE_DIR: this.#folder,
        CLAUDEOPS_RESULTS_DIR: this.#folder,
        CLAUDEOPS_APPRISE_URLS: "json://phone",
        ...this.env,
      },
    );
    const log = { debug() {}, info() {}, warn() {}, error: (line) => this.errors.push(line) };
    const hosts = Object.assign(new Hosts(config), {
      noEngine: () => "there is no engine",
      has: async () => true,
      run: this.#runProgram,
    });
    this.#isDead = false;
    this.watchdog = await Watchdog.open(
      { config, secrets: new Secrets(), log },
      {
        clock: new Clock(() => performance.now() + this.#slept),
        hosts,
        survey: async () => this.#plan(config),
        runProbe: this.#runProbe,
        deliver: async (_, message) => void (this.#isDead || this.sent.push({ at: this.now, ...message })),
        claude: {
          models: { resolve: async (name) => name },
          refusal: () => (this.script ? undefined : "ANTHROPIC_API_KEY is not set"),
          send: this.#answer,
        },
      },
    );
    this.parts = this.watchdog.parts;
    this.#plugInRuntimes();
    // The daily review would take a turn of the script, at a time that no test is about.
    this.parts.review.isDue = async () => false;
    this.parts.incidents.on("respond", ({ incident }) =>
      this.responses.push({ at: this.now, service: incident.service }),
    );
    void this.watchdog.start();
  }

  #plugInRuntimes() {
    const of = (name) => (this.services.has(name) && !this.#isDead ? this.runtimes[name] : undefined);
    const { runtimes } = this.parts;
    const require = runtimes.require.bind(runtimes);
    Object.assign(runtimes, {
      of,
      require: (service) => of(service.name) ?? require(service),
      allows: ({ name }) => Boolean(of(name)),
      keptOn: () => this.host,
      hostsWithRepairs: () => (Object.keys(this.runtimes).length ? ["local"] : []),
      checkPermissions: async () => {},
    });
  }

  #plan = (config) => ({
    ...{
      repos: [],
      hosts: [],
      reads: [],
      repairRules: [],
      disposable: [],
      appFiles: [],
      briefLocks: [],
      installers: [{ image: "*", paths: ["*/install.php"], titles: [] }],
      pullRequestPaths: {},
      runbooks: [],
      warnings: [],
      settings: [],
      ...{ secretFiles: [], secretValues: [], unread: [], unclaimed: [], filesRead: [], apps: [] },
    },
    services: new Map(this.services),
    probes: [...this.probes],
    actions: this.actions,
    windows: this.windows,
    mcpServers: mergeMcpServers([]),
    maker: new ProbeMaker(config),
  });

  /** A `log` probe is the real one, on what the service's runtime has said. */
  #readLog = probeRunner({
    service: (name) => this.services.get(name),
    mask: (text) => text,
    logLines: (name, since) => this.runtimes[name].rawLogLines(since, 1000),
    changedAt: (name) => this.parts.states.changedAt(name),
  });

  #runProbe = async (probe) => {
    const { id, peer, kind } = probe;
    if (kind === "log") return this.#readLog(probe);
    const given = this.results[id];
    return { peer, ...((typeof given === "function" ? await given() : given) ?? PASSES) };
  };

  #runProgram = async (_host, [program], { signal }) => {
    this.ran.push(program);
    return { code: 0, stdout: "", stderr: "", ...(await this.programs[program]?.(signal)) };
  };

  #answer = async ({ model, messages, tools }, signal) => {
    const last = messages.at(-1).content;
    const request = {
      line: model,
      body: { tools },
      brief: messages[0].content[0].text,
      turn: messages.filter(({ role }) => role === "assistant").length,
      results: last.flatMap(({ content }) => content ?? []),
      signal,
    };
    this.requests.push(request);
    const answer = await (typeof this.script === "function" ? this.script : turns(this.script))(request);
    if (answer.status) throw new ModelError("unreachable", `the Claude API cannot be reached (${answer.status})`);
    const content = [answer ?? report("healthy")].flat().map((use, i) => ({ type: "tool_use", id: `use${i}`, ...use }));
    const usage = { input: 100, output: 10, cached: 0, cost: 0.001, estimated: false };
    return { message: { content, stop_reason: "tool_use" }, usage };
  };

  /** Declares the action `restart-SERVICE`. By default it fixes the service. */
  action(service, { auto = false, does = () => this.set(service, undefined) } = {}) {
    const name = `restart-${service}`;
    this.actions.push({
      name,
      service,
      repo: "infra",
      tier: 2,
      run: [name],
      auto,
      timeout: MINUTE,
      source: { file: "p.md" },
    });
    this.programs[name] = does;
  }

  set(keys, result) {
    for (const key of [keys].flat()) this.results[key] = result;
  }

  undeclare(name) {
    this.services.delete(name);
    this.probes = this.probes.filter(({ service }) => service !== name);
  }

  /** Lets time pass until the work is done. */
  async finish(work) {
    let isDone = false;
    const done = work.finally(() => {
      isDone = true;
    });
    done.catch(() => {});
    while (!isDone) await this.pass(100);
    return done;
  }

  /** Makes the calls as one session of that tier would, and gives what each returned. */
  async act(tier, ...calls) {
    const caller = { actor: "request", by: `Tier ${tier}`, tier, services: [], incidents: [], usage: new Map() };
    const texts = [];
    for (const { name, input } of calls)
      texts.push((await this.finish(this.parts.calls.call({ tool: name, input }, caller))).text);
    return texts;
  }

  /** Starts one change that rolls back all of these services, a step for each. */
  async begin(services) {
    const { changeRunner, histories } = this.parts;
    const proposals = await Promise.all(
      services.map((name) => this.runtimes[name].settings.planRollback(histories.of(name))),
    );
    const steps = proposals.map(({ step }, i) => ({ service: services[i], data: step }));
    const plan = {
      kind: "rollback",
      summary: "roll back",
      services,
      steps,
      touches: proposals.flatMap(({ touches }) => touches),
      keeps: 0,
    };
    const draft = { plan, call: { tool: "rollback" }, actor: "request", by: "a test", incidents: [] };
    const release = await changeRunner.hold(services);
    void changeRunner.make(draft, undefined, { signal: new AbortController().signal }).finally(release);
  }

  /** Keeps a session running meanwhile, so that the incidents which open then share the next one. */
  async whileBusy(work) {
    const { script } = this;
    let answer;
    this.script = () =>
      new Promise((resolve) => {
        answer = resolve;
      });
    this.parts.requests.start("Take your time.", 1, "manual");
    await work();
    this.script = script;
    answer(report("healthy"));
  }

  message = (title) => this.sent.find((message) => title.test(message.title));

  /** Taps a button of the first message with this title, and gives the receipt. */
  async tap(title, verb) {
    const button = this.message(title).buttons.find((one) => one.verb === verb);
    const { receipt, reply } = await this.parts.taps.take(this.parts.signer.sign(button).token);
    await this.finish(Promise.resolve(reply));
    return receipt;
  }

  /** Oldest first. */
  changes = async () => (await this.parts.changes.list({ limit: 1000, offset: 0 })).reverse();

  /** Gets past a long time quickly: the machine sleeps, and then a cycle runs. */
  async skip(time) {
    this.#slept += time;
    this.jumpTo(this.now + time);
    await this.finish(this.parts.cycle.run("a cycle"));
  }

  pass = (time) => vi.advanceTimersByTimeAsync(time);
  /** Moves the wall clock alone. */
  jumpTo = (time) => vi.setSystemTime(time);
  health = (name) => this.parts.states.health(name, this.now).state;
  /** Oldest first. */
  incidents = async () => (await this.parts.incidents.list({ limit: 1000, offset: 0 })).reverse();
  acknowledge = (name) => this.parts.incidents.acknowledge(this.parts.incidents.covering(name));
  stateOf = (name) => this.parts.incidents.covering(name)?.state;

  get now() {
    return Date.now();
  }

  /** The messages about the services, as opposed to the digest and the watchdog's own gaps. */
  get messages() {
    return this.sent.filter(({ title }) => !/^(Daily digest|Claude Ops (was blind|ended unexpectedly))/.test(title));
  }

  get titles() {
    return this.messages.map(({ title }) => title);
  }

  get sessions() {
    return this.requests.filter(({ turn }) => turn === 0).map(({ line }) => line);
  }

  async #close() {
    let closed = false;
    void this.watchdog.close().then(() => {
      closed = true;
    });
    while (!closed) await this.pass(100);
  }

  async restart() {
    await this.#close();
    await this.#open();
  }

  /** Gives a copy of the state folder as it is at this moment. */
  backUp() {
    const copy = mkdtempSync(join(this.#root, "copy-"));
    cpSync(this.#folder, copy, { recursive: true });
    return copy;
  }

  /** Kills the watchdog, and starts it on a copy of that folder. */
  async restore(backUp) {
    this.#isDead = true;
    for (const runtime of Object.values(this.runtimes)) runtime.cutShort();
    await this.#close();
    this.#folder = mkdtempSync(join(this.#root, "state-"));
    cpSync(backUp, this.#folder, { recursive: true });
    await this.#open();
  }

  crash = () => this.restore(this.backUp());

  async end() {
    if (!this.watchdog) return;
    await this.#close();
    this.watchdog = undefined;
    vi.useRealTimers();
    rmSync(this.#root, { recursive: true });
    if (this.errors.length) throw new Error(this.errors.join("\n"));
  }
}

/** A world whose services each have a runtime that records what is done to it, and have been seen healthy. */
export function startWithRuntimes(names, { script, env = {}, setUp } = {}) {
  return World.start(Object.fromEntries(names.map((name) => [name, { probes: ["container"] }])), (world) => {
    Object.assign(world, { script, env });
    for (const name of names) {
      world.runtimes[name] = new RecordingRuntime(name);
      world.set(name, world.runtimes[name].probe);
    }
    setUp?.(world);
  });
}
