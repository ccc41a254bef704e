// A Compose project, by its name.
import { findHost, LOCAL, type Service } from "../discovery/inventory.ts";
import { unique } from "../text/words.ts";
import { findService, type Plan } from "./plan.ts";

const PREFIX = "stack:";

/** What silences and windows call the stack that a service is in. */
export const stackSubjectOf = (service: Service | undefined): string | undefined =>
  service?.compose && PREFIX + service.compose.project;

export const stackNames = ({ services }: Pick<Plan, "services">): string[] =>
  unique([...services.values()].flatMap(({ compose }) => compose?.project ?? []));

export interface Stack {
  name: string;
  subject: string;
  services: string[];
}

/** A service or a host of the same name comes first. `stack:NAME` always means the stack. */
export function findStack({ services, hosts }: Pick<Plan, "services" | "hosts">, given: string): Stack | undefined {
  if (given === LOCAL || findService(services, given) || findHost(hosts, given)) return undefined;
  const name = given.toLowerCase().replace(PREFIX, "");
  const members = [...services.values()].filter(({ compose }) => compose?.project === name);
  return members.length ? { name, subject: PREFIX + name, services: members.map((one) => one.name) } : undefined;
}
