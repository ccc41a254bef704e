import type { Config } from "../config/config.ts";
import { UsageError } from "../config/config.ts";
import { describeProofs, gapsOf } from "../plan/gaps.ts";
import type { Plan } from "../plan/plan.ts";
import { findService } from "../plan/plan.ts";
import { findStack, stackNames } from "../plan/stacks.ts";
import { isHostSubject } from "../probes/probe.ts";
import { probeStatus, statusOf } from "../probes/status.ts";
import { mapStrings } from "../text/variables.ts";
import { count, didYouMean, unique } from "../text/words.ts";
import { openOffline, printWarnings, warningsOf } from "./offline.ts";
import { print, printJson, printTable } from "./output.ts";
import { probeOnce } from "./probe-once.ts";

function servicesNamed(plan: Plan, given: string): string[] {
  const names = findStack(plan, given)?.services ?? findService(plan.services, given)?.name;
  if (names) return [names].flat();
  const hint = didYouMean(given, [...plan.services.keys(), ...stackNames(plan)]);
  throw new UsageError(`no repo declares a service named "${given}"${hint}`);
}

/** With `only`, it checks just those services and stacks. */
export async function check(config: Config, json: boolean, only: string[]): Promise<boolean> {
  const offline = await openOffline(config, true);
  const { plan, hosts, secrets } = offline;
  const names = only.length ? unique(only.flatMap((name) => servicesNamed(plan, name))) : [...plan.services.keys()];
  const probes = plan.probes.filter(({ service }) => !only.length || names.includes(service));
  const states = await probeOnce(config, offline, probes);
  await hosts.close();
  const gaps = gapsOf(plan, states, config, true);
  const present = (name: string) => ({
    name: name.replace(/^host:/, ""),
    status: statusOf(states, name, Date.now()),
    proof: states.health(name, Date.now()).proof,
    probes: states.shown(name).map((probeState) => ({
      kind: probeState.probe.kind,
      target: secrets.mask(probeState.probe.target),
      status: probeStatus(probeState),
      message: probeState.result?.message ?? "",
    })),
  });
  const services = names.map(present);
  const machines = unique(probes.map(({ service }) => service).filter(isHostSubject)).map(present);
  const rowsOf = (subjects: typeof services) =>
    subjects.flatMap(({ name, status, probes }) =>
      probes.length
        ? probes.map(({ kind, target, message, status: own }, i) => [
            i ? "" : name,
            i ? "" : status,
            `${kind} ${target}`,
            own === "unverified" && status !== own ? `(unverified) ${message}` : message,
          ])
        : [[name, status, "", "nothing to probe"]],
    );
  if (json)
    printJson({
      services,
      hosts: machines,
      unread: plan.unread,
      unclaimed: plan.unclaimed,
      warnings: mapStrings(warningsOf(plan), secrets.mask),
    });
  else {
    printTable(["HOST", "STATUS", "PROBE", "RESULT"], rowsOf(machines));
    printTable(["SERVICE", "STATUS", "PROBE", "RESULT"], rowsOf(services));
    const tally = unique(services.map(({ status }) => status)).map(
      (status) => `${services.filter((one) => one.status === status).length} ${status}`,
    );
    print(`${count(services.length, "service")}${tally.length ? `: ${tally.join(", ")}` : ""}.`);
    if (!only.length) {
      if (services.length) print(describeProofs(gaps.proofs));
      for (const line of gaps.lines.filter((text) => !/^(No probe has|There is no repo)/.test(text)))
        print(secrets.mask(line));
      printWarnings(plan, config, secrets.mask);
    }
  }
  return (
    (plan.repos.length > 0 || services.length > 0) &&
    [...services, ...machines].every(({ status }) => status !== "down" && status !== "unreachable")
  );
}
