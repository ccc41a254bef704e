import { basename } from "node:path";
import { type Fields, fieldsOf, itemsOf, textOf, textsOf } from "../../text/shapes.ts";
import { HOLE, mapStrings } from "../../text/variables.ts";
import { count, listOf, unique } from "../../text/words.ts";
import { commandWords, pairs, publishedPorts } from "../compose/container.ts";
import type { Scan } from "../scan.ts";
import { render } from "./jinja.ts";
import { keepingLiterals } from "./literals.ts";
import { moduleIn, type Run, roleFolderOf, type Task } from "./plays.ts";

const MODULE = /^(docker|podman)_container$/;

/** A task with no image acts on a container that another has declared. */
const startsService = (fields: Fields) =>
  fields.image !== undefined &&
  ["started", "healthy"].includes(textOf(fields.state) ?? "started") &&
  !(fields.detach === false || fields.auto_remove || fields.cleanup);

/** Gives its role's name, or its own, if it is switched off. */
function addContainer(scan: Scan, task: Task, given: Fields, { host, variables, isOff }: Run): string | undefined {
  const fields = mapStrings(given, (item) => keepingLiterals(item, (rest) => render(rest, variables).text));
  const name = textOf(fields.name);
  if (!name || !startsService(fields)) return undefined;
  const source = scan.source(task.file, task.line);
  const role = basename(roleFolderOf(task.file) ?? "");
  const group = host?.host.name ?? (role || scan.repo.name);
  if (!isOff) {
    const rules = Object.entries(pairs(given.labels)).filter(([label]) => label.endsWith(".rule"));
    const wanted = textsOf([given.name, ...itemsOf(given.ports), ...rules.flat()]);
    scan.unset(render(wanted.join(" "), variables).missing, source);
  }
  if (!name.includes(HOLE) && !scan.marked(name).some((known) => known.container === name && known.group === group)) {
    scan.add(name, group, source, {
      container: name,
      host: host?.host.name,
      image: textOf(fields.image),
      ports: publishedPorts(fields.ports ?? fields.published_ports ?? fields.publish),
      usesHostNetwork: fields.network_mode === "host" || undefined,
      dependsOn: textsOf(fields.links).map((link) => link.split(":")[0] ?? link),
      labels: pairs(fields.labels),
      environment: pairs(fields.env),
      command: commandWords(fields.command),
      dormant: isOff,
    });
  }
  return isOff ? role || name : undefined;
}

/** Containers that `docker_container` and `podman_container` tasks start, on the hosts of the plays that run them. */
export async function ansibleContainers(scan: Scan): Promise<void> {
  const off: (string | undefined)[] = [];
  for await (const [file] of scan.matching(/\.ya?ml$/, /\b(docker|podman)_container:/)) {
    // A handler acts on a container that a task has declared.
    if (/(^|\/)handlers\//.test(file)) continue;
    for (const task of (await scan.plays?.tasksIn(file)) ?? []) {
      const module = moduleIn(task.fields, MODULE);
      const runs = module ? await scan.plays?.runsOf(task) : [];
      for (const run of runs ?? []) off.push(addContainer(scan, task, fieldsOf(module), run));
    }
  }
  const names = unique(off).flatMap((name) =>
    name && !scan.marked(name).some((s) => s.key === name && !s.dormant) ? name : [],
  );
  if (names.length) {
    const message = `${count(names.length, "Ansible role")} switched off or in no play, so watched only if found running: ${listOf(names)}`;
    scan.warn(scan.source(""), message);
  }
}
