// Where a front page lands. The body and its size change all the time, so they are left out.

import { startOfBody } from "../http/body.ts";
import type { HttpResponse } from "../http/client.ts";
import { within } from "../system/time-limit.ts";
import { SECOND } from "../text/units.ts";
import { oneLine, printable } from "../text/words.ts";

export interface Page {
  status: number;
  type: string;
  /** After redirects. For one that was not followed, where it leads. */
  path: string;
  /** Absent if it has none, or if that did not come in time. */
  title?: string;
}

const TITLE_WITHIN = { bytes: 30_000, time: SECOND };

const withoutNumbers = (text: string) => text.replace(/[\da-f-]{16,}|\d+(?:[.,:]\d+)*/gi, "#");

const titleOf = async (response: HttpResponse) =>
  titleIn(await within(TITLE_WITHIN.time, startOfBody(response, TITLE_WITHIN.bytes), ""));

function titleIn(html: string): string | undefined {
  const title = /<title[^<>]{0,200}>([^<]{0,500})</i.exec(html.slice(0, TITLE_WITHIN.bytes))?.[1];
  // A count of unread things comes and goes whole.
  const plain = title?.replace(/&#?\w+;/g, " ").replace(/[([]\d+[)\]]/g, "");
  return plain && oneLine(withoutNumbers(printable(plain)), 100);
}

/** `body` is for one that has been read already. */
export async function pageOf(response: HttpResponse, url: URL, body?: string): Promise<Page> {
  const { status, headers } = response;
  const type = oneLine(headers["content-type"]?.split(";")[0]?.toLowerCase() ?? "", 50);
  const location = status >= 300 && status < 400 ? headers.location : undefined;
  const { pathname } = location && URL.canParse(location, url.href) ? new URL(location, url) : url;
  const page = { status, type, path: oneLine(withoutNumbers(pathname), 100) };
  if (location || !type.includes("html")) return page;
  return { ...page, title: body === undefined ? await titleOf(response) : titleIn(body) };
}

export const describePage = ({ status, type, path, title }: Page): string =>
  `${path} (${[status, type, title && `"${title}"`].filter(Boolean).join(", ")})`;
