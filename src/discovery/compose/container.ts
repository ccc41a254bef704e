import { fieldsOf, isFields, itemsOf, textOf, textsOf } from "../../text/shapes.ts";
import type { Port } from "../inventory.ts";

const MAX_RANGE = 16;

/** In the order in which Compose looks for them. */
export const COMPOSE_NAMES = ["compose.yaml", "compose.yml", "docker-compose.yml", "docker-compose.yaml"];

/** Labels or an environment, written as a map or as a list of `name=value`. */
export function pairs(value: unknown): Record<string, string> {
  const entries = isFields(value)
    ? Object.entries(value).map(([name, item]) => [name, textOf(item) ?? ""])
    : textsOf(value).map((item) => /^([^=]*)=?(.*)$/s.exec(item)?.slice(1) ?? []);
  return Object.fromEntries(entries.map(([name = "", item = ""]) => [name.trim(), item]));
}

/** A quoted part stays in one word, with its quotes. */
export const commandWords = (value: unknown): string[] =>
  typeof value === "string" ? (value.match(/(?:"(?:\\.|[^"\\]){0,2000}"|'[^']{0,2000}'|\S)+/g) ?? []) : textsOf(value);

/** The TCP ports that are published under a fixed number. A long range gives only its first. */
export function publishedPorts(value: unknown): Port[] {
  const ports = itemsOf(value).flatMap((item) => {
    const long = fieldsOf(item);
    const text = isFields(item)
      ? `${long.host_ip ? `${long.host_ip}:` : ""}${long.published}:${long.target}/${long.protocol ?? "tcp"}`
      : (textOf(item) ?? "");
    const match = /^(?:(.*):)?(\d+)(?:-(\d+))?:(\d+)(-\d+)?(?:\/tcp)?$/i.exec(text.trim());
    if (!match) return [];
    const [, address = "", first, last, target, targetRange] = match;
    const bind = address.replace(/^\[|\]$/g, "");
    const length = last && targetRange ? Number(last) - Number(first) + 1 : 1;
    return Array.from({ length: length > MAX_RANGE ? 1 : length }, (_, i) => ({
      published: Number(first) + i,
      target: Number(target) + i,
      bind: /^[\da-f.:]+$/i.test(bind) && !/^[0.:]+$/.test(bind) ? bind : undefined,
    }));
  });
  const seen = new Set<number>();
  return ports.filter(
    ({ published }) => published > 0 && published < 65536 && !seen.has(published) && seen.add(published),
  );
}
