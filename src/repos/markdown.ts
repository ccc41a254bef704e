import MarkdownIt from "markdown-it";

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
  sections: { heading: string; text: string }[];
  /** Paragraphs and list items, without tables, headings and code. */
  prose: string;
}

// HTML is on so that a block inside <!-- --> stays commented out; nothing here is rendered.
const parser = new MarkdownIt({ html: true });

export function parseMarkdown(text: string): Markdown {
  const result: Markdown = { title: undefined, tables: [], fences: [], sections: [], prose: "" };
  const headings: { heading: string; level: string; from: number; to: number }[] = [];
  const tokens = parser.parse(text, {});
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
  const lines = text.split("\n");
  result.title = headings[0]?.heading;
  result.sections = headings.map(({ heading, level, to }, i) => {
    const end = headings.slice(i + 1).find((next) => next.level <= level)?.from;
    return { heading, text: lines.slice(to, end).join("\n").trim() };
  });
  return result;
}
