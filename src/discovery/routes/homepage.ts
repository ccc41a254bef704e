// The dashboard Homepage links to each app, which tells its address where nothing else does.
import { type Fields, fieldsOf, isFields, itemsOf, textOf } from "../../text/shapes.ts";
import { HOLE } from "../../text/variables.ts";
import type { Scan } from "../scan.ts";
import { hyphenated } from "../slug.ts";
import { addRoute } from "./route.ts";

function urlIn(link: unknown): string | undefined {
  const text = textOf(link) ?? "";
  const isPlain = /^https?:\/\/[^@{}$\s]+$/.test(text) && !text.includes(HOLE) && URL.canParse(text);
  return isPlain ? text.replace(/[?#].*|\/+$/g, "") : undefined;
}

/** Groups are lists, and may hold further groups. */
const entriesIn = (list: unknown): [string, Fields][] =>
  itemsOf(list)
    .flatMap((item) => Object.entries(fieldsOf(item)))
    .flatMap(([name, value]): [string, Fields][] => (isFields(value) ? [[name, value]] : entriesIn(value)));

export async function homepageLinks(scan: Scan): Promise<void> {
  for (const service of scan.services.filter(({ routes }) => !routes.length)) {
    const url = urlIn(service.labels["homepage.href"]);
    if (url) addRoute(scan, service, { url, source: service.source });
  }
  for await (const [file, text] of scan.matching(/(^|\/)services\.ya?ml$/, /^-/m, /\bhref:/)) {
    const filled = text.replace(
      /\{\{(HOMEPAGE_\w+)\}\}/g,
      (_, name: string) =>
        scan.corrections.variables[name] ??
        scan.services.find(({ environment }) => environment[name])?.environment[name] ??
        HOLE,
    );
    for (const [title, entry] of entriesIn(scan.yaml(file, filled)[0]?.value)) {
      const name = textOf(entry.container) || hyphenated(title);
      const url = urlIn(entry.href) ?? urlIn(entry.siteMonitor);
      const known = scan.marked(name).filter(({ dormant }) => !dormant);
      // A bare link may lead to somebody else's site. One that is monitored is the operator's own.
      const isNew = !known.length && entry.siteMonitor && url && !scan.marked(`//${new URL(url).host}`).length;
      const [service, second] = isNew ? [scan.add(name, "homepage", scan.source(file))] : known;
      if (url && service && !second && !service.routes.length)
        addRoute(scan, service, { url, source: scan.source(file) });
    }
  }
}
