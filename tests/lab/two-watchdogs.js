import { block, docker, until, WEB } from "./lab.js";
import { stack } from "./stack.js";

/** Two watchdogs with their own state folders watch one engine, and every app gets a bad update at once. */
export async function twoWatchdogs(lab, expect, count) {
  const names = Array.from({ length: count }, (_, i) => `app${i}`);
  const app = () => ({
    command: ["sh", "-c", `[ $$MODE = good ] || exit 1; ${WEB}`],
    environment: { MODE: "good" },
    restart: "always",
    init: true,
  });
  const notes = names
    .map((service) => block("action", { name: `back-${service}`, service, rollback: true, auto: true }))
    .join("");
  const project = await stack(lab, Object.fromEntries(names.map((name) => [name, app()])), { notes });
  const second = await lab.daemon({ CLAUDEOPS_STATE_DIR: lab.path("second"), CLAUDEOPS_ROLLBACK_DELAY: "0" });
  const both = [project.daemon, second];
  for (const name of names) await until(async () => (await second.get(`services/${name}`)).healthy_state);

  project.edit("docker-compose.yml", /MODE: good/g, "MODE: bad");
  await project.compose("up", "-d");
  const incidents = async () => (await Promise.all(both.map((daemon) => daemon.list("incidents")))).flat();
  await until(async () => {
    const all = await incidents();
    return (
      names.every((name) => all.some(({ service }) => service === name)) &&
      all.every(({ status }) => status === "closed")
    );
  });
  const changes = async () => (await Promise.all(both.map((daemon) => daemon.list("changes")))).flat();
  await until(async () => (await changes()).every(({ status }) => status !== "running"));

  const listed = await docker("ps", "-a", "--format", "{{.Names}} {{.State}}", "-f", `name=${lab.id}`);
  expect(listed.split("\n").sort()).toEqual(names.map((name) => expect.stringMatching(`[-_]${name}[-_]1 running$`)));
  for (const name of names) expect((await project.inspect(name)).Config.Env).toContain("MODE=good");
  const active = (await changes()).filter(({ status }) => status === "active");
  expect(active.map(({ service }) => service).sort()).toEqual(names);
  expect((await incidents()).filter(({ kind }) => kind === "stopped")).toEqual([]);
}
