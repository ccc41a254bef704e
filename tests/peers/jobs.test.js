import { describe } from "vitest";
import { block, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";

const SECRET = "3f1c9a7e-nightly";

describe.concurrent("jobs that report", () => {
  test("a heartbeat follows Healthchecks.io's signals, and outlasts a restart", async ({ lab, expect }) => {
    lab.repo({ "CLAUDE-OPS.md": block("probe", { service: "backup", heartbeat: SECRET, every: "31d" }) });
    let daemon = await lab.daemon();
    const ping = async (path, method = "GET", body = undefined) =>
      (await daemon.request(method, `/ping/${path}`, body, "")).status;
    const probe = async () => (await daemon.get("services/backup")).probes[0];
    expect(await probe()).toMatchObject({ status: "unverified", message: "it waits for the job's first report" });
    expect([
      await ping("wrong-secret"),
      await ping(`${SECRET}/nonsense`),
      await ping(`${SECRET}/start`),
      await ping(SECRET, "HEAD"),
    ]).toEqual([404, 400, 200, 200]);
    await expect.poll(() => daemon.status("backup")).toBe("healthy");
    await ping(`${SECRET}/3`, "POST", "disk full");
    await until(() => daemon.output.includes("heartbeat of backup: the job exited with status 3"));
    await daemon.stop();
    daemon = await lab.daemon();
    await expect.poll(() => daemon.status("backup")).toBe("down");
    await ping(`${SECRET}/0`);
    await expect.poll(() => daemon.status("backup")).toBe("healthy");
    expect(JSON.stringify([await probe(), lab.runLogs(), daemon.output, (await lab.cli("plan")).stdout])).not.toContain(
      SECRET,
    );
  });

  test("a job that stays silent is an outage, and Gatus's external endpoints work unchanged", async ({
    lab,
    expect,
  }) => {
    lab.repo({
      "CLAUDE-OPS.md": block("probe", { service: "silent", heartbeat: SECRET, every: "1s", grace: "1s" }),
      "gatus/config.yaml": {
        "external-endpoints": [
          { name: "DB dump", group: "core", token: "a-gatus-token", heartbeat: { interval: "30m" } },
        ],
      },
    });
    const daemon = await lab.daemon();
    const report = (success, token = "a-gatus-token") =>
      daemon.request("POST", `endpoints/core_db-dump/external?success=${success}`, undefined, token);
    expect([(await report(true, SECRET)).status, (await report(true)).status]).toEqual([404, 200]);
    await expect.poll(() => daemon.status("db-dump")).toBe("healthy");
    await report(false);
    await expect.poll(() => daemon.status("db-dump")).toBe("down");
    await until(() => daemon.output.includes("the job has never reported"));
  });
});

test.skipIf(lacks("ping", "isolation"))("ping", async ({ lab, expect }) => {
  lab.repo({
    "CLAUDE-OPS.md": block("probe", [
      { service: "near", ping: "127.0.0.5" },
      { service: "far", ping: "192.0.2.9", timeout: "2s" },
    ]),
  });
  expect((await lab.cli("check", "--json")).json().services.map(({ status }) => status)).toEqual(["healthy", "down"]);
});
