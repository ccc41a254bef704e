// What a service's probes show of it, which may be less than that it works.
import { asksRuntime, BASELINE, type Probe } from "./probe.ts";
import type { ProbeState } from "./states.ts";

export const PROOFS = ["app", "container", "nothing"] as const;
export type Proof = (typeof PROOFS)[number];

export interface Evidence {
  /** That the app answers, only that its container runs, or nothing. */
  proof: Proof;
  /** It has a probe of the app, and no such probe has ever passed. */
  isAppSilent: boolean;
  /** A login gate is all that answers for it, and that does so over a dead app too. */
  hiddenByGate: boolean;
}

export const isGated = ({ probe, result }: ProbeState): boolean =>
  Boolean(result?.status === "fail" ? probe.gated : (result?.gated ?? probe.gated));

/** Whether a probe asks the app, and not what runs it or what it leaves behind. */
export const isAboutApp = (probe: Probe): boolean =>
  !asksRuntime(probe) && !["disk", "log", BASELINE].includes(probe.kind);

const wantsAnswer = ({ probe }: ProbeState) =>
  isAboutApp(probe) && probe.kind !== "tls" && !probe.onlyConnects && !probe.addedAs;

/** Whether a pass says that the app itself works. */
export const provesApp = (state: ProbeState): boolean =>
  Boolean(state.result?.selfChecked) || (wantsAnswer(state) && !isGated(state));

/** `deciding` are the probes whose results count, and `failing` all that fail through no other service's fault. */
export function evidenceOf(deciding: ProbeState[], failing: ProbeState[]): Evidence {
  const hiddenByGate = deciding.some(isGated) && !deciding.some(provesApp);
  const tried = failing.filter(wantsAnswer);
  // An API that has no front page answers all the same.
  const answers =
    deciding.some((one) => provesApp(one) || one.hasSelfCheck) ||
    (deciding.length > 0 && tried.some(({ probe, result }) => result?.answered && !probe.routed));
  if (answers) return { proof: "app", isAppSilent: false, hiddenByGate };
  const proof = deciding.some(({ probe }) => asksRuntime(probe)) ? "container" : "nothing";
  return { proof, isAppSilent: tried.length > 0, hiddenByGate };
}
