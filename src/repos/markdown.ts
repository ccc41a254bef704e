import MarkdownIt, { type StateBlock, type StateInline } from "markdown-it";
import { overLimit, Quota } from "./limits.ts";

export interface Cell {
  text: string;
  links: string[];
}

export interface Table {
  heading: string;
  header: string[];
  rows: { line: number; cells: Cell[] }[];
}

export interface Markdown {
  title: string | undefined;
  tables: Table[];
  fences: { language: string; text: string; line: number }[];
  /** The text under the first heading that matches. */
  section(heading: RegExp): string | undefined;
  /** Paragraphs and list items, without tables, headings and code. */
  prose: string;
}

type Counter = { count(line?: number): void };

const MAX_TOKENS = 200_000;

// HTML is on so that a block inside <!-- --> stays commented out; nothing here is rendered.
const parser = new MarkdownIt({ html: true });

// A small file can make millions of tokens, so each is counted as it is made.
parser.block.State = class extends parser.block.State {
  override push(...args: Parameters<StateBlock["push"]>) {
    (this.env as Counter).count(this.line + 1);
    return super.push(...args);
  }
};
parser.inline.State = class extends parser.inline.State {
  override push(...args: Parameters<StateInline["push"]>) {
    (this.env as Counter).count();
    return super.push(...args);
  }
};

export function parseMarkdown(text: string, quota = new Quota()): Markdown {
  const headings: { heading: string; level: string; from: number; to: number }[] = [];
  const section = (wanted: RegExp) => {
    const at = headings.findIndex(({ heading }) => wanted.test(heading));
    const [own, ...later] = at < 0 ? [] : headings.slice(at);
    return (
      own &&
      text
        .split("\n")
        .slice(own.to, later.find(({ level }) => level <= own.level)?.from)
        .join("\n")
        .trim()
    );
  };
  const result: Markdown = { title: undefined, tables: [], fences: [], section, prose: "" };
  let made = 0;
  const tokens = parser.parse(text, {
    count(line) {
      if (++made > MAX_TOKENS) throw overLimit(MAX_TOKENS, "Markdown tokens", line);
      quota.take("tokens of YAML and Markdown");
    },
  } satisfies Counter);
  for (const [i, token] of tokens.entries()) {
    const [from = 0, to = 0] = token.map ?? [];
    const table = result.tables.at(-1);
    if (token.type === "fence") {
      const language = token.info.trim().split(/\s+/)[0]?.toLowerCase() ?? "";
      result.fences.push({ language, text: token.content, line: from + 1 });
    } else if (token.type === "table_open") {
      result.tables.push({ heading: headings.at(-1)?.heading ?? "", header: [], rows: [] });
    } else if (token.type === "tr_open" && table?.header.length) table.rows.push({ line: from + 1, cells: [] });
    else if (token.type === "inline") {
      const children = token.children ?? [];
      const cell = {
        text: children
          .map((child) => (child.type === "html_inline" ? (/^<br/i.test(child.content) ? ", " : "") : child.content))
          .join("")
          .normalize()
          .trim(),
        links: children.flatMap((child) => (child.type === "link_open" ? [String(child.attrGet("href"))] : [])),
      };
      const parent = tokens[i - 1];
      if (parent?.type === "th_open") table?.header.push(cell.text);
      else if (parent?.type === "td_open") table?.rows.at(-1)?.cells.push(cell);
      else if (parent?.type === "heading_open") headings.push({ heading: cell.text, level: parent.tag, from, to });
      else result.prose += `${token.content}\n`;
    }
  }
  return { ...result, title: headings[0]?.heading };
}
