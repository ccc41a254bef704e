import { PROSE } from "./kinds.ts";
import { BASELINE } from "./probe.ts";
import { provesApp } from "./proof.ts";
import { isStale, type ProbeStates } from "./states.ts";

/** Whether a look since its latest start has found no sure sign. Until then no incident of it closes. */
export function hasNoSign(states: ProbeStates, name: string): boolean {
  const signs = states.of(name).find(({ probe }) => probe.kind === BASELINE);
  return !signs || (signs.result?.status === "pass" && !isStale(signs));
}

/**
 * Whether it works, so that its present state is one to learn from and to go back to. A container in a crash loop also
 * runs for a moment, and Docker's proxy takes its connections. So the app must have answered, or have outlasted its grace.
 */
export function works(states: ProbeStates, name: string, now: number): boolean {
  if (states.health(name, now).state !== "up" || !hasNoSign(states, name)) return false;
  const all = states.of(name);
  const own = all.find(({ result }) => result?.revision)?.result;
  if (!own) return true;
  if (!own.started || own.status !== "pass") return false;
  const { at, grace } = own.started;
  const answers = all.some((one) => provesApp(one) && one.probe.kind !== PROSE && !one.fails && one.passedAt > at);
  return answers || Boolean(own.selfChecked) || now - at >= grace;
}
