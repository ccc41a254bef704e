import type { Plan } from "../plan/plan.ts";
import type { Difference } from "../runtime/runtime.ts";
import { formatDuration } from "../text/units.ts";
import { clip } from "../text/words.ts";
import type { ServiceHistories } from "./service-histories.ts";

const MAX_LISTED = 6;

const withAge = ({ text, at }: Difference, now: number) =>
  at && at <= now ? `${text}, ${formatDuration(now - at)} ago` : text;

/** What has changed since a service was last healthy, in one line for the operator and in full for a model. */
export interface ChangeReport {
  line: string;
  details: string;
}

/** What a service depends on, through any number of others, nearest first. */
function dependenciesOf(service: string, { services }: Plan): string[] {
  const all = new Set([service]);
  for (const name of all) for (const other of services.get(name)?.dependsOn ?? []) all.add(other);
  return [...all].slice(1);
}

/** Looks at the service and at what it depends on. Gives nothing if none of them has a runtime to ask. */
export async function whatChanged(
  service: string,
  plan: Plan,
  histories: ServiceHistories,
): Promise<ChangeReport | undefined> {
  const dependsOn = dependenciesOf(service, plan);
  const [own, ...others] = await Promise.all(
    [service, ...dependsOn.slice(0, 5)].map((name) => histories.compare(name)),
  );
  const now = Date.now();
  const ownDifferences = Array.isArray(own) ? own : [];
  // One commit often changes several services.
  const isNew = ({ text, at }: Difference) => !at || !ownDifferences.some((one) => one.text === text && one.at === at);
  const differences = [
    ...ownDifferences,
    ...others.flatMap((found, i) =>
      Array.isArray(found)
        ? found.filter(isNew).map((one) => ({ ...one, text: `in ${dependsOn[i]}, ${one.text}` }))
        : [],
    ),
  ];
  const lines = differences.map((difference) => withAge(difference, now));
  if (!lines.length) {
    if (!own) return undefined;
    const line = Array.isArray(own)
      ? "nothing in its image, settings or mounted configuration"
      : `not known, since ${own.unknown}`;
    return { line, details: line };
  }
  const more = lines.length > MAX_LISTED ? `; and ${lines.length - MAX_LISTED} more` : "";
  const details = differences.slice(0, 30).map(({ diff }, i) => `- ${lines[i]}${diff ? `\n${diff}` : ""}`);
  return { line: lines.slice(0, MAX_LISTED).join("; ") + more, details: clip(details.join("\n"), 6000) };
}
