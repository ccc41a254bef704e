import type { Variables } from "../text/variables.ts";

/** Programs disagree on the case of these names, so either is read. */
export function readProxyVariables(env: Variables, problems: string[]): Record<string, string> {
  const read = (name: string) => (env[name] || env[name.toUpperCase()])?.trim();
  const found: Record<string, string> = {};
  for (const name of ["http_proxy", "https_proxy"]) {
    const given = read(name);
    if (!given) continue;
    found[name] = given.includes("://") ? given : `http://${given}`;
    // Its value may hold a password.
    if (!/^https?:/.test(found[name]) || !URL.canParse(found[name]))
      problems.push(`${name.toUpperCase()} takes a URL such as http://proxy:3128`);
  }
  const exceptions = read("no_proxy");
  return exceptions ? { ...found, no_proxy: exceptions } : found;
}
