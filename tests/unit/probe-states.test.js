import { expect, test } from "vitest";
import { ProbeStates } from "../../src/probes/states.ts";

const CHANGING = { status: "wait", message: "is being changed by the watchdog" };

function vpnWithDeadPort(appResult) {
  const states = new ProbeStates();
  const services = [
    { name: "vpn", dependsOn: [] },
    { name: "app", dependsOn: ["vpn"] },
  ];
  states.setPlan(new Map(services.map((service) => [service.name, service])), [
    { id: "port", service: "vpn", kind: "tcp", inferred: true, every: 1000 },
    { id: "app", service: "app", kind: "container", every: 1000 },
  ]);
  states.record("port", { status: "pass", message: "answers" }, 1000);
  states.record("app", appResult, 2000);
  states.record("app", CHANGING, 3000);
  for (const at of [4000, 5000, 6000]) states.record("port", { status: "fail", message: "closed" }, at);
  return states.health("vpn", 7000).state;
}

test("a port that its guest serves says nothing of a container while the watchdog replaces that guest", () => {
  expect(vpnWithDeadPort({ status: "fail", message: "has no network", isGuest: true })).not.toBe("down");
  expect(vpnWithDeadPort({ status: "fail", message: "has exited", isGuest: false })).toBe("down");
});

test.each([
  ["by somebody is not down until it has been compared", false, "unsure"],
  ["by Docker after a crash is down at once", true, "down"],
])("a container that was started anew %s", (_, automatic, expected) => {
  const states = new ProbeStates();
  const probes = ["http", "container", "baseline"].map((kind) => ({ id: kind, service: "app", kind, every: 1000 }));
  states.setPlan(new Map([["app", { name: "app", dependsOn: [] }]]), probes);
  const running = (revision, at) => ({ status: "pass", revision, started: { at, grace: 0 }, lastStart: { automatic } });
  states.record("container", running("old", 0), 1000);
  states.record("baseline", { status: "pass" }, 1000);
  states.record("container", running("new", 2000), 2000);
  for (const at of [3000, 4000, 5000]) states.record("http", { status: "fail", message: "closed" }, at);
  expect(states.health("app", 6000).state).toBe(expected);
  states.record("baseline", { status: "pass" }, 6000);
  expect(states.health("app", 7000).state).toBe("down");
});
