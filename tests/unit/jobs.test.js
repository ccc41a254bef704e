import { describe, expect, onTestFinished, test, vi } from "vitest";
import { loadConfig } from "../../src/config/config.ts";
import { JobRuns } from "../../src/hosts/job-runs.ts";
import { Leftovers } from "../../src/kubernetes/leftovers.ts";
import { summariseJob, summarisePod } from "../../src/kubernetes/objects.ts";
import { ProbeMaker } from "../../src/plan/probe-maker.ts";
import { Pings } from "../../src/probes/pings.ts";
import { probeRunner } from "../../src/probes/run.ts";
import { judgeWorkload } from "../../src/probes/workload-verdict.ts";
import { MINUTE } from "../../src/text/units.ts";

describe("a heartbeat with a schedule", () => {
  const place = { subject: "report", repo: "infra", origin: "declared", source: { file: "a.md" } };
  const make = (fields) => new ProbeMaker(loadConfig({}, {})).make({ heartbeat: "a-long-secret", ...fields }, place);

  // The last report is on a Friday, and Berlin's clocks go forward on that Sunday.
  test.each([
    ["2026-03-29T12:00:00Z", "pass"],
    ["2026-03-30T07:29:00Z", "pass"],
    ["2026-03-30T07:31:00Z", "fail"],
  ])("at %s: %s", async (now, status) => {
    vi.useFakeTimers({ toFake: ["Date"], now: Date.parse("2026-03-27T07:59:58Z") });
    onTestFinished(() => vi.useRealTimers());
    const [probe, pings] = [make({ cron: "0 9 * * 1-5", timezone: "Europe/Berlin", grace: "30m" }), new Pings()];
    await pings.record(probe, { type: "success" });
    vi.setSystemTime(now);
    expect((await probeRunner({ service: () => undefined, mask: String, pings })(probe)).status).toBe(status);
  });

  test.each([
    [{ cron: "0 9 * * *", every: "1d" }, /not both/],
    [{ cron: "0 25 * * *" }, /schedule is not valid/],
    [{ cron: "0 0 31 2 *" }, /never comes/],
    [{ timezone: "Europe/Berlin" }, /needs "cron"/],
    [{ cron: "0 9 * * *", timezone: "Berlin" }, /zone name/],
  ])("refuses %j", (fields, error) => expect(() => make(fields)).toThrow(error));
});

describe("on Kubernetes", () => {
  const now = Date.now();
  const ago = (minutes) => new Date(now - minutes * MINUTE).toISOString();
  const owned = (kind, name) => ({ namespace: "home", ownerReferences: [{ kind, name, controller: true }] });
  const workload = { name: "app", namespace: "home", wanted: 1 };
  const judge = (running, jobRuns = new JobRuns()) =>
    judgeWorkload({ jobs: [], pods: [], evicted: [], ...running }, {}, { lostNodes: [], jobRuns, now });

  const pod = (born, ended, { reason = "Evicted", revision = "a" } = {}) =>
    summarisePod({
      metadata: {
        ...owned("StatefulSet", "app"),
        name: "app-0",
        creationTimestamp: ago(born),
        labels: { "controller-revision-hash": revision },
      },
      status: {
        ...(ended !== undefined && {
          phase: "Failed",
          reason,
          message: "Pod ephemeral local storage usage exceeds 1Mi.",
        }),
        conditions: [
          { type: "Ready", status: ended === undefined ? "True" : "False", lastTransitionTime: ago(ended ?? born) },
        ],
      },
    });

  test.each([
    ["one eviction", [pod(90, 2), pod(2)], "pass"],
    ["two replicas that are evicted together", [pod(90, 2), pod(80, 2), pod(2)], "pass"],
    [
      "two shutdowns of its node",
      [pod(9, 5, { reason: "Terminated" }), pod(5, 2, { reason: "Terminated" }), pod(2)],
      "pass",
    ],
    ["a replacement that is evicted too", [pod(9, 5), pod(5, 2), pod(2)], "fail"],
    ["a pod that has outlived those by far", [pod(19, 17), pod(17, 15), pod(15)], "pass"],
    ["a new template after that", [pod(9, 5), pod(5, 2), pod(1, undefined, { revision: "b" })], "pass"],
  ])("%s: %#", (_, pods, status) => {
    const leftovers = new Leftovers();
    const live = pods.map((one) => leftovers.notePod(one)).filter(({ isOver }) => !isOver);
    const evicted = leftovers.evicted("home/StatefulSet/app");
    expect(judge({ workload: { ...workload, kind: "StatefulSet" }, pods: live, evicted }).status).toBe(status);
  });

  const cronJob = { ...workload, kind: "CronJob" };
  const job = (name, type, ended) =>
    summariseJob({
      metadata: { ...owned("CronJob", "app"), name },
      status: {
        conditions: [{ type, status: "True", lastTransitionTime: ago(ended), reason: "BackoffLimitExceeded" }],
      },
    });

  test("a job's own retries are quiet", () => {
    const crashed = {
      name: "job",
      restartCount: 3,
      state: { waiting: { reason: "CrashLoopBackOff" } },
      lastState: { terminated: { exitCode: 1, reason: "OOMKilled" } },
    };
    const retrying = summarisePod({ metadata: owned("Job", "app-1"), status: { containerStatuses: [crashed] } });
    expect(judge({ workload: cronJob, pods: [retrying] }).status).toBe("pass");
  });

  test("a failed job stays failed when it is cleaned away, until a later one succeeds", () => {
    const jobRuns = new JobRuns();
    const seen = [job("app-2", "Failed", 5), job("app-1", "Complete", 9), undefined, job("app-3", "Complete", 1)];
    const statuses = seen.map((lastJob) => judge({ workload: cronJob, lastJob }, jobRuns).status);
    expect(statuses).toEqual(["fail", "fail", "fail", "pass"]);
  });
});
