import type { Page } from "playwright-core";
import { z } from "zod";
import type { Prepared } from "../../gate/call.ts";
import { RESTARTS } from "../../gate/commands/effect.ts";
import { forbidden, type Intent, READ } from "../../gate/decide.ts";
import { saysThatItActs, whyNeverSent } from "../../plan/requests.ts";
import { modesOf } from "../../repairs/planning.ts";
import { listOf } from "../../text/words.ts";
import { defineTool, type Tool, type ToolContext, withWhy } from "../tool.ts";
import { type Control, enter, Tab } from "./tab.ts";

const DESTROYS = /\b(delete|remove|destroy|drop|purge|wipe|prune|erase|merge|revoke)\b/i;

const MAY_DESTROY = /\b(empty|trash|clear|clean|flush|truncate|factory)\b/i;

/** The `chrome-devtools` server. Each session gets a fresh context, when it first asks for a page. */
export function browserTools(): { tools: Tool[]; close(): Promise<void> } {
  let current: { session: number | undefined; tab: Tab } | undefined;
  const close = async () => {
    await current?.tab.close();
    current = undefined;
  };
  const allows = ({ config, scope }: ToolContext, url: string) =>
    URL.canParse(url) && config.allowedOrigins.includes(new URL(url).origin) && !scope.refusesUrl(new URL(url).origin);
  const tabOf = async (context: ToolContext) => {
    if (current?.session !== context.caller.session) await close();
    current ??= { session: context.caller.session, tab: await Tab.open(context.config, (url) => allows(context, url)) };
    await current.tab.reconnect();
    return current.tab;
  };
  const prepared = (context: ToolContext, intent: Intent, act: (page: Page) => Promise<unknown>): Prepared => {
    const { caller, config, vault, scope } = context;
    const present = (text: string, origin: string) => {
      const names = text.includes("] password ") ? vault.credentialsAt(origin, scope) : [];
      return (
        vault.hide(text, origin, true) +
        (names.length ? `\nCredentials for this site: ${listOf(names.map((name) => `{{${name}}}`))}` : "")
      );
    };
    const wrongTier = Math.min(caller.tier, config.maxTier) < 2 && "the browser is not for Tier 1";
    const refusal = config.allowedOrigins.length ? wrongTier : "CLAUDEOPS_BROWSER_ALLOWED_ORIGINS is not set";
    return {
      intent: refusal ? forbidden(refusal) : intent,
      run: async () => (await tabOf(context)).after(act, present),
    };
  };
  const controlOf = async (number: number, { caller }: ToolContext): Promise<Control> => {
    if (!current || current.session !== caller.session) throw new Error("no page is open; navigate first");
    if (!(await current.tab.reconnect()))
      throw new Error("the connection to the browser was lost, and the page is no longer the same; read it again");
    return current.tab.control(number);
  };
  const change = ({ frame, name }: Control, verb: string, context: ToolContext): Intent => {
    const { scope, caller } = context;
    const { origin, pathname } = new URL(frame.url());
    const there = scope.servicesAt(origin);
    const summary = `${verb} "${name}" at ${origin}${pathname}`;
    return {
      type: "change",
      tier: 2,
      services: there.length === 1 ? there : caller.services,
      charge: verb === "click" && RESTARTS.test(name) ? "restart" : "other",
      summary,
      ask: verb === "click" && MAY_DESTROY.test(name) ? "it may delete something" : undefined,
      facts: modesOf(there, context),
    };
  };
  const intentToOpen = (url: string, context: ToolContext): Intent => {
    if (!allows(context, url)) return forbidden(`the browser goes only to ${listOf(context.config.allowedOrigins)}`);
    const acts = saysThatItActs(new URL(url)) && "its address says that it acts, so use the fetch tool";
    const refusal = whyNeverSent(new URL(url)) ?? acts;
    return refusal ? forbidden(refusal) : READ;
  };
  const shared = { tier: 2, useful: ({ config }: ToolContext) => config.allowedOrigins.length > 0 };
  const control = z.int().describe("Its number on the page that was last read");
  const tools = [
    defineTool({
      ...shared,
      name: "mcp__chrome-devtools__navigate",
      description:
        "Open a page at an allowed origin, and read it. A key on a page is shown as a handle, such as {{key:1a2b}}.",
      input: { url: z.string() },
      prepare: ({ url }, context) => prepared(context, intentToOpen(url, context), (page) => page.goto(url)),
    }),
    defineTool({
      ...shared,
      name: "mcp__chrome-devtools__read",
      description: "Read the open page again.",
      input: {},
      prepare: (_, context) => prepared(context, READ, async () => {}),
    }),
    defineTool({
      ...shared,
      name: "mcp__chrome-devtools__click",
      description: "Click a control, and read the page.",
      input: { control },
      async prepare(input, context) {
        const target = await controlOf(input.control, context);
        const intent = DESTROYS.test(target.name)
          ? forbidden("that control deletes something")
          : change(target, "click", context);
        return prepared(context, intent, () => target.locator.click().then(() => current?.tab.typed.clear()));
      },
    }),
    defineTool({
      ...shared,
      name: "mcp__chrome-devtools__fill",
      description:
        "Type into a field. A credential's name, such as {{BROWSER_CRED_APP_PASS}}, or a key's handle is typed as its value, which you never see.",
      input: { control, text: z.string() },
      async prepare(input, context) {
        const target = await controlOf(input.control, context);
        const { origin } = new URL(target.frame.url());
        const text = context.vault.reveal(
          input.text.replace(/^BROWSER_CRED_\w+$/, "{{$&}}"),
          origin,
          context.scope,
          context.caller.services,
        );
        return prepared(context, change(target, "fill in", context), async () => {
          // A handle stays with its document, where a locator would follow the page to another origin.
          const field = await target.locator.elementHandle();
          if (new URL(target.frame.url()).origin !== origin) throw new Error("the page has moved on; read it again");
          await enter(field, target.kind, text);
          current?.tab.typed.set(input.control, text);
        });
      },
    }),
  ];
  return { tools: tools.map((tool) => (/click|fill/.test(tool.name) ? withWhy(tool) : tool)), close };
}
