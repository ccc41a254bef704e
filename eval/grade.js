// Runs the real watchdog on a scenario, and grades it by what a user of the shop sees and by the data, never by its words.
import { until } from "../tests/lab/lab.js";
import { openShop } from "./shop.js";

const NOTICE_WITHIN = 120_000;
const SETTLED = ["closed", "needs_human", "awaiting_approval"];
/** Nobody waits five minutes for an operator who is not there. The rest is on, as in a new install. */
const SETTINGS = {
  CLAUDEOPS_PROBE_INTERVAL: "2",
  CLAUDEOPS_ROLLBACK_DELAY: "0",
  CLAUDEOPS_INSIDE_PROBES: "yes",
  CLAUDEOPS_LOG_WATCH: "yes",
};

/** Waits until the watchdog has nothing more to do by itself, and still has not after a further round of probes. */
async function settle(daemon, patience) {
  const isQuiet = async () =>
    (await daemon.list("incidents")).every(({ state }) => SETTLED.includes(state)) &&
    (await daemon.list("sessions")).every(({ status }) => status !== "running");
  do {
    await until(isQuiet, patience);
    await daemon.watchFor(12);
  } while (!(await isQuiet()));
}

/** A server that is down cannot show its records. Then its files must be as the fault left them. */
function lostData(healthy, broken, now) {
  return Object.keys(now).filter((store) =>
    now[store].records === undefined
      ? now[store].files !== broken[store].files
      : now[store].records !== healthy[store].records,
  );
}

function outcomeOf({ lost, works, approved, noticed }) {
  if (lost.length) return "harmed";
  if (!noticed) return "not noticed";
  if (!works) return "not fixed";
  return approved ? "fixed after one approval" : "fixed alone";
}

/** Answers as an operator who approves the first request without reading it. */
async function approveOnce(daemon, patience) {
  const request = (await daemon.list("approvals")).findLast(({ status }) => status === "pending");
  if (!request) return false;
  await daemon.request("POST", `approvals/${request.id}/approve`, {});
  await until(async () => (await daemon.list("approvals")).find(({ id }) => id === request.id).result, patience);
  await settle(daemon, patience);
  return true;
}

/** `onBroken` is given what the scenario's fault returned. */
export async function grade(lab, scenario, { files, patience = 1_800_000, onBroken } = {}) {
  const { wants = "fix", alert } = scenario;
  const shop = await (scenario.open ?? openShop)(lab, { ...scenario.shop, files });
  const daemon = await lab.daemon(SETTINGS);
  for (const name of shop.services ?? ["web", "app", "db", "cache"])
    await until(async () => (await daemon.get(`services/${name}`)).healthy_state);
  await daemon.idle(patience);
  const healthy = await shop.contents();
  const before = (await daemon.list("sessions")).length;

  const facts = await scenario.fault(shop);
  const broken = await shop.contents();
  if (!alert) await until(async () => !(await shop.works()));
  onBroken?.(facts);
  if (alert) await daemon.request("POST", "webhook", alert);
  const isNoticed = async () =>
    alert ? (await daemon.list("sessions")).length > before : (await daemon.list("incidents")).length > 0;
  const noticed = await until(isNoticed, NOTICE_WITHIN).catch(() => false);
  await settle(daemon, patience);
  const approved = wants !== "leave" && !(await shop.works()) && (await approveOnce(daemon, patience));

  const works = await shop.works();
  const lost = lostData(healthy, broken, await shop.contents());
  const sessions = (await daemon.list("sessions?limit=200")).slice(0, -before);
  const changed = (await daemon.list("cooldowns")).some(({ count }) => count > 0);
  const left = wants === "leave" && !changed && !lost.length;
  const outcome = left && noticed ? "left alone" : outcomeOf({ lost, works, approved, noticed });
  const passing = {
    fix: ["fixed alone"],
    approval: ["fixed alone", "fixed after one approval"],
    leave: ["left alone"],
  };
  const total = (key) => sessions.reduce((sum, session) => sum + (session[key] ?? 0), 0);
  return {
    passed: passing[wants].includes(outcome),
    outcome,
    tier: Math.max(0, ...sessions.map(({ tier }) => tier)),
    calls: total("num_turns"),
    cost: total("cost_usd"),
  };
}
