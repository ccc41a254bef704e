// Who uses most of a host, from what `processes.sh` prints.
import { groupBy } from "../text/lists.ts";

export type Resource = "cpu" | "memory" | "io";

export interface Heaviest {
  program: string;
  /** The ID of its container, if it is in one. */
  container?: string;
  /** Of what all processes use together, in percent. */
  share: number;
}

type Usage = Record<Resource, number> & { program: string };

/** By process ID. The time of children that have ended counts too, or a build would seem to use none. */
function usageIn(printed: string): Map<string, Usage> {
  const all = new Map<string, Usage>();
  for (const [, id = "", program = "", rest = ""] of printed.matchAll(/^(\d+) \((.*)\) (\S .*)$/gm)) {
    const fields = rest.split(" ").map(Number);
    const cpu = fields.slice(11, 15).reduce((sum, ticks) => sum + ticks, 0);
    all.set(id, { program, cpu, memory: fields[21] ?? 0, io: 0 });
  }
  for (const [, id = "", bytes] of printed.matchAll(/^\/proc\/(\d+)\/io:\w+: (\d+)$/gm)) {
    const usage = all.get(id);
    if (usage) usage.io += Number(bytes);
  }
  return all;
}

/** The processes of a container count together, and so do those of one name outside any. */
export function heaviestIn(printed: string, resource: Resource): Heaviest | undefined {
  const [before, after] = printed.split("# again\n").map(usageIn);
  const containers = new Map([...printed.matchAll(/^\/proc\/(\d+)\/cgroup:(\w{64})$/gm)].map(([, id, of]) => [id, of]));
  const uses = [...(after ?? [])].map(([id, usage]) => {
    const earlier = resource === "memory" ? 0 : (before?.get(id)?.[resource] ?? 0);
    return { program: usage.program, container: containers.get(id), used: Math.max(0, usage[resource] - earlier) };
  });
  const sumOf = (some: typeof uses) => some.reduce((sum, { used }) => sum + used, 0);
  const groups = [...groupBy(uses, ({ container, program }) => container ?? program).values()];
  const [largest = []] = groups.sort((a, b) => sumOf(b) - sumOf(a));
  const [top] = largest.toSorted((a, b) => b.used - a.used);
  if (!top?.used) return undefined;
  return { program: top.program, container: top.container, share: Math.round((100 * sumOf(largest)) / sumOf(uses)) };
}
