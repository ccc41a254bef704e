import { describe, vi } from "vitest";
import { loadConfig } from "../../src/config/config.ts";
import { noteEndedByUser, noteEvent } from "../../src/hosts/container-events.ts";
import { stoppedOnPurpose } from "../../src/hosts/containers.ts";
import { Hosts } from "../../src/hosts/hosts.ts";
import { specOf } from "../../src/runtime/docker/container-spec.ts";
import { replaceContainer } from "../../src/runtime/docker/replace.ts";
import { ReplacementJournal } from "../../src/runtime/docker/replacement-journal.ts";
import { Store } from "../../src/store/store.ts";
import { IMAGE } from "../lab/engine.js";
import { docker, test } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";

function engineOf(lab) {
  const hosts = new Hosts(loadConfig({}, lab.env), false);
  lab.onEnd(() => hosts.close());
  return hosts.engine("local");
}

const recreate = (host, old) => replaceContainer(host, old, { spec: async (stopped) => specOf(old, stopped) });

async function hostOf(lab) {
  const store = await Store.open(lab.path("state"));
  lab.onEnd(() => store.close());
  return { host: "local", engine: engineOf(lab), journal: await ReplacementJournal.open(store) };
}

async function sleeper(lab, name, ...flags) {
  lab.onEnd(() => docker("rm", "-f", `${lab.id}-${name}`));
  return docker("run", "-d", "--name", `${lab.id}-${name}`, "--stop-timeout=0", ...flags, IMAGE, "sleep", "999");
}

const inspect = async (name) => JSON.parse(await docker("inspect", name))[0];

describe.skipIf(lacks("docker"))("a Docker engine", () => {
  test("a death between a probe's look and the event stream is not missed", async ({ lab, expect }) => {
    const [engine, id] = [engineOf(lab), await sleeper(lab, "a", "--network=none")];
    expect((await engine.events(id)).died).toBeFalsy();
    await docker("kill", id);
    await docker("wait", id);
    engine.follow(() => {});
    await expect.poll(async () => (await engine.events(id)).died).toBeGreaterThan(0);
  });

  test("the events of a container that is removed during a look are kept for it", async ({ lab, expect }) => {
    const [engine, id] = [engineOf(lab), await sleeper(lab, "a", "--network=none")];
    await docker("stop", id);
    const listed = (await engine.list()).find(({ Id }) => Id === id);
    const details = await engine.inspect(listed);
    await engine.events(id);
    vi.spyOn(engine, "inspect").mockImplementation(async () => {
      await docker("rm", id);
      engine.forget();
      await engine.list();
      return details;
    });
    expect(stoppedOnPurpose(...(await engine.look(listed)))).toBe(true);
  });

  test("an end that follows the stop signal is no crash until Docker has had time to say so", async ({
    lab,
    expect,
  }) => {
    const id = await sleeper(lab, "a", "--network=none");
    await docker("stop", id);
    const details = await inspect(id);
    const [asked, later] = [Date.now() - 60_000, Date.now() + 3_600_000];
    const histories = [
      { askedToStop: asked },
      { askedToStop: asked, died: later },
      { askedToStop: asked, died: asked },
      { died: later },
    ];
    expect(histories.map((events) => stoppedOnPurpose(details, events))).toEqual([true, true, false, false]);
  });

  test("on Podman, the late event of a kill takes back what was taken for a stop", ({ expect }) => {
    const events = { restarts: [], crashes: [] };
    noteEndedByUser(events, 1000);
    expect(events.stopped).toBe(1000);
    noteEvent(events, { Action: "kill", time: 1, Actor: { ID: "a", Attributes: {} } });
    noteEndedByUser(events, 1000);
    expect(events.stopped).toBeUndefined();
  });

  test("probes that run together share one listing", async ({ lab, expect }) => {
    const engine = engineOf(lab);
    const listing = vi.spyOn(await engine.api(), "listContainers");
    await Promise.all(Array.from({ length: 50 }, () => engine.list()));
    expect(listing).toHaveBeenCalledOnce();
  });

  test("a container that shares the network of a recreated one moves with it", async ({ lab, expect }) => {
    const owner = await sleeper(lab, "vpn");
    await sleeper(lab, "app", `--network=container:${owner}`);
    await recreate(await hostOf(lab), await inspect(owner));
    const [vpn, app] = await Promise.all(["vpn", "app"].map((name) => inspect(`${lab.id}-${name}`)));
    expect([vpn.Id === owner, app.HostConfig.NetworkMode, app.State.Running]).toEqual([
      false,
      `container:${vpn.Id}`,
      true,
    ]);
    expect((await docker("ps", "-aq", "-f", `name=${lab.id}`)).split("\n")).toHaveLength(2);
  });

  test("a recreated container keeps its MAC address, or its place in another's network", async ({ lab, expect }) => {
    const host = await hostOf(lab);
    const api = await host.engine.api();
    // By the API, since a new client gives --mac-address to no old engine.
    const made = {
      name: `${lab.id}-vpn`,
      Image: IMAGE,
      Cmd: ["sleep", "999"],
      StopTimeout: 0,
      MacAddress: "02:42:ac:11:99:99",
    };
    lab.onEnd(() => docker("rm", "-f", made.name));
    await (await api.createContainer(made)).start();
    await recreate(host, await inspect(`${lab.id}-vpn`));
    const vpn = await inspect(`${lab.id}-vpn`);
    const before = await inspect(await sleeper(lab, "app", `--network=container:${vpn.Id}`));
    // As Docker reports a container whose image exposes a port.
    await recreate(host, { ...before, Config: { ...before.Config, ExposedPorts: { "80/tcp": {} } } });
    expect([
      (await inspect(`${lab.id}-app`)).Id === before.Id,
      await docker("exec", `${lab.id}-app`, "cat", "/sys/class/net/eth0/address"),
    ]).toEqual([false, "02:42:ac:11:99:99"]);
  });
});
