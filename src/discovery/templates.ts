import { HOLE } from "../text/variables.ts";
import { unique } from "../text/words.ts";
import { type Gap, renderBlocks } from "./ansible/blocks.ts";
import { render } from "./ansible/jinja.ts";
import { keepingLiterals } from "./ansible/literals.ts";
import type { Deployment, Scan } from "./scan.ts";

/** What a macro's call leaves behind, and a value that begins with raw braces. YAML takes neither. */
const UNFILLED_LINE = /^[ \t]*\$\w+[ \t]*$/gm;
const BRACES_AS_VALUE = /^([ \t]*(?:- +|[\w.-]+: +))\{[{%].*/gm;

const variablesFor = (scan: Scan, deployment: Deployment | undefined) => ({
  ...(deployment?.templateVariables ?? scan.sharedVariables),
  ...scan.corrections.variables,
});

/** An Ansible variable with no value becomes a Compose variable with no value, and is reported like one. */
export function renderCompose(scan: Scan, file: string, text: string, deployment: Deployment | undefined): string {
  const hasBlocks = /^[^#\n]*\{%|^[ \t]*\{#/m.test(text);
  const fill = (piece: string, variables: Record<string, unknown>) =>
    piece.replace(/\{\{-?(?!\s*upstreams)\s*([A-Za-z_]\w*)[^{}\n]*\}\}/g, (found, name) => {
      const { text: value, missing } = render(found, variables);
      return missing.length || /["'\n#]|: /.test(value) ? `$${missing[0] ?? name}` : value.replaceAll("$", "$$$$");
    });
  const variables = variablesFor(scan, deployment);
  if (!hasBlocks) return keepingLiterals(text, (rest) => fill(rest, variables));
  // A gap inside a line costs only that setting. One of whole lines may hide a service.
  const faults = new Set<string>();
  const bridge = ({ error, name, isInline }: Gap) => {
    if (!isInline) faults.add(error.message);
    return isInline ? `$${name}` : "";
  };
  const rendered = keepingLiterals(text, (rest) => renderBlocks(rest, variables, fill, bridge));
  for (const message of faults) {
    scan.unread.add(file);
    // A play's list may be unreadable only for a moment, so what the file declared before must stand.
    scan.warn(scan.source(file), message, Boolean(deployment?.templateVariables));
  }
  return rendered.replace(UNFILLED_LINE, "").replace(BRACES_AS_VALUE, `$1${HOLE}`);
}

/** As `Scan.matching`, and a Jinja template is given once for each way in which a play fills it in. */
export async function* withTemplates(scan: Scan, path: RegExp, ...content: RegExp[]): AsyncGenerator<[string, string]> {
  const isTemplate = (file: string) => file.endsWith(".j2") || scan.deployments.has(file);
  for await (const [file, text] of scan.matching(
    { test: (name) => path.test(name.replace(/\.j2$/, "")) },
    ...content,
  )) {
    if (!isTemplate(file)) {
      yield [file, text];
      continue;
    }
    const fill = (piece: string, variables: Record<string, unknown>) =>
      piece.replace(/^.*\{\{.*$/gm, (line) => {
        const filled = render(line, variables);
        // Only a name that has no value costs a route.
        if (/server_name|Host\(|hostname|^\S.*\{$/i.test(line)) scan.unset(filled.missing, scan.source(file));
        return /\{\{\s*env /.test(line) ? line : filled.text.replace(new RegExp(`^\\s*${HOLE}\\s*$`), "");
      });
    const deployments = scan.deployments.get(file)?.filter(({ isOff }) => !isOff) ?? [undefined];
    const renderFor = (one?: Deployment) =>
      keepingLiterals(text, (rest) => renderBlocks(rest, variablesFor(scan, one), fill));
    const texts = deployments.map((one) => scan.attempt(file, () => renderFor(one)));
    for (const filled of unique(texts)) if (filled) yield [file, filled];
  }
}
