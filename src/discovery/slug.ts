/** A letter with its accents and vowel signs. The marks that make an emoji of a character are no part of a word. */
const LETTER = String.raw`\p{L}(?:(?![\p{Variation_Selector}\p{Me}])\p{M})*`;
const WORD = new RegExp(`(?:${LETTER}|[\\d.])+`, "gu");
const LETTERS_OR_GAP = new RegExp(`((?:${LETTER}|\\d)+)|[^\\p{L}\\d]+`, "gu");

/** An accent may be typed apart from its letter, and the name must be the same either way. */
const lowerCase = (title: string) =>
  title
    .toLowerCase()
    .replaceAll("i\u0307", "i")
    .replace(/\p{L}\p{M}{1,30}/gu, (letter) => letter.normalize());

/** The words of a title, joined by hyphens. */
export const slug = (title: string): string => lowerCase(title).match(WORD)?.join("-") ?? "";

/** A title with a hyphen for all that is no letter or digit, even for a dot or at either end. */
export const hyphenated = (title: string): string => lowerCase(title).replace(LETTERS_OR_GAP, (_, word) => word ?? "-");
