import { describe } from "vitest";
import { report } from "../lab/claude.js";
import { test, until } from "../lab/lab.js";
import { outage } from "../lab/outage.js";
import { BOT_TOKEN, CHAT, telegram } from "../lab/telegram.js";

describe.concurrent("Telegram", () => {
  test("only the configured chat is obeyed, and a tap waits through a restart", async ({ lab, expect }) => {
    const bot = await telegram(lab);
    const { isMended } = await outage(lab, { argv: ["touch", lab.path("mended"), lab.path("<b>_`x`")] });
    const first = await lab.daemon();
    const asked = await until(() => bot.find(/approval wanted/));
    expect([asked.disable_notification, bot.labels(asked)]).toEqual([false, ["Approve", "Deny", "Acknowledge"]]);
    bot.tap(asked, "Approve", 666);
    bot.say("/status", { chat: 666 });
    bot.say("/status@ops_bot");
    expect((await until(() => bot.find(/^1 open incident/))).text).toMatch(/1 down: paperless[\s\S]*Request 1 waits/);
    expect([isMended(), bot.receipts, bot.messages.filter(({ text }) => /open incident/.test(text)).length]).toEqual([
      false,
      [],
      1,
    ]);

    await first.idle();
    await first.stop();
    bot.tap(asked, "Approve");
    bot.tap(asked, "Approve");
    const second = await lab.daemon();
    expect(await until(() => bot.find(/^paperless is fixed/))).toMatchObject({ disable_notification: true });
    await expect
      .poll(() => bot.receipts)
      .toEqual([expect.stringMatching(/^Approved/), expect.stringMatching(/nothing was done/)]);
    expect(bot.labels(asked)).not.toContain("Deny");
    expect([bot.refused, first.output + second.output]).toEqual([[], expect.not.stringContaining(BOT_TOKEN)]);
  });

  test("a reply is a question that Tier 1 answers, and no other tier takes up", async ({ lab, expect }) => {
    const bot = await telegram(lab);
    const { claude } = await outage(lab, { question: report("escalate", "A file is missing. ".repeat(400)) });
    const daemon = await lab.daemon();
    bot.say("Why is it down?", { replyTo: await until(() => bot.find(/approval wanted/)) });
    const answer = await until(() => bot.find(/^Tier 1 answers\nA file is missing/));
    await daemon.idle();
    expect(answer.reply_parameters.message_id).toBeGreaterThan(0);
    expect(claude.requests.at(-1)).toMatchObject({
      line: "haiku",
      brief: expect.stringMatching(/Why is it down\?\n\nThis is about incident 1/),
    });
    bot.say("hello");
    await until(() => bot.find(/Send \/status/));
  });

  test("a message outlasts a 429, and another program on the same bot is reported", async ({ lab, expect }) => {
    const bot = await telegram(lab);
    let refusals = 2;
    bot.intercept = (method) => (method === "sendMessage" && refusals-- > 0 ? bot.tooMany(1) : undefined);
    bot.webhook = "https://other.example.test/";
    await outage(lab);
    await lab.daemon();
    await until(() => bot.find(/approval wanted/));
    expect((await until(() => bot.find(/cannot hear you in Telegram/))).text).toMatch(/409.*Another program/);
    expect((await lab.cli("doctor")).stdout).toMatch(/FAULT +Telegram +@ops_bot has a webhook/);
  });

  test("doctor finds the chat's number, and a wrong setting is named without its value", async ({ lab, expect }) => {
    const bot = await telegram(lab);
    lab.env.CLAUDEOPS_TELEGRAM_CHAT_ID = "";
    bot.say("hello");
    expect((await lab.cli("doctor")).stdout).toContain(`These have written to @ops_bot: ${CHAT} (Operator)`);
    lab.env.CLAUDEOPS_TELEGRAM_CHAT_ID = "7";
    expect((await lab.cli("notify-test")).stdout).toBe(
      "Telegram: failed: it answered 400: Bad Request: chat not found\n",
    );
    Object.assign(lab.env, { CLAUDEOPS_TELEGRAM_BOT_TOKEN: "bot-hunter2", CLAUDEOPS_NTFY_URL: "ntfy://hunter2" });
    const { code, stderr } = await lab.cli("doctor");
    expect([code, stderr]).toEqual([
      2,
      expect.stringMatching(/NTFY_URL takes a topic's URL[\s\S]*as BotFather gives it/),
    ]);
    expect(stderr).not.toContain("hunter2");
  });
});
