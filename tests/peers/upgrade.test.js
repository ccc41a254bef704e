// The built daemon on a state folder that the first release wrote. It is seen from outside only, since the stored shapes
// may be migrated. tests/fixtures/release-1/README.md says what the folder holds.
import { describe } from "vitest";
import { ALERT, afterTheKill, never, readJson, start, transcript } from "../fixtures/release-1/world.js";
import { call, report, turns } from "../lab/claude.js";
import { test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";

const RELEASED = readJson("answers.json");
const UNFINISHED = ["photos", "notes"];

const lastId = (records) => Math.max(...records.map(({ id }) => id));
const released = (service) => RELEASED.incidents.find((incident) => incident.service === service);
const newest = async (daemon, service) => (await daemon.list(`incidents?service=${service}`))[0];
const isAbout = (service) => (request) => new RegExp(`Incident \\d+: ${service} `).test(request.brief);

/** A copy without these keys, at any depth. */
const without = (value, ...keys) =>
  JSON.parse(JSON.stringify(value, (key, inner) => (keys.includes(key) ? undefined : inner)));

/** The session that the kill cut short is ended by the next start, at a time of its own. */
function lasting(session) {
  const cut = session.status === "failed" ? ["ended_at", "duration_ms"] : [];
  const own = Object.fromEntries(Object.entries(session).filter(([key]) => !cut.includes(key)));
  return { ...own, ...(own.child_sessions && { child_sessions: own.child_sessions.map(lasting) }) };
}

async function upgraded(lab, script) {
  const services = await afterTheKill(lab, RELEASED.killed_at);
  const claude = await lab.claude(script);
  return { services, claude, daemon: await lab.daemon() };
}

/** A model that has Tier 2 make this call for an incident of the service, and leaves all else to a human. */
function tier2Calls(service, toolCall) {
  const own = turns({ haiku: [report("escalate")], sonnet: [toolCall, report("needs_human")] });
  const other = turns({ haiku: [report("needs_human")] });
  return (request) => (isAbout(service)(request) ? own : other)(request);
}

async function expectRecords(daemon, expect) {
  // These two get sessions again, and so their sessions and cost may grow.
  const incidents = RELEASED.incidents.map((one) =>
    UNFINISHED.includes(one.service) ? without(one, "session_ids", "cost_usd") : one,
  );
  expect(await daemon.list("incidents")).toMatchObject(incidents);
  for (const incident of incidents) expect(await daemon.get(`incidents/${incident.id}`)).toMatchObject(incident);
  for (const name of ["approvals", "silences", "memories", "cooldowns"])
    expect(await daemon.list(name), name).toMatchObject(RELEASED[name]);
  const events = (await daemon.list("events?limit=200")).filter(({ id }) => id <= lastId(RELEASED.events));
  expect(events).toMatchObject(RELEASED.events);
  for (const session of RELEASED.sessions) {
    expect(await daemon.get(`sessions/${session.id}`)).toMatchObject(lasting(session));
    expect(await transcript(daemon, session.id)).toMatchObject(RELEASED.transcripts[session.id]);
  }
  expect(await daemon.get("config")).toMatchObject(RELEASED.config);
  expect((await daemon.get("summary")).spent_today_usd).toBe(RELEASED.spent_today_usd);
  expect(await (await daemon.request("GET", "/services/wiki")).text()).toContain(RELEASED.wiki_uptime);
}

describe.concurrent("a state folder of the first release", () => {
  test("reads back whole, at the first start and at the next", async ({ lab, expect }) => {
    await afterTheKill(lab, RELEASED.killed_at);
    // A model that never answers changes no record, and gives no new verdict on the prose check.
    await lab.claude(never);
    for (const _ of ["first", "next"]) {
      const daemon = await lab.daemon();
      await expect.poll(() => daemon.list("services")).toMatchObject(RELEASED.services);
      await daemon.watchFor(40);
      await expectRecords(daemon, expect);
      expect(await daemon.stop()).toBe(0);
    }
  });

  test("is shown by the commands and the dashboard", async ({ lab, expect }) => {
    const { daemon } = await upgraded(lab, never);
    const ids = (records) => records.map(({ id }) => id).sort();
    const open = RELEASED.incidents.filter(({ status }) => status === "open");
    expect(ids((await lab.cli("status", "--json")).json().incidents)).toEqual(ids(open));
    const { approvals } = (await lab.cli("approvals", "--json")).json();
    expect(approvals.toSorted((a, b) => b.id - a.id)).toMatchObject(RELEASED.approvals);
    const pages = [
      ..."/ /incidents /sessions /approvals /repos /events /memories /cooldowns /settings".split(" "),
      ...RELEASED.incidents.map(({ id }) => `/incidents/${id}`),
      ...RELEASED.sessions.map(({ id }) => `/sessions/${id}`),
      ...RELEASED.services.map(({ name }) => `/services/${name}`),
    ];
    for (const path of pages) expect((await daemon.request("GET", path)).status, path).toBe(200);
  });

  test("is read by a command before any daemon has opened it", async ({ lab, expect }) => {
    await afterTheKill(lab, RELEASED.killed_at);
    await lab.claude(never);
    expect((await lab.cli("plan", "--json")).json().runbooks).toContainEqual(
      expect.objectContaining({ file: "infra/.claude-ops/checks/backups.md", state: "judged" }),
    );
  });

  test.skipIf(lacks("apprise"))("has its unsent message delivered, and no other again", async ({ lab, expect }) => {
    const inbox = await lab.inbox();
    const { daemon } = await upgraded(lab, never);
    await expect.poll(inbox.titles).toContain("search is down: approval wanted");
    await daemon.watchFor(40);
    await until(async () => (await daemon.get("summary")).notifications_waiting === 0);
    const old = inbox
      .messages()
      .filter(({ title }) => /^(web|api|wiki|cache|mail|printer|db|shop|search)\b/.test(title));
    expect(old).toMatchObject([
      { type: "warning", message: expect.stringMatching(/shopctl start search[\s\S]*claudeops approve 2/) },
    ]);
  });

  test("has its waiting approval run once it is approved", async ({ lab, expect }) => {
    const { daemon, services } = await upgraded(lab, never);
    expect(services.started()).toEqual([]);
    expect(await lab.cli("approve", "2")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("search is started"),
    });
    await expect
      .poll(() => daemon.get(`incidents/${released("search").id}`))
      .toMatchObject({ status: "closed", resolution: "fixed", attempts: [{ by: "approved by you", success: true }] });
    expect(services.started()).toEqual(["search"]);
  });

  test("has its standing approval honoured", async ({ lab, expect }) => {
    const { daemon, services } = await upgraded(lab, tier2Calls("cache", start("cache")));
    services.fail("cache");
    await expect.poll(services.started).toEqual(["cache"]);
    expect(await daemon.list("approvals")).toHaveLength(RELEASED.approvals.length);
  });

  test("has its unfinished work taken up, and nothing else", async ({ lab, expect }) => {
    const { daemon, claude } = await upgraded(lab, { haiku: [report("needs_human")] });
    for (const service of UNFINISHED) {
      await expect.poll(() => newest(daemon, service)).toMatchObject({ id: released(service).id, needs_human: true });
      expect((await newest(daemon, service)).session_ids.at(-1)).toBeGreaterThan(lastId(RELEASED.sessions));
      expect(claude.sessions().find(isAbout(service)).body.model).toBe(RELEASED.config.tier1_model);
    }
    await expect.poll(() => daemon.list("sessions?trigger=alert")).toMatchObject([{ status: "completed" }]);
    expect(claude.requests.find(({ line }) => line === "brief").brief).toContain(ALERT.message);
    await daemon.watchFor(40);
    // Their next look is not due yet, or is the operator's.
    for (const service of ["mail", "printer", "db", "shop", "search"])
      expect(claude.sessions().filter(isAbout(service)), service).toEqual([]);
  });

  test("has its open incidents closed when their services recover", async ({ lab, expect }) => {
    const { daemon, services } = await upgraded(lab, never);
    for (const service of ["mail", "printer", "db", "shop", "search"]) services.mend(service);
    for (const service of ["mail", "printer", "db", "search"]) {
      const { id, opened_at } = released(service);
      await expect.poll(() => newest(daemon, service)).toMatchObject({ id, opened_at, resolution: "recovered" });
    }
    await expect.poll(() => daemon.list("approvals")).toMatchObject([{ id: 2, status: "lapsed" }, { always: true }]);
  });

  test("has its cooldowns counted", async ({ lab, expect }) => {
    const { daemon, services, claude } = await upgraded(
      lab,
      tier2Calls("web", call("run_action", { name: "restart-web" })),
    );
    services.fail("web");
    await expect.poll(() => claude.results().join()).toMatch(/Held for approval: .*web has had 2 restarts/);
    expect(await newest(daemon, "web")).toMatchObject({ status: "open" });
    expect(services.started()).toEqual([]);
  });

  test("has its IDs continued", async ({ lab, expect }) => {
    const { daemon, services } = await upgraded(lab, tier2Calls("api", start("api")));
    const post = async (path, body) => (await daemon.request("POST", path, body)).json();
    const next = (name) => ({ id: lastId(RELEASED[name]) + 1 });
    services.fail("api");
    await expect.poll(() => newest(daemon, "api")).toMatchObject(next("incidents"));
    await expect.poll(async () => (await daemon.list("approvals"))[0]).toMatchObject(next("approvals"));
    expect(await post("silences", { service: "mail", duration: "1h" })).toMatchObject(next("silences"));
    expect(await post("memories", { category: "timing", observation: "It is new." })).toMatchObject(next("memories"));
    const isNew = (time) => Date.parse(time) > Date.parse(RELEASED.killed_at);
    const sessions = (await daemon.list("sessions?limit=200")).filter(({ started_at }) => isNew(started_at));
    const events = (await daemon.list("events?limit=200")).filter(({ created_at }) => isNew(created_at));
    expect([sessions.at(-1), events.at(-1)]).toMatchObject([next("sessions"), next("events")]);
  });
});
