// The built daemon on what the second release left in its state folder and on an engine. It is seen from outside only,
// since the stored shapes may be migrated. tests/fixtures/release-2/README.md says what the state holds.
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe } from "vitest";
import { restore } from "../fixtures/release-2/restore.js";
import {
  BAD_SETTINGS,
  CLEAR_SPOOL,
  containerOf,
  DATA_VOLUME,
  GOOD_SETTINGS,
  inspectVolume,
  LONG_LOG,
  NOTE,
  STALE_PID,
  settingsAt,
  settingsFile,
} from "../fixtures/release-2/world.js";
import { call, report, turns } from "../lab/claude.js";
import { docker, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";

// The record has Docker's own settings, and its files are put straight into the volumes, with their owners.
const missing = lacks("docker", "isolation", "git") || ["podman", "rootless"].includes(process.env.TEST_ENGINE);

/** A model that repairs nothing, so that whatever happens is owed to the state. */
const LEAVES_IT = { haiku: [report("needs_human")] };

const MINUTE = 60_000;
const startAfter = (lab, time) => lab.daemon(settingsAt(Date.parse(time) + MINUTE));

const changeOf = ({ changes }, service, kind) => changes.find((one) => one.service === service && one.kind === kind);
const post = async (daemon, path, body) => (await daemon.request("POST", path, body)).json();
const undo = (daemon, { id }) => post(daemon, `changes/${id}/undo`);
const appFile = async (name) => join((await inspectVolume(DATA_VOLUME)).Mountpoint, name);
const settingsSeenBy = async (service) => docker("exec", (await containerOf(service)).Id, "cat", "/etc/service.conf");

/** A new container has a host name of its own, and the engine lists mounts in no fixed order. */
function settingsOf({ Name, Image, Config, HostConfig, Mounts }) {
  const mounts = Object.fromEntries(Mounts.map(({ Destination, Source, RW }) => [Destination, { Source, RW }]));
  return { Name, Image, Config: { ...Config, Hostname: "" }, network: HostConfig.NetworkMode, mounts };
}

/** Has a session that the operator asks for make this call, and waits for its end. */
async function sessionCalls(daemon, claude, toolCall) {
  claude.script = turns({ sonnet: [toolCall, report("needs_human")] });
  await until(
    async () => (await daemon.request("POST", "sessions/trigger", { prompt: "Tidy app.", start_tier: 2 })).ok,
  );
  await daemon.idle();
}

// Not concurrent: the containers, volumes and images have the names that the release recorded.
describe.skipIf(missing)("the state of the second release", () => {
  test("reads back whole, at the first start and at the next", async ({ lab, expect }) => {
    const released = await restore(lab);
    await lab.claude(LEAVES_IT);
    for (const start of ["first", "next"]) {
      const daemon = await startAfter(lab, released.stopped_at);
      await expect.poll(() => daemon.status("web")).toBe("healthy");
      await expect.poll(() => daemon.status("app")).toBe("down");
      await daemon.watchFor(4);
      for (const list of ["changes", "approvals", "incidents"])
        expect(await daemon.list(list), `${list} at the ${start} start`).toMatchObject(released[list]);
      expect(await daemon.stop()).toBe(0);
    }
  });

  test("has its repairs undone, and its waiting rollback stopped", async ({ lab, expect }) => {
    const released = await restore(lab);
    await lab.claude(LEAVES_IT);
    const daemon = await startAfter(lab, released.stopped_at);

    expect(await settingsSeenBy("web")).toBe(GOOD_SETTINGS.web.trim());
    expect(await undo(daemon, changeOf(released, "web", "rollback"))).toMatchObject({ status: "undone" });
    const web = await containerOf("web");
    expect(settingsOf(web)).toMatchObject(settingsOf(released.web_before_rollback));
    expect(web.Config.Labels).not.toHaveProperty(["claude-ops.changes"]);
    await docker("cp", `${web.Id}:${NOTE.path}`, lab.path("note-after"));
    expect(lab.read("note-after")).toBe(NOTE.text);

    expect(lab.read("data/debug.log")).not.toBe(LONG_LOG);
    expect(await undo(daemon, changeOf(released, "web", "clear_files"))).toMatchObject({ status: "undone" });
    expect([lab.read("data/service.pid"), lab.read("data/debug.log")]).toEqual([STALE_PID, LONG_LOG]);

    expect(await undo(daemon, changeOf(released, "app", "fix_ownership"))).toMatchObject({ status: "undone" });
    expect(statSync(await appFile("orders"))).toMatchObject({ uid: 7, gid: 8 });

    const app = await containerOf("app");
    expect(await undo(daemon, changeOf(released, "app", "rollback"))).toMatchObject({ status: "cancelled" });
    expect((await containerOf("app")).Id).toBe(app.Id);
  });

  test("has its waiting rollback run in time, and its approvals honoured", async ({ lab, expect }) => {
    const released = await restore(lab);
    const claude = await lab.claude(LEAVES_IT);
    const waiting = changeOf(released, "app", "rollback");
    const daemon = await startAfter(lab, waiting.runs_at);

    await expect.poll(() => daemon.get(`changes/${waiting.id}`)).toMatchObject({ status: "active" });
    await expect.poll(() => daemon.get(`incidents/${waiting.incident_ids[0]}`)).toMatchObject({ resolution: "fixed" });
    expect(await settingsSeenBy("app")).toBe(GOOD_SETTINGS.app.trim());
    expect(lab.read(settingsFile("app"))).toBe(BAD_SETTINGS.app);

    // Before the two repairs below, which leave the cooldown no room for one more.
    const next = Math.max(...released.approvals.map(({ id }) => id)) + 1;
    const denied = released.approvals.find(({ status }) => status === "denied");
    await sessionCalls(daemon, claude, call(denied.tool, denied.input));
    expect((await daemon.list("approvals"))[0]).toMatchObject({ id: next, status: "pending", summary: denied.summary });

    const pending = released.approvals.find(({ status }) => status === "pending");
    expect(readFileSync(await appFile("export"), "utf8")).toBe("export\n");
    expect(await post(daemon, `approvals/${pending.id}/approve`, {})).toMatchObject({ id: pending.id, status: "done" });
    expect(existsSync(await appFile("export"))).toBe(false);

    writeFileSync(await appFile("spool"), "stuck again\n");
    await sessionCalls(daemon, claude, call("clear_files", CLEAR_SPOOL));
    expect(existsSync(await appFile("spool"))).toBe(false);
    expect(await daemon.list("approvals?status=pending")).toMatchObject([{ id: next }]);
  });
});
