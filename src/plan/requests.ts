// What an HTTP request says that it does. Some apps act on a GET, so this reads every part of every request.

/** As a server may read it, which can decode more than once. */
export function decoded(text: string): string {
  const once = (given: string) =>
    given
      .replaceAll("+", " ")
      .replace(/%([\da-f]{2})|\\u00([\da-f]{2})/gi, (_, percent, unicode) =>
        String.fromCharCode(Number.parseInt(percent ?? unicode, 16)),
      )
      .replace(/\\[ntr]|\/\*.*?\*\//gs, " ");
  return once(once(once(text)));
}

const DESTROYING_SQL =
  /\b(drop\s+(table|database|schema|measurement|series|user|role|index|view|retention|shard|column|partition|keyspace|collection)|truncate\s+["`\w]|delete\s+(from|where)\b|flush(all|db)\b)/i;
const DELETION =
  /delete|purge|flush|wipe|destroy|erase|(^|[^a-z])(remove|drop|prune|trash|empty|clear|clean(up)?|reset|truncate|revoke|del|rm)([^a-z]|$)/i;
/** A path or a value that is such a word and no more. A page that lists the trash only reads. */
const ACTION =
  /(^|[/=])(restart|reboot|shutdown|reload|stop|kill|disable|quit|del|rm|reinstall|uninstall|(delete|remove|purge|flush|wipe|destroy|erase|empty|clear|reset|drop|truncate)([_-][a-z]+|all)?)(\.php)?([/&?]|$)/i;
const WRITING_SQL =
  /\b(insert\s+into|update\s+\S+\s+set|alter\s+(table|user|database|system|retention)|create\s+(table|user|database))\b/i;

const wordsApart = (text: string) => decoded(text).replace(/([a-z])([A-Z])/g, "$1 $2");

export function whyNeverSent({ pathname, search }: URL, body = ""): string | undefined {
  const isForbidden =
    DESTROYING_SQL.test(decoded(`${pathname} ${search} ${body}`)) || /\/prune\b|\/merge$/i.test(decoded(pathname));
  return isForbidden ? "that deletes data or merges" : undefined;
}

/** For a GET, which is otherwise a read. */
export const saysThatItActs = ({ pathname, search }: URL): boolean =>
  ACTION.test(decoded(pathname + search)) || WRITING_SQL.test(decoded(search));

export const looksLikeDeletion = (method: string, { pathname, search }: URL, body = ""): boolean =>
  method === "DELETE" || DELETION.test(wordsApart(`${pathname} ${search} ${body}`));
