// What programs rely on in the first release must still be there. The record is never made again from a later build.
import { describe } from "vitest";
import { breaks, inputFacts, outputFacts } from "../fixtures/release-1/facts.js";
import { observeDaemon, observeOffline } from "../fixtures/release-1/observe.js";
import { readJson } from "../fixtures/release-1/world.js";
import { test } from "../lab/lab.js";

const RELEASED = readJson("interface.json");

const breaksIn = (current, sorts) =>
  sorts.flatMap((sort) => breaks(RELEASED[sort], current[sort]).map((line) => `${sort}: ${line}`));

// Each starts the program many times over, which takes minutes on a busy machine.
describe.concurrent("the released interface", { timeout: 480_000 }, () => {
  test("keeps its routes, pages, metrics, tools and JSON output", async ({ lab, expect }) => {
    expect(breaksIn(await observeDaemon(lab), ["routes", "pages", "metrics", "tools", "json"])).toEqual([]);
  });

  test("keeps its commands, flags, settings, runbook keys and MCP server", async ({ lab, expect }) => {
    expect(breaksIn(await observeOffline(lab), ["commands", "settings", "blocks", "mcp_server"])).toEqual([]);
  });
});

describe("the comparison", () => {
  const text = { type: "string" };
  const state = { ...text, enum: ["up", "down"] };
  const object = (properties, ...required) => ({ type: "object", properties, required });
  const before = object({ name: text, state }, "name");
  const wider = { ...text, enum: [...state.enum, "slow"] };

  test.for([
    ["a new field", object({ name: text, state, more: object({ id: text }, "id") }, "name"), false, false],
    ["a lost field", object({ name: text }, "name"), true, true],
    ["a new value", object({ name: text, state: wider }, "name"), false, true],
    ["a lost value", object({ name: text, state: { ...text, enum: ["up"] } }, "name"), true, true],
    ["a field that may now be null", object({ name: { type: ["string", "null"] }, state }, "name"), false, true],
    ["a field that is now required", object({ name: text, state }, "name", "state"), true, false],
    ["a field that is now optional", object({ name: text, state }), false, true],
  ])("judges %s in a request and in a response", ([, after, ...expected], { expect }) => {
    const isBroken = (factsOf) => breaks({ it: factsOf(before, "body") }, { it: factsOf(after, "body") }).length > 0;
    expect([inputFacts, outputFacts].map(isBroken)).toEqual(expected);
  });
});
