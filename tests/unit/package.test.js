import { readFileSync } from "node:fs";
import { satisfies } from "semver";
import { expect, test } from "vitest";

const read = (name) => JSON.parse(readFileSync(new URL(`../../${name}`, import.meta.url), "utf8"));
const locked = Object.entries(read("package-lock.json").packages);

test("every locked package runs on the oldest Node that is supported", () => {
  const oldest = `${read("package.json").engines.node.replace(">=", "")}.0`;
  const tooNew = locked.filter(([, { engines }]) => !satisfies(oldest, engines?.node ?? "*"));
  expect(tooNew.map(([path]) => path)).toEqual([]);
});

test("the lockfile names no registry", () => {
  expect(locked.filter(([, { resolved }]) => resolved).map(([path]) => path)).toEqual([]);
});
