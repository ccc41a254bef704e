/** Text from a file as editors save it: UTF-8 or UTF-16, with or without a mark, Windows-1252, any line ending. */
export function decode(bytes: Uint8Array, guessed = () => {}): string {
  return characters(bytes, guessed).replace(/\r\n?/g, "\n");
}

function characters(bytes: Uint8Array, guessed: () => void): string {
  const [a, b] = bytes;
  if ((a === 0xff && b === 0xfe) || (a !== 0 && b === 0)) return new TextDecoder("utf-16le").decode(bytes);
  if ((a === 0xfe && b === 0xff) || (a === 0 && b !== 0)) return new TextDecoder("utf-16be").decode(bytes);
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    guessed();
    // Without `stream`, Node 20 takes a short cut through Latin-1, which has no dashes, quotes or €.
    return new TextDecoder("windows-1252").decode(bytes, { stream: true });
  }
}
