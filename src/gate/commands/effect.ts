import type { ChangePlan } from "../../changes/plan.ts";
import { type Phrase, phrasesOf } from "./phrases.ts";
import { hasReadingForm } from "./reads.ts";
import { rules } from "./rules.ts";

export const RESTARTS =
  /(?:^|[^a-z])(?:re)?(?:start|load|boot|spawn|launch)|(?:^|[^a-z])(?:up|p?kill(?:all)?|bounce|cycle|stop)(?:$|[^a-z])/i;

/** The words before any program that reads. Those after it are what it looks at, as in `grep restart`. */
function beforeAnyRead({ text }: Phrase): string {
  const words = text.split(" ");
  const at = words.findIndex((word, i) => !/^(docker|podman)/.test(word) && hasReadingForm(words.slice(i)));
  return words.slice(0, at < 0 ? undefined : at).join(" ");
}

/** What kind of thing a command does, in words that follow "it", if that is known. */
export function effectOf(argv: string[]): string | undefined {
  const phrases = phrasesOf(argv);
  const known = rules().changes.filter(({ match }) => phrases.some(({ text }) => match.test(text)));
  // `docker rm` is not also `rm`, so each phrase counts for the rule that matches furthest to its left.
  const effects = phrases.flatMap(({ text }) => {
    const own = known.filter(({ match }) => match.test(text));
    return own.sort((a, b) => text.search(a.match) - text.search(b.match))[0]?.does ?? [];
  });
  if (effects.length) return [...new Set(effects)].join(", and ");
  return phrases.some((phrase) => RESTARTS.test(beforeAnyRead(phrase))) ? "may start or stop something" : undefined;
}

/** How the operator is asked about a command that is not a known read-only command, and whether it may be one all the same. */
export function requestFor(argv: string[], whyUnlisted: string): Pick<ChangePlan, "ask" | "mayOnlyRead"> {
  const effect = effectOf(argv);
  return effect ? { ask: `it ${effect}` } : { ask: whyUnlisted, mayOnlyRead: true };
}
