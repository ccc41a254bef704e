import { expect } from "vitest";
import { block, test } from "../lab/lab.js";
import { discoverBeside, REPEATS, SLOW } from "../lab/oversized.js";

/** Only a parser that has run away takes this long. */
const DEADLINE = { timeout: 60_000 };

test.for(SLOW)("past the limit on %s, the other repo goes on", DEADLINE, async ([, make, warning], { lab }) => {
  expect(await discoverBeside(lab, make())).toEqual({ sound: true, warnings: expect.stringContaining(warning) });
});

test.for(REPEATS)("%s full of %j is read to its end", DEADLINE, async ([, , make], { lab }) => {
  expect((await discoverBeside(lab, make())).sound).toBe(true);
});

test("a huge folder that a discovery block ignores is not entered", DEADLINE, async ({ lab }) => {
  const [, make] = SLOW.find(([name]) => name === "files");
  const made = { ...make(), "CLAUDE-OPS.md": block("discovery", { ignore: "data" }) };
  expect(await discoverBeside(lab, made)).toEqual({ sound: true, warnings: "" });
});

test("the alert after 5,000 that wait is refused, so that its sender tries again", async ({ lab }) => {
  await lab.claude(() => new Promise(() => {}));
  const daemon = await lab.daemon({ CLAUDEOPS_CHAT_API_KEY: "chat-key-0123456789" });
  const post = async (i) => (await daemon.request("POST", "webhook", `alert ${i}`)).status;
  const statuses = new Set();
  for (let i = 0; i < 5000; i += 20)
    for (const status of await Promise.all(Array.from({ length: 20 }, (_, k) => post(i + k)))) statuses.add(status);
  expect([[...statuses], await post(5000)]).toEqual([[202], 503]);
});
