import type { Message } from "./message.ts";

export const pullMessage = (title: string, url: string): Message => ({
  title: `Pull request opened: ${title}`,
  type: "info",
  lines: ["Nothing changes until you review and merge it."],
  link: url,
});
