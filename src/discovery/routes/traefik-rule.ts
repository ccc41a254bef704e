interface Match {
  host?: string;
  path?: string;
  /** It also wants a header, a query or a client address, which a probe does not bring. */
  conditional?: boolean;
}

const MAX_MATCHES = 64;
const MAX_LENGTH = 20_000;

/** The alternatives that a router's rule allows. */
export function parseRule(rule: string): Match[] {
  const tokens =
    rule
      .slice(0, MAX_LENGTH)
      .match(/\b\w+\s*\((?:`[^`]*`|"[^"]*"|'[^']*'|[^()`"'])*\)|&&|\|\||[()!]/g)
      ?.slice(0, 500) ?? [];
  let at = 0;
  const either = (): Match[] => {
    const matches = both();
    while (tokens[at] === "||" && ++at) matches.push(...both());
    return matches;
  };
  const both = (): Match[] => {
    let matches = single();
    while (tokens[at] === "&&" && ++at) {
      const right = single();
      matches = matches.flatMap((left) => right.map((other) => ({ ...left, ...other }))).slice(0, MAX_MATCHES);
    }
    return matches;
  };
  const single = (): Match[] => {
    const token = tokens[at++] ?? "";
    if (token === "!") {
      single();
      return [{}];
    }
    if (token === "(") {
      const inner = either();
      at++;
      return inner;
    }
    const name = /^\w+/.exec(token)?.[0] ?? "";
    const values = [...token.matchAll(/[`"']([^`"']*)[`"']/g)].map((match) => match[1]);
    if (/^Host(Header)?$/.test(name)) return values.map((host) => ({ host }));
    if (/^Path(Prefix)?$/.test(name)) return values.map((path) => ({ path }));
    return [{ conditional: true }];
  };
  return either().filter(({ host, path, conditional }) => host || (path && !conditional));
}
