// A scanner's 404 is for a page that never was. One for a page that was served before is another matter.
import { ANY, REQUEST, type Shape } from "../text/log-lines.ts";

const MAX_PAGES = 100;
/** One or two may be of a page that somebody has just deleted. */
const MISSES = 3;
const PATH = /\bGET (\/[^\s?"]{0,200})/;
/** An update gives these new names, and open tabs go on asking for the old ones. */
const ASSET = /\.(m?js|css|map|woff2?)$/;

const GONE: Shape = { words: `A page that it used to serve is not found: ${ANY}`.split(" "), trouble: "404" };

/** The latest pages in one service's access log. */
export class ServedPages {
  /** By path, how often it has not been found since it was last served. */
  readonly #misses = new Map<string, number>();

  /** What a line is, given the lines before it. `template` is what it is by itself. */
  shapeIfGone(line: string, template: string): Shape | undefined {
    const path = template.startsWith(REQUEST) ? PATH.exec(line)?.[1] : undefined;
    if (!path || ASSET.test(path)) return undefined;
    if (template.endsWith(" 200")) this.#noteServed(path);
    const misses = this.#misses.get(path);
    if (misses === undefined || !template.endsWith(" 404")) return undefined;
    this.#misses.set(path, misses + 1);
    return misses + 1 >= MISSES ? GONE : undefined;
  }

  #noteServed(path: string): void {
    if (!this.#misses.delete(path) && this.#misses.size >= MAX_PAGES) {
      const [oldest = ""] = this.#misses.keys();
      this.#misses.delete(oldest);
    }
    // A part of a string would keep the whole log in memory.
    this.#misses.set(Buffer.from(path).toString(), 0);
  }
}
