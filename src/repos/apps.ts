// The table of health paths in checks/apps.md, and any like it in a repo's checks.
import { repositoryOf } from "../text/images.ts";
import type { Markdown } from "./markdown.ts";

export interface KnownApp {
  image: string;
  port: number;
  path: string;
}

export function appsIn({ tables }: Markdown): KnownApp[] {
  const rows = tables
    .filter(({ header }) => /^image,port,health path/i.test(header.join()))
    .flatMap((table) => table.rows);
  return rows.flatMap(({ cells: [images, port, path] }) =>
    Number(port?.text) && path?.text.startsWith("/")
      ? (images?.text.split(",") ?? []).map((image) => ({
          image: image.trim(),
          port: Number(port?.text),
          path: path.text,
        }))
      : [],
  );
}

/** A repo's own rows come last, and win. */
export function appOf(apps: KnownApp[], image: string | undefined): KnownApp | undefined {
  const name = `/${repositoryOf(image)}`;
  return apps.findLast((app) => name.endsWith(`/${app.image}`));
}
