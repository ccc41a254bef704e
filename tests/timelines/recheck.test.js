// What counts as proof that a change has helped, on a virtual clock.
import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../src/text/units.ts";
import { fails, World } from "../lab/world.js";

const running = (revision, at) => ({
  status: "pass",
  message: "is running",
  revision,
  started: { at, grace: 30 * SECOND },
});

/** The services that still fail, and how long it took to tell. */
async function recheck(world, name) {
  const began = world.now;
  const verdict = world.parts.monitor.verify([name]).then((failing) => ({ failing, took: world.now - began }));
  await world.pass(10 * MINUTE);
  return verdict;
}

test("an answer from before a restart does not make the new start healthy", async () => {
  const world = await World.start({ web: { probes: ["container", "http"] } }, (before) =>
    before.set("web", running("first", 0)),
  );
  const { states } = world.parts;
  states.record("web", running("second", world.now), world.now);
  expect(world.health("web")).toBe("unsure");
  await world.pass(MINUTE);
  expect(world.health("web")).toBe("up");
});

test("a recheck waits while a dependency is starting", async () => {
  const world = await World.start({ web: { dependsOn: ["db"] }, db: { probes: ["container"] } });
  const ready = world.now + 3 * MINUTE;
  world.set("db", () => (world.now < ready ? { status: "wait", message: "is starting" } : undefined));
  world.set("web", () => (world.now < ready ? fails() : undefined));
  expect((await recheck(world, "web")).failing).toEqual([]);
});

test.for([
  ["passes", true, []],
  ["fails again", false, ["web"]],
])(
  "after a change to a dependency, a recheck waits for Docker's next health check, which %s",
  async ([, passes, failing]) => {
    const world = await World.start({ web: { probes: ["container"], dependsOn: ["db"] }, db: {} });
    const unhealthy = (selfCheckFailedAt) => ({ ...fails("is unhealthy"), selfCheckFailedAt });
    world.set("web", unhealthy(world.now));
    await world.pass(MINUTE);
    const [stale, next] = [world.results.web, world.now + 40 * SECOND];
    const fresh = passes ? undefined : unhealthy(next);
    world.set("web", () => (world.now < next ? stale : fresh));
    world.parts.states.changed("db", world.now);
    const verdict = await recheck(world, "web");
    expect([verdict.failing, verdict.took >= 40 * SECOND]).toEqual([failing, true]);
  },
);
