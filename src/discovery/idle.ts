const IDLE_FOLDER =
  /^[._]?(archived?s?|old|retired|deprecated|disabled|unused|legacy|graveyard|attic|examples?|samples?|tests?|e2e|dev|devcontainer|github|molecule|fixtures?|docs?)$/i;
const IDLE_FILE = /(^|[._-])(example|sample|test|dev|ci|old|bak|disabled|retired)([._-]|$)/i;

/** The folder or file in `path` whose name says that it is not deployed. */
export function idlePart(path: string): string | undefined {
  const parts = path.split("/");
  const at = parts.findIndex((part, i) => (i < parts.length - 1 ? IDLE_FOLDER : IDLE_FILE).test(part));
  return at < 0 ? undefined : parts.slice(0, at + 1).join("/");
}
