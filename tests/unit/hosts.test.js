// No RAID array or ZFS pool can be made here, so these are texts in the formats that the kernel and OpenZFS document.
import { describe, expect, test } from "vitest";
import { heaviestIn } from "../../src/probes/heaviest.ts";
import { readingOf, shortageIn } from "../../src/probes/kinds/load.ts";
import { arraysIn, judgeArrays } from "../../src/probes/kinds/raid.ts";
import { sharedInStartError } from "../../src/probes/shares.ts";

describe("arrays", () => {
  const judge = (mdstat, pools = {}) =>
    judgeArrays(
      arraysIn(
        new Map([
          ["/proc/mdstat", `Personalities : [raid1] [raid5]\n${mdstat}\nunused devices: <none>\n`],
          ...Object.entries(pools).map(([name, state]) => [`/proc/spl/kstat/zfs/${name}/state`, `${state}\n`]),
        ]),
      ),
    );
  const MIRROR = "md0 : active raid1 sdb1[1] sda1[0]\n      976630464 blocks super 1.2 [2/2] [UU]\n";

  test.each([
    ["a whole mirror", MIRROR],
    [
      "a monthly check",
      `${MIRROR}      [==>..................]  check = 12.6% (123/976) finish=80min speed=170K/sec\n`,
    ],
    ["a stripe", "md1 : active raid0 sdb[1] sda[0]\n      1953260544 blocks super 1.2 512k chunks\n"],
    ["a spare", "md2 : active raid1 sdc[2](S) sdb[1] sda[0]\n      976 blocks [2/2] [UU]\n"],
    ["Intel's metadata", "md127 : inactive sda[1](S) sdb[0](S)\n      10402 blocks super external:imsm\n"],
  ])("%s is no fault", (_, text) => expect(judge(text).status).toBe("pass"));

  test.each([
    [
      "md1 : active raid1 sdd1[1](F) sdc1[0]\n  976 blocks [2/1] [U_]\n",
      "is degraded, with 1 of its 2 disks, and has lost sdd1",
    ],
    [
      "md1 : active raid5 sde[3] sdd[1] sdc[0]\n  976 blocks level 5 [3/2] [UU_]\n  [=>..]  recovery =  8.5% (1/9)\n",
      "is degraded, with 2 of its 3 disks (8.5% rebuilt)",
    ],
    ["md1 : inactive sdc[0](S)\n  976 blocks super 1.2\n", "is inactive"],
  ])("%j is a warning that names only that array", (text, fault) => {
    expect(judge(`${MIRROR}\n${text}`)).toEqual({ status: "warn", message: `the RAID array md1 ${fault}` });
  });

  test.each(["DEGRADED", "SUSPENDED", "FAULTED", "UNAVAIL"])("a pool that is %s is a warning", (state) => {
    expect(judge("", { rpool: "ONLINE", tank: state }).message).toBe(`the ZFS pool tank is ${state}`);
  });

  test("a host with none gets no line", () => expect(judge("").isMoot).toBe(true));
});

describe("a host is short", () => {
  const read = ({ load = 1, available = 4000, idle = 0, busy = 0, pressure }) =>
    readingOf(
      new Map([
        ["/proc/loadavg", `${load} 0.50 0.40 3/400 999\n`],
        ["/proc/stat", `cpu  ${busy} 0 0 ${idle} 0 0 0 0 0 0\ncpu0 1\ncpu1 1\n`],
        ["/proc/meminfo", `MemTotal:        8000 kB\nMemFree: 1 kB\nMemAvailable:    ${available} kB\n`],
        ...Object.entries(pressure ?? {}).map(([name, share]) => [
          `/proc/pressure/${name}`,
          `some avg10=${share} avg60=0.00 avg300=0.00 total=1\nfull avg10=${share} avg60=0.00 avg300=0.00 total=1\n`,
        ]),
      ]),
    );

  test.each([
    ["of processor time", { pressure: { cpu: 90 } }, { busy: 100 }, "cpu"],
    ["of it, by its load, on a kernel that counts no pressure", { load: 9 }, { busy: 100 }, "cpu"],
    [
      "of nothing while one container is held to its limit",
      { pressure: { cpu: 90 } },
      { busy: 10, idle: 90 },
      undefined,
    ],
    ["of nothing while all is in use and nobody waits", { load: 2, pressure: { cpu: 3 } }, { busy: 100 }, undefined],
    ["of memory", { available: 100, pressure: { cpu: 0, memory: 45 } }, {}, "memory"],
    ["of nothing while one container is short of memory", { pressure: { cpu: 0, memory: 45 } }, {}, undefined],
    ["of disk speed", { pressure: { cpu: 0, io: 70 } }, {}, "io"],
  ])("%s", async (_, now, later, resource) => {
    expect(await shortageIn(read(now), 40, async () => read(later))).toBe(resource);
  });
});

test("the largest user is a container with all its processes, whatever they are called", () => {
  const stat = (id, name, ticks) => `${id} (${name}) R 1 1 1 0 -1 0 0 0 0 0 ${ticks} 0 0 0 20 0 1 0 5 1000 10 0\n`;
  const id = "ab".repeat(32);
  const printed = [
    stat(1, "old", 90_000) + stat(2, "a) R (b", 0),
    "# again\n",
    stat(1, "old", 90_030) + stat(2, "a) R (b", 45) + stat(3, "sh", 25),
    `/proc/2/cgroup:${id}\n/proc/3/cgroup:${id}\n`,
  ].join("");
  expect(heaviestIn(printed, "cpu")).toEqual({ program: "a) R (b", container: id, share: 70 });
});

test.each([
  [
    (app) =>
      `failed to mount local volume: mount :/${app}:/var/lib/docker/volumes/${app}/_data, data: addr=10.0.0.5,nfsvers=4: connection refused`,
    "The share 10.0.0.5:/a",
  ],
  [
    (app) => `failed to mount local volume: mount //nas/media:/d/volumes/${app}/_data, data: username=me: host is down`,
    "The share //nas/media",
  ],
  [
    (app) => `error while creating mount source path '/mnt/nas/${app}': mkdir /mnt/nas/${app}: no such device`,
    "The folder /mnt/nas/a",
  ],
  [(app) => `network ${app.repeat(64)} not found`, undefined],
])("containers that cannot start for one reason share a cause: %s", (errorOf, name) => {
  const [first, second] = ["a", "b"].map((app) => sharedInStartError("local", errorOf(app)));
  expect([first.sharedCause, first.headline?.name]).toEqual([second.sharedCause, name]);
  expect(first.sharedCause).not.toBe(sharedInStartError("local", "port is already allocated").sharedCause);
});
