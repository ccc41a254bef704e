// The last step of every page and every JSON answer, so that none can forget to mask. Only text is touched: a password
// that is also a word of the markup, or a field's name, must not break either.
import type { MiddlewareHandler } from "hono";
import { mapStrings } from "../text/variables.ts";

const ESCAPES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#39;" };
const UNESCAPES = Object.fromEntries(Object.entries(ESCAPES).map(([plain, escaped]) => [escaped, plain]));
const TEXT = /(?<=>)[^<]+|(?<= (?:title|aria-label|placeholder)=")[^"]+/g;

function maskPage(page: string, mask: (text: string) => string): string {
  return page.replace(TEXT, (escaped) => {
    const plain = escaped.replace(/&(amp|lt|gt|quot|#39);/g, (entity) => UNESCAPES[entity] ?? entity);
    const masked = mask(plain);
    return masked === plain ? escaped : masked.replace(/[&<>"']/g, (character) => ESCAPES[character] ?? character);
  });
}

export const maskingAnswers =
  (mask: (text: string) => string): MiddlewareHandler =>
  async (c, next) => {
    await next();
    const type = c.res.headers.get("content-type") ?? "";
    const isPage = type.startsWith("text/html");
    if (!c.res.body || !(isPage || type.startsWith("application/json"))) return;
    const body = await c.res.text();
    const masked = isPage ? maskPage(body, mask) : JSON.stringify(mapStrings(JSON.parse(body), mask));
    const { status, headers } = c.res;
    headers.delete("content-length");
    // Hono would merge the old answer's headers into the new one.
    c.res = undefined;
    c.res = new Response(masked, { status, headers });
  };
