// Random events, the same in every run, against what must hold whatever happens.
import { expect, test } from "vitest";
import { isBeingWorkedOn } from "../../src/incidents/incident.ts";
import { MINUTE, SECOND } from "../../src/text/units.ts";
import { call, report } from "../lab/claude.js";
import { seeded } from "../lab/random.js";
import { fails, takes, World } from "../lab/world.js";

const SEEDS = Array.from({ length: Number(process.env.TEST_SEEDS ?? 25) }, (_, i) => 7919 * (i + 1));
const EVENTS = 40;
/** The longest that a failure may wait for word of what it depends on, after its root has had time to settle. */
const GROUPING = 3 * MINUTE;

const service = (key, dependsOn = []) => ({ probes: ["container"], compose: { project: "shop", key }, dependsOn });
const SERVICES = {
  db: service("db"),
  api: service("api", ["db"]),
  web: service("web", ["api"]),
  cron: service("cron"),
  wiki: {},
};
const NAMES = Object.keys(SERVICES);

class Run {
  apiIsDown = false;
  /** For each service, since when it has been down with no incident and no silence. */
  #uncoveredSince = new Map();
  #passedAt = new Map();
  #watched;

  constructor(seed) {
    this.random = seeded(seed);
  }

  pick = (choices) => choices[Math.floor(this.random() * choices.length)];

  async start() {
    this.world = await World.start(SERVICES, (world) => {
      for (const name of NAMES) world.action(name, { auto: name === "cron", does: () => this.#restart(name) });
    });
    this.world.script = (request) => this.#answer(request);
  }

  async #restart(name) {
    await takes(this.pick([1, 20]) * SECOND);
    if (this.random() < 0.6) this.world.set(name, undefined);
  }

  async #answer({ line, turn, brief, signal }) {
    await takes(this.pick([1, 10, 200]) * SECOND, signal);
    if (this.apiIsDown) return { status: 529 };
    if (line === "haiku" || turn > 0) return report(this.pick(["escalate", "escalate", "fixed", "needs_human"]));
    const [, name] = /Incident \d+: (\w+)/.exec(brief) ?? [];
    return this.pick([
      call("run_action", { name: `restart-${name}` }),
      call("run_command", { argv: ["touch", "/x"], service: name }),
    ]);
  }

  events = {
    fail: (name) => this.world.set(name, this.pick([fails(), fails("was killed", "exited")])),
    recover: (name) => this.world.set(name, undefined),
    stop: (name) => this.world.set(name, fails("was stopped on purpose", "stopped")),
    ack: (name) => this.world.stateOf(name) && this.world.acknowledge(name),
    silence: (name) => this.world.parts.silences.add(name, this.pick([1, 10]) * MINUTE),
    restart: () => this.world.restart(),
    "API error": () => {
      this.apiIsDown = !this.apiIsDown;
    },
    decide: () => {
      const { approvals, approvedCalls } = this.world.parts;
      const [approval] = approvals.pending();
      if (approval)
        void (this.random() < 0.5
          ? approvedCalls.deny(approval.change)
          : approvedCalls.approve(approval.change, false));
    },
  };

  /** Listens to each new watchdog. */
  watch(faults) {
    const { parts } = this.world;
    if (this.#watched === parts) return;
    this.#watched = parts;
    this.#uncoveredSince.clear();
    parts.monitor.on("result", ({ id }, { status }) => this.#passedAt.set(id, status === "pass" ? this.world.now : 0));
    parts.incidents.on("closed", ({ id, service: name, openedAt }) => {
      if (!(this.#passedAt.get(name) >= openedAt)) faults.push(`incident ${id} closed, and ${name} has not passed`);
    });
  }

  uncovered() {
    const { parts, now } = this.world;
    const isLoose = (name) =>
      this.world.health(name) === "down" && !this.#isAccountedFor(name) && !parts.silences.reason(name);
    for (const name of NAMES)
      this.#uncoveredSince.set(name, isLoose(name) ? (this.#uncoveredSince.get(name) ?? now) : undefined);
    return NAMES.filter((name) => now - this.#uncoveredSince.get(name) > GROUPING).map(
      (name) => `${name} is down, in no incident`,
    );
  }

  /** Being listed is not enough: the incident must be the service's own, or explain its failure. */
  #isAccountedFor(name) {
    const incident = this.world.parts.incidents.covering(name);
    if (!incident || incident.service === name) return incident !== undefined;
    if (this.world.results[name]?.cause === "stopped") return true;
    return (SERVICES[name].dependsOn ?? []).some((other) => this.world.parts.incidents.covering(other) === incident);
  }

  jobless() {
    const { incidents, queue, calls, approvals } = this.world.parts;
    const inQueue = (started) => queue.holds((job) => job.trigger === "incident" && Boolean(job.started) === started);
    const hasJob = ({ state }) => (state === "queued" ? inQueue(false) : inQueue(true) || calls.busy);
    return [
      ...incidents.open().filter((incident) => isBeingWorkedOn(incident) && !hasJob(incident)),
      ...incidents.open().filter(({ id, state }) => state === "awaiting_approval" && !approvals.pendingFor(id).length),
    ].map(({ id, state }) => `incident ${id} is ${state}, with nothing behind it`);
  }
}

test.each(SEEDS)("the invariants hold through the events of seed %i", async (seed) => {
  const run = new Run(seed);
  const [faults, history] = [[], []];
  await run.start();
  const check = async (time) => {
    for (let left = time; left > 0 && !faults.length; left -= 5 * SECOND) {
      run.watch(faults);
      await run.world.pass(5 * SECOND);
      faults.push(...run.uncovered(), ...run.jobless());
    }
    expect(faults, history.join(", ")).toEqual([]);
  };
  for (let i = 0; i < EVENTS; i++) {
    const [event, name] = [
      run.pick(["fail", "fail", "recover", "recover", ...Object.keys(run.events)]),
      run.pick(NAMES),
    ];
    history.push(`${event} ${name}`);
    await run.events[event](name);
    await check(run.pick([5, 40, 120, 400]) * SECOND);
  }
  run.world.results = {};
  await check(30 * MINUTE);
  expect(run.world.parts.incidents.open()).toEqual([]);
  expect((await run.world.incidents()).length).toBeGreaterThan(2);
  expect(run.world.titles.filter((title) => title.startsWith("Claude Ops"))).toEqual([]);
});
