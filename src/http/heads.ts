// Node's parser gives up on a whole answer over one header with a bad name. curl and browsers skip that line.
import { Duplex } from "node:stream";

/** As in curl. */
export const MAX_HEADER_BYTES = 300 * 1024;

const START = "HTTP/";
/** A line that starts with a space goes on with the header before it. */
const HEADER = /^([ \t]|[\w!#$%&'*+.^`|~-]+:)/;
const INTERIM = /^\S+ 1\d\d/;

function withoutBadHeaders(head: string): string {
  const [statusLine, ...headers] = head.split(/\r?\n/);
  return `${[statusLine, ...headers.filter((line) => HEADER.test(line))].join("\r\n")}\r\n\r\n`;
}

/** Takes the pieces of an answer in turn, and gives what may be passed on so far. */
function headFilter(): (piece: Buffer) => Buffer {
  let held: string | undefined = "";
  return (piece) => {
    if (held === undefined) return piece;
    let [ready, rest] = ["", held + piece.toString("latin1")];
    held = undefined;
    while (START.startsWith(rest.slice(0, START.length))) {
      const end = /\r?\n\r?\n/.exec(rest);
      if (!end) {
        if (rest.length <= MAX_HEADER_BYTES) [held, rest] = [rest, ""];
        break;
      }
      const head = rest.slice(0, end.index);
      ready += withoutBadHeaders(head);
      rest = rest.slice(end.index + end[0].length);
      if (!INTERIM.test(head)) break;
    }
    return Buffer.from(ready + rest, "latin1");
  };
}

/** The same connection, with the headers that Node cannot read left out of its answer. */
export function skippingBadHeaders(connection: Duplex): Duplex {
  const filter = headFilter();
  const filtered = new Duplex({
    read: () => connection.resume(),
    write: (chunk, _encoding, done) => connection.write(chunk, () => done()),
    destroy(error, done) {
      connection.destroy();
      done(error);
    },
  });
  connection.on("data", (piece) => {
    const ready = filter(piece);
    if (ready.length && !filtered.push(ready)) connection.pause();
  });
  connection.on("end", () => filtered.push(null)).on("error", (error) => filtered.destroy(error));
  return filtered.on("error", () => {});
}
