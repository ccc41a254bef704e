// What every runtime must do. Docker, Kubernetes and the timelines' runtime all run this.
import { loadConfig } from "../../src/config/config.ts";
import { Hosts } from "../../src/hosts/hosts.ts";
import { currentScope } from "../../src/plan/scope.ts";
import { nothingLearned, survey } from "../../src/plan/survey.ts";
import { Runtimes } from "../../src/runtime/runtimes.ts";
import { restartStep, settingsStep } from "../../src/runtime/steps.ts";
import { Secrets } from "../../src/secrets/secrets.ts";
import { Store } from "../../src/store/store.ts";

const ROOM = 1e9;
const stored = (value) => JSON.parse(JSON.stringify(value));

/** The product's own runtimes for the lab's repos, with no daemon around them. */
export async function openRuntimes(lab, env = {}) {
  const config = loadConfig({}, { ...lab.env, ...env });
  const [hosts, learned, store] = [new Hosts(config, false), nothingLearned(), await Store.open(config.stateDir)];
  lab.onEnd(() => Promise.all([hosts.close(), store.close()]));
  lab.hosts = hosts;
  const plan = await survey(config, learned, hosts);
  return Runtimes.open({
    config,
    hosts,
    store,
    learned,
    secrets: new Secrets(),
    scope: currentScope(() => plan, config),
  });
}

/**
 * The service runs in the mode "good". `deploy` gives it another as its operator would, and `mode` says which it has.
 * `processes` changes with each restart.
 */
export async function checkRuntimeContract({ runtime, deploy, mode, processes }, expect) {
  processes ??= async () => (await runtime.observe()).revision;
  const { settings, restarts } = runtime;
  const history = { healthy: stored(await runtime.record({ save: true, mayWrite: true })) };
  const planRollback = async () => {
    const plan = await settings.planRollback(history, ROOM);
    expect(plan).toMatchObject({ touches: [{ part: "settings" }], keeps: expect.any(Number), temporary: {} });
    expect(stored(plan)).toEqual(plan);
    return settingsStep.parse(stored(plan.step));
  };
  const stateOf = async (step, name) => [
    await mode(),
    await settings.standingOf(step, name),
    await settings.finish(step, name, false),
  ];
  expect(await runtime.compare(history.healthy)).toEqual([]);
  await expect(settings.planRollback({}, ROOM)).rejects.toThrow("never been seen healthy");
  await expect(planRollback()).rejects.toThrow("when it was last healthy");

  // Planning changes nothing, and a plan is for the deployment that it saw.
  await deploy("bad");
  expect(await runtime.compare(history.healthy)).toMatchObject([{ text: expect.stringContaining("good → bad") }]);
  const outdated = await planRollback();
  expect(await stateOf(outdated, "1.a")).toEqual(["bad", "gone", false]);
  await deploy("worse");
  await expect(settings.apply(outdated, "1.a", history)).rejects.toThrow("so it is left alone");
  expect(await mode()).toBe("worse");

  const step = await planRollback();
  await settings.apply(step, "2.b", history);
  expect(await stateOf(step, "2.b")).toEqual(["good", "in_effect", true]);
  await settings.undo(step, "2.b");
  expect(await stateOf(step, "2.b")).toEqual(["worse", "gone", false]);

  // The operator's deployment wins.
  const again = await planRollback();
  await settings.apply(again, "3.c", history);
  await deploy("good again");
  expect(await stateOf(again, "3.c")).toEqual(["good again", "gone", false]);

  const before = await processes();
  const restart = await restarts.plan();
  expect([restart.touches[0].part, restart.keeps]).toEqual(["process", undefined]);
  await restarts.apply(restartStep.parse(stored(restart.step)));
  await expect.poll(processes).not.toBe(before);
  expect([await mode(), await runtime.deliberateStop()]).toEqual(["good again", undefined]);
}
