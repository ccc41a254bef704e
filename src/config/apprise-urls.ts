/** A comma or a space ends a URL only where another one begins. */
export const splitUrls = (text: string | undefined): string[] =>
  (text ?? "")
    .split(/[\s,]+(?=[a-z0-9]{1,32}:\/\/)/i)
    .map((url) => url.replace(/^[\s,]+|[\s,]+$/g, ""))
    .filter(Boolean);
