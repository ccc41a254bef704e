import { type Config, UsageError } from "../config/config.ts";
import { AFTER_ACCEPTING } from "../review/baseline-edits.ts";
import { oneLine, printable } from "../text/words.ts";
import { type BaselineView, baselineSchema } from "../web/api/baselines.ts";
import { CHECK_WORDS, describeProbe, factsOfBaseline, VERDICT_WORDS } from "../web/baseline-words.ts";
import { print, printJson, printTable } from "./output.ts";
import { call } from "./remote.ts";

const KINDS_SHOWN = 15;

type Options = Record<string, string | undefined>;

function requestFor({
  accept,
  overrule,
  adoptCheck: adopt,
  off,
}: Options): [method: string, path: string, body?: object] {
  if ([accept, overrule, adopt, off].filter(Boolean).length > 1)
    throw new UsageError("give only one of --accept, --overrule, --adopt-check and --off");
  if (accept) return ["POST", "/accept"];
  if (overrule) return ["POST", `/judged/${encodeURIComponent(overrule)}/overrule`];
  const check = adopt ?? off;
  return check ? ["PUT", `/checks/${encodeURIComponent(check)}`, { state: adopt ? "adopted" : "off" }] : ["GET", ""];
}

function printBaseline(view: BaselineView, { command }: Config): void {
  const { service, judged, checks, log_kinds } = view;
  const facts = factsOfBaseline(view);
  if (!facts.length) print(`Nothing is known yet of what is normal for ${service}.`);
  printTable(["WHAT", "NORMAL"], facts);
  const commonest = log_kinds.filter(({ is_normal }) => is_normal).slice(0, KINDS_SHOWN);
  printTable(
    ["SEEN", "ITS COMMONEST LINES"],
    commonest.map(({ count, template }) => [String(count), oneLine(template, 120)]),
  );
  for (const { id, what, verdict, reason } of judged)
    print(printable(`${id}  ${oneLine(what, 200)}\n  ${VERDICT_WORDS[verdict]}: ${reason}`));
  if (judged.length) print(`To say that one is never harmless: ${command} baseline ${service} --overrule ID\n`);
  printTable(
    ["ID", "CHECK THAT TIER 1 ADDED", "WHEN IT FAILS", "WHY"],
    checks.map(({ id, probe, state, why }) => [id, describeProbe(probe), CHECK_WORDS[state], why]),
  );
  if (checks.length) print(`To change one: ${command} baseline ${service} --adopt-check ID, or --off ID`);
}

export async function baseline(config: Config, service: string, options: Options): Promise<boolean> {
  const [method, path, body] = requestFor(options);
  const view = baselineSchema.parse(
    await call(config, method, `services/${encodeURIComponent(service)}/baseline${path}`, body),
  );
  if (options.json) printJson(view);
  else if (options.accept) print(`The baseline of ${view.service} is updated. ${AFTER_ACCEPTING}`);
  else printBaseline(view, config);
  return true;
}
