// Text that Jinja passes through is hidden from it, with private characters in the place of its braces.
const [OPEN, CLOSE] = ["\ue000", "\ue001"];

const RAW = /\{%[-+]?\s*raw\s*[-+]?%\}((?:(?!\{%[-+]?\s*raw\b).){0,20000}?)\{%[-+]?\s*endraw\s*[-+]?%\}/gs;
const QUOTED_BRACES = /\{\{ *(["'])(\{\{(?:(?!\1).){0,300}|\}\})\1 *\}\}/g;
const ACTION = /\{\{[^{}]{0,300}\}\}/g;
const IS_GO = /[\s({]\.[A-Z]|[\s({]\$+\w|^\{\{-?\s*(else|end|env\s+["`\\].*?)\s*-?\}\}/;

const hidden = (text: string) => text.replaceAll("{", OPEN).replaceAll("}", CLOSE);

function hideLiterals(text: string): string {
  const plain = text
    .replace(RAW, (_, inner) => hidden(inner))
    .replace(QUOTED_BRACES, (_, _quote, inner) => hidden(inner));
  // Traefik's default rule is a Go template, which has the same braces.
  if (!/defaultRule/i.test(plain)) return plain;
  return plain.replace(ACTION, (action) => (IS_GO.test(action) ? hidden(action) : action));
}

export const keepingLiterals = (text: string, render: (text: string) => string): string =>
  render(hideLiterals(text)).replaceAll(OPEN, "{").replaceAll(CLOSE, "}");
