// What a kubectl command would do, as the cluster itself says in a dry run.
import { stringify } from "yaml";
import { LOCAL } from "../discovery/inventory.ts";
import { MalformedCall } from "../gate/call.ts";
import { asPatch, editsBetween } from "../repos/line-edits.ts";
import { succeeded, whyFailed } from "../system/program.ts";
import { dig, type Fields, fieldsOf, itemsOf, textOf } from "../text/shapes.ts";
import { SECOND } from "../text/units.ts";
import { listOf } from "../text/words.ts";
import type { ToolContext } from "./tool.ts";

const HAS_DRY_RUN =
  /^(apply|replace|patch|scale|set|create|delete|label|annotate|expose|autoscale|run|taint|rollout undo)\b/;
/** With one of these, the trial could be the real thing, or could reach another place. */
const UNSAFE_IN_TRIAL =
  /^(--(dry-run|raw|server|kubeconfig|context|cluster|kustomize|output|edit|profile|log-|cache-dir)|-[kos])|:\/\//;
const HOLDS_DATA = /^(persistentvolumeclaim|persistentvolume|namespace|customresourcedefinition)[./]/;

export interface Preview {
  effect?: string;
  forbidden?: string;
}

/** The watchdog knows which of a pod's files and variables come from a Secret only when it runs the program itself. */
export function refuseKubectlExec(argv: string[], host: string): void {
  if (host === LOCAL && argv[0] === "kubectl" && argv.some((word) => /^(exec|cp|attach|debug)$/.test(word)))
    throw new MalformedCall("to run a program in a pod, use the exec tool");
}

function asText({ metadata, status: _, ...rest }: Fields): string {
  const { name, labels, annotations } = fieldsOf(metadata);
  const { "kubectl.kubernetes.io/last-applied-configuration": _applied, ...others } = fieldsOf(annotations);
  return stringify({ ...rest, metadata: { name, labels, annotations: others } }, { sortMapEntries: true });
}

/** kubectl prints a list, or one object after another. */
const objectsIn = (output: string): Fields[] =>
  output
    .split(/^(?=\{)/m)
    .filter((text) => text.startsWith("{"))
    .map((text) => JSON.parse(text))
    .flatMap((value) => (value.kind === "List" ? itemsOf(value.items).map(fieldsOf) : value));

async function kubectl(args: string[], { hosts, signal }: ToolContext): Promise<string> {
  const output = await hosts.run(LOCAL, ["kubectl", ...args], { timeout: 30 * SECOND, signal });
  if (!succeeded(output)) throw new Error(`the cluster refuses it in a dry run: ${whyFailed(output)}`);
  return output.stdout;
}

async function diffOf(next: Fields, context: ToolContext): Promise<string> {
  const name = `${next.kind}/${dig(next, "metadata", "name")}`;
  const namespace = `--namespace=${textOf(dig(next, "metadata", "namespace")) ?? ""}`;
  const [live] = objectsIn(await kubectl(["get", name, namespace, "--ignore-not-found", "--output=json"], context));
  // Masked whole, since a line alone does not show that it is a secret's value.
  const [before, after] = [live ? asText(live) : "", asText(next)].map(context.mask);
  return asPatch(await editsBetween(name, before ?? "", after ?? "")) || `${name}: no change that can be shown`;
}

export async function previewKubectl([, ...args]: string[], context: ToolContext): Promise<Preview> {
  // The flag goes right after the verb, where no other flag can take it for its value.
  const at = /^(-n|--namespace)$/.test(args[0] ?? "") ? 2 : Number(/^--namespace=/.test(args[0] ?? ""));
  const [before, verb = "", after] = [args.slice(0, at), args[at], args.slice(at + 1)];
  if (verb.startsWith("-")) throw new MalformedCall("put kubectl's verb first, and its flags after it");
  if (!HAS_DRY_RUN.test(`${verb} ${after[0]}`)) return {};
  const unsafe = after.find(
    (word) => UNSAFE_IN_TRIAL.test(word) && !word.startsWith("{") && !/^[\w.-]+=/.test(word.replace(/^-.*/, "")),
  );
  if (unsafe) throw new MalformedCall(`leave out "${unsafe}": the operator is shown a dry run, which it would spoil`);
  if (after.some((word) => word.startsWith("--prune"))) return { forbidden: "--prune can delete volume claims" };
  const file = after
    .map((word) => /^(?:--[\w-]+=(?:[\w.-]+=)?|-f)?(\/.*)/.exec(word)?.[1])
    .map((path) => path && context.scope.refusesFile(path));
  if (file.some(Boolean)) return { forbidden: file.find(Boolean) };
  const trial = (format: string) =>
    kubectl([...before, verb, "--dry-run=server", `--output=${format}`, ...after], context);
  const names = (await trial("name")).trim().split("\n");
  if (names.some((name) => name.startsWith("secret/")))
    return { forbidden: "Kubernetes secrets are neither read nor changed" };
  if (verb === "delete" || after.some((word) => word.startsWith("--force"))) {
    const lost = names.filter((name) => HOLDS_DATA.test(name));
    if (lost.length) return { forbidden: `that deletes ${listOf(lost)}` };
    if (verb === "delete") return { effect: `It deletes ${listOf(names, 30)}` };
  }
  // A dry run of this prints the object as it is now.
  if (verb === "scale") return { effect: `It scales ${listOf(names, 30)}` };
  const diffs = await Promise.all(
    objectsIn(await trial("json"))
      .slice(0, 10)
      .map((next) => diffOf(next, context)),
  );
  return { effect: `In a dry run, the cluster shows:\n${diffs.join("\n")}` };
}
