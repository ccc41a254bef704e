import { overLimit } from "../../repos/limits.ts";
import { FileError } from "../../repos/source.ts";
import type { YamlDocument } from "../../repos/yaml.ts";
import { type Fields, fieldsOf } from "../../text/shapes.ts";

const MAX_HOSTS = 5000;

export interface Groups {
  hosts: Map<string, { variables: Fields; line: number; groups: Set<string> }>;
  variables: Map<string, Fields>;
  parents: Map<string, string[]>;
  mentions: number;
}

const empty = (): Groups => ({ hosts: new Map(), variables: new Map(), parents: new Map(), mentions: 0 });

function addHosts(groups: Groups, pattern: string, group: string, variables: Fields, line: number): void {
  const [, names = pattern, port] = /^((?:[^:[]|\[[^\]]*\])+):(\d+)$/.exec(pattern) ?? [];
  for (const name of expandRanges(names, line)) {
    const host = groups.hosts.get(name) ?? { variables: {}, line, groups: new Set<string>() };
    Object.assign(host.variables, port && { ansible_port: port }, variables);
    host.groups.add(group);
    groups.hosts.set(name, host);
    if (++groups.mentions > 10 * MAX_HOSTS) throw overLimit(10 * MAX_HOSTS, "mentions of hosts", line);
  }
  if (groups.hosts.size > MAX_HOSTS) throw overLimit(MAX_HOSTS, "hosts", line);
}

function expandRanges(pattern: string, line: number): string[] {
  const match = /\[(\d+|[a-z]):(\d+|[a-z])(?::([1-9]\d*))?\]/i.exec(pattern);
  if (!match) return [pattern];
  const [found, first = "", last = "", step = "1"] = match;
  const numeric = /\d/.test(first);
  const [from, to] = numeric ? [Number(first), Number(last)] : [first.charCodeAt(0), last.charCodeAt(0)];
  if (from > to) throw new FileError(`the range ${found} runs backwards`, line);
  const names: string[] = [];
  for (let i = from; i <= to; i += Number(step)) {
    const item = numeric ? String(i).padStart(first.length, "0") : String.fromCharCode(i);
    names.push(...expandRanges(pattern.replace(found, item), line));
    if (names.length > MAX_HOSTS) throw overLimit(MAX_HOSTS, "hosts", line);
  }
  return names;
}

const unquote = (text: string) => text.trim().replace(/^(["'])(.*)\1$/, "$2");

export function parseIniInventory(text: string): Groups {
  const groups = empty();
  let [group, part] = ["ungrouped", "hosts"];
  for (const [index, raw] of text.split("\n").entries()) {
    const line = raw.trim();
    if (!line || /^[#;]/.test(line)) continue;
    const header = /^\[([^\]:\s]+)(?::(vars|children))?\]\s*(#.*)?$/.exec(line);
    if (header) [group, part] = [header[1] ?? group, header[2] ?? "hosts"];
    else if (part === "children") {
      const [child = ""] = line.split(/\s/);
      groups.parents.set(child, [...(groups.parents.get(child) ?? []), group]);
    } else if (part === "vars") {
      const [, name, value = ""] = /^([^=\s]+)\s*=(.*)$/.exec(line) ?? [];
      if (!name) throw new FileError(`expected name=value under [${group}:vars]`, index + 1);
      groups.variables.set(group, { ...groups.variables.get(group), [name]: unquote(value) });
    } else {
      const all = line.match(/(?:[^\s"']|"[^"]*"|'[^']*')+/g) ?? [];
      const comment = all.findIndex((item) => item.startsWith("#"));
      const [name = "", ...settings] = comment < 0 ? all : all.slice(0, comment);
      if (name.includes("=") || settings.some((item) => !item.includes("="))) {
        throw new FileError("expected a host's name, then name=value settings", index + 1);
      }
      const entries = settings.map((item) => [item.split("=")[0], unquote(item.slice(item.indexOf("=") + 1))]);
      addHosts(groups, name, group, Object.fromEntries(entries), index + 1);
    }
  }
  return groups;
}

export function parseYamlInventory(document: YamlDocument): Groups {
  const groups = empty();
  const visit = (name: string, value: unknown, path: string[]) => {
    const { hosts, vars, children } = fieldsOf(value);
    groups.variables.set(name, { ...groups.variables.get(name), ...fieldsOf(vars) });
    for (const [host, variables] of Object.entries(fieldsOf(hosts))) {
      addHosts(groups, host, name, fieldsOf(variables), document.lineOf([...path, "hosts", host]));
    }
    for (const [child, inner] of Object.entries(fieldsOf(children))) {
      groups.parents.set(child, [...(groups.parents.get(child) ?? []), name]);
      visit(child, inner, [...path, "children", child]);
    }
  };
  for (const [name, value] of Object.entries(fieldsOf(document.value))) visit(name, value, [name]);
  return groups;
}
