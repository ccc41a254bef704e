// A backup stops many containers, and starts them again.
import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../src/text/units.ts";
import { fails, World } from "../lab/world.js";

const TEN = Array.from({ length: 10 }, (_, i) => `app-${i}`);
const inOwnProject = (name) => [name, { probes: ["container"], host: "local", compose: { project: name, key: name } }];
const start = () => World.start(Object.fromEntries(TEN.map(inOwnProject)));

function stop(world, name) {
  const failedAt = world.now;
  const waiting = { status: "wait", message: "was just stopped", stop: "stopped" };
  const stopped = { ...fails("the container was stopped on purpose", "stopped"), stop: "stopped", failedAt };
  world.set(name, () => (world.now - failedAt < 30 * SECOND ? waiting : stopped));
  // As Docker's event would.
  void world.parts.monitor.refresh([name]);
}

async function stopAll(world) {
  for (const name of TEN) {
    stop(world, name);
    await world.pass(5 * SECOND);
  }
}

test("ten containers of ten projects are one message, which suggests a window", async () => {
  const world = await start();
  await stopAll(world);
  await world.pass(15 * MINUTE);
  world.set(TEN, undefined);
  await world.pass(60 * MINUTE);
  expect(world.titles).toEqual([expect.stringMatching(/^app-\d was stopped, and 9 services with it$/)]);
  expect(world.messages[0].lines.join()).toMatch(/maintenance block .* cron: "4\d \d+ \* \* \*", duration: 1h/);
});

test("if they stay stopped, that is told once more, and so is their return", async () => {
  const world = await start();
  await stopAll(world);
  await world.pass(300 * MINUTE);
  world.set(TEN, undefined);
  await world.pass(5 * MINUTE);
  expect(world.titles.slice(1)).toEqual([
    expect.stringContaining("is still not running"),
    expect.stringContaining("is running again"),
  ]);
});

test("one after another, the second speaks for the rest", async () => {
  const world = await start();
  for (const name of TEN) {
    stop(world, name);
    await world.pass(4 * MINUTE);
    world.set(name, undefined);
    await world.pass(MINUTE);
  }
  expect(world.titles).toEqual(["app-0 was stopped", "app-0 is running again", "app-1 was stopped"]);
  expect(world.messages[2].lines.join()).toContain("maintenance block");
});
