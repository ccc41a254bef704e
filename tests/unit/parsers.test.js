import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { readBody } from "../../src/alerts/body.ts";
import { recognise } from "../../src/alerts/senders.ts";
import { parseIniInventory } from "../../src/discovery/ansible/formats.ts";
import { holds, render } from "../../src/discovery/ansible/jinja.ts";
import { publishedPorts } from "../../src/discovery/compose/container.ts";
import { parseDirectives } from "../../src/discovery/routes/directives.ts";
import { parseRule } from "../../src/discovery/routes/traefik-rule.ts";
import { readManifest } from "../../src/repos/manifest.ts";
import { parseMarkdown } from "../../src/repos/markdown.ts";
import { readMcpConfig } from "../../src/repos/mcp-config.ts";
import { FileError } from "../../src/repos/source.ts";
import { parseYaml } from "../../src/repos/yaml.ts";
import { decode } from "../../src/text/decode.ts";
import { parseDuration } from "../../src/text/units.ts";
import { expand, parseDotenv } from "../../src/text/variables.ts";
import { shellWords } from "../../src/text/words.ts";

const holdsFor = (arbitraries, check, numRuns = 500) =>
  fc.assert(
    fc.property(...arbitraries, (...values) => void check(...values)),
    { seed: 20_261_221, numRuns },
  );
const PIECES = [
  ..."{}[]()`'\"$:;=|&!#*,-\\ \n\t",
  "{{",
  "}}",
  "${",
  ":-",
  "Host(",
  "&&",
  "||",
  "[1:3]",
  "a",
  "é",
  "80",
  ":vars",
  "| Service |\n|-|\n|",
  "&a ",
  "*a",
  "__proto__",
  " is ",
  "not ",
];
const soup = fc
  .array(fc.oneof(fc.constantFrom(...PIECES), fc.string({ unit: "binary", maxLength: 3 })), {
    maxLength: 60,
    size: "max",
  })
  .map((pieces) => pieces.join(""));
const name = fc.stringMatching(/^[a-z]{1,8}$/);

test.each(
  Object.entries({
    variables: (text) => expand(text, { a: "$a" }, true),
    dotenv: parseDotenv,
    inventory: parseIniInventory,
    jinja: (text) => [render(text, { a: "{{ a }}" }), holds(text, { a: true })],
    ports: (text) => publishedPorts([text]),
    caddy: (text) => parseDirectives(text, "caddy"),
    nginx: (text) => parseDirectives(text, "nginx"),
    traefik: parseRule,
    manifest: (text) => readManifest(parseMarkdown(text), "f", []),
    mcp: (text) => readMcpConfig(text, { file: "f" }, []),
    yaml: parseYaml,
    alert: (text) => recognise(readBody(Buffer.from(text)).fields),
  }),
)("the %s parser gives a result or a fault in the file, whatever it is fed", (_, parse) =>
  holdsFor([soup], (text) => {
    try {
      expect(parse(text) ?? {}).toBeTypeOf("object");
    } catch (error) {
      expect(error).toBeInstanceOf(FileError);
    }
  }),
);

test("a real shell reads an argument list back word for word", () =>
  holdsFor(
    [
      fc.array(
        soup.map((word) => word.replaceAll("\0", "")),
        { minLength: 1 },
      ),
    ],
    (words) =>
      expect(
        execFileSync("sh", ["-c", shellWords(["printf", "%s\\0", ...words])], { encoding: "utf8" })
          .split("\0")
          .slice(0, -1),
      ).toEqual(words),
    100,
  ));

test("text is the same in every encoding and line ending", () =>
  holdsFor([fc.array(fc.string({ unit: "grapheme" }))], (lines) => {
    const text = `# ${lines.join("\n")}`;
    const saved = text.replaceAll("\n", "\r\n");
    for (const bytes of [
      Buffer.from(`\ufeff${saved}`),
      Buffer.from(`\ufeff${saved}`, "utf16le"),
      Buffer.from(saved, "utf16le").swap16(),
    ])
      expect(decode(bytes)).toBe(text);
  }));

test("Windows-1252 keeps its dashes, quotes and euro sign", () =>
  expect(decode(Buffer.from([0x93, 0x80, 0x96, 0xe9, 0x94]))).toBe("“€–é”"));

test("what is written as a .env, a duration, a port or a rule is what is read", () =>
  holdsFor(
    [
      name,
      fc.string().filter((text) => !text.includes("'")),
      fc.integer({ min: 1, max: 65_535 }),
      fc.uniqueArray(name, { minLength: 1 }),
    ],
    (key, value, number, hosts) => {
      expect(parseDotenv(`# x\nexport ${key} = '${value}' # y\nB=\${${key}}`)).toEqual({ [key]: value, B: value });
      expect(parseDuration(`${number}m30s`)).toBe(number * 60_000 + 30_000);
      expect(publishedPorts([`${number}:22`, `${number}:1/udp`])).toEqual([{ published: number, target: 22 }]);
      expect(parseRule(`(${hosts.map((host) => `Host(\`${host}\`)`).join(" || ")}) && Path(\`/p\`)`)).toEqual(
        hosts.map((host) => ({ host, path: "/p" })),
      );
    },
  ));
