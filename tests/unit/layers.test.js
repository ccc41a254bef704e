// The table of folders in docs/architecture.md is the order of the source. Imports of types count too.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const ORDER = [...readFileSync("docs/architecture.md", "utf8").matchAll(/^\| `(\w+)\/` /gm)].map(
  ([, folder]) => folder,
);
const folderOf = (path) => path.split("/")[0];

function importsUpwards(file, text) {
  const targets = [...text.matchAll(/(?:from |import |import\()"(\.[^"]+)"/g)].map(([, path]) =>
    join(dirname(file), path),
  );
  return targets.filter((target) => ORDER.indexOf(folderOf(target)) > ORDER.indexOf(folderOf(file)));
}

test("every folder has its place in the order", () => {
  expect(ORDER.toSorted()).toEqual(readdirSync("src").sort());
});

test("a folder imports only from those before it", () => {
  const files = readdirSync("src", { recursive: true }).filter((file) => file.endsWith(".ts"));
  const wrong = files.flatMap((file) =>
    importsUpwards(file, readFileSync(`src/${file}`, "utf8")).map((target) => `${file} imports ${target}`),
  );
  expect(wrong).toEqual([]);
});

test.each([
  'import type { Gate } from "../gate/gate.ts";',
  'import {\n  Gate,\n} from "../gate/gate.ts";',
  'export { Gate } from "../gate/gate.ts";',
  'const { Gate } = await import("../gate/gate.ts");',
])("the check sees %j", (line) => {
  expect(importsUpwards("text/words.ts", line)).toEqual(["gate/gate.ts"]);
});
