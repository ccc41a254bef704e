// Repos that are past a limit, or that repeat a piece on which a careless pattern takes quadratic time.
import { block } from "./lab.js";

const times = (count, make, between = "\n") => Array.from({ length: count }, (_, i) => make(i)).join(between);
const files = (count, make) => Object.fromEntries(Array.from({ length: count }, (_, i) => make(i)));
const services = (count, more = () => "") => `services:\n${times(count, (i) => `  s${i}: {image: x${more(i)}}`)}`;
const rule = (text) => `services:\n  a:\n    image: x\n    labels:\n      traefik.http.routers.r.rule: '${text}'`;
const nine = (i) => `x${i + 1}: &a${i + 1} [${Array(9).fill(`*a${i}`)}]`;

const nested = (depth, count) => `[${`${"[".repeat(depth)}a${"]".repeat(depth)},`.repeat(count)}]`;
const smallMaps = (file) => times(20_000, (i) => `- k${file}_${i}: 1`);
const keys = (file, indent = "") => times(40_000, (i) => `${indent}k${file}_${i}: v`);
const resource = (kind, i) => `kind: ${kind}\nmetadata: {name: r${i}}\n`;

/** Each is a name, and what makes one of many files that are within their own limits and together past the repo's. */
const MANY = [
  ["block lists", (i) => [`${i}/compose.yml`, `services: {}\nx:\n${"- a\n".repeat(70_000)}`]],
  ["small maps", (i) => [`${i}/compose.yml`, `services: {}\nx:\n${smallMaps(i)}`]],
  ["one service's lists", (i) => [`${i}/compose.yml`, `services: {a: {image: x, x: ${nested(1, 50_000)}}}`]],
  ["Ansible's short lists", (i) => [`group_vars/g${i}.yml`, `x: ${nested(1, 50_000)}`]],
  ["Ansible's variables", (i) => [`group_vars/g${i}.yml`, keys(i)]],
  ["inventories", (i) => [`inventory/${i}.yml`, `all:\n  hosts:\n    h${i}:\n${keys(i, "      ")}`]],
  ["plays", (i) => [`${i}.yml`, `# docker_container:\n- hosts: all\n  roles: [${times(90_000, (k) => `r${k}`, ",")}]`]],
  ["Kubernetes' small maps", (i) => [`${i}.yml`, `${resource("Deployment", i)}x:\n${smallMaps(i)}`]],
  ["ConfigMaps", (i) => [`${i}.yml`, `${resource("ConfigMap", i)}data:\n${keys(i, "  ")}`]],
  ["Kubernetes' documents", (i) => [`${i}.yml`, times(4900, (k) => resource("ConfigMap", k), "---\n")]],
  ["Traefik's settings", (i) => [`traefik/${i}.yml`, `entryPoints:\n${keys(i, "  ")}`]],
  ["Gatus checks", (i) => [`${i}.yml`, `# [STATUS]\nendpoints:\n${"- {name: a, url: b}\n".repeat(15_000)}`]],
  ["lists in blocks", (i) => [`.claude-ops/checks/${i}.md`, `~~~probe\nx: ${nested(1, 50_000)}\n~~~`]],
  ["maps in blocks", (i) => [`.claude-ops/checks/${i}.md`, `~~~probe\nx:\n${smallMaps(i)}\n~~~`]],
  ["paragraphs", (i) => [`.claude-ops/checks/${i}.md`, "some plain words\n\n".repeat(60_000)]],
  ["table cells", (i) => [`.claude-ops/checks/${i}.md`, `|a|b|\n|-|-|\n${"|a|b|\n".repeat(18_000)}`]],
  ["misnamed blocks", (i) => [`.claude-ops/checks/${i}.md`, "~~~prob\n~~~\n".repeat(80_000)]],
];

/** Each is a name, what makes the files, and the warning that they must give. */
export const QUICK = [
  ["a file", () => ({ "compose.yml": "#".repeat(2_000_001) }), "over the limit of 2 MB"],
  ["YAML nesting", () => ({ "compose.yml": `services: ${"[".repeat(1_000_000)}` }), "nests deeper than 100 levels"],
  ["YAML aliases", () => ({ "compose.yml": `x: &a 1\nservices: [${"*a,".repeat(9000)}]` }), "over 5,000 aliases"],
  ["aliases of aliases", () => ({ "compose.yml": `x0: &a0 [1]\n${times(12, nine)}\nservices: {}` }), "alias"],
  [
    "text behind aliases",
    () => ({ "compose.yml": `x: &a ${"y".repeat(100_000)}\nservices: [${"*a,".repeat(200)}]` }),
    "over 10,000,000 characters",
  ],
  ["YAML documents", () => ({ "compose.yml": `services: {}\n${"---\n".repeat(9000)}` }), "over 5,000 YAML documents"],
  ["a range of hosts", () => ({ "hosts.ini": "[all]\nnode[0:99999999]" }), "over 5,000 hosts"],
  ["mentions of hosts", () => ({ "hosts.ini": times(99, (i) => `[g${i}]\nn[1:4000]`) }), "over 50,000 mentions"],
  ["variables", () => ({ ".env": times(9000, (i) => `V${i}=1`) }), "over 5,000 variables"],
  [
    "a variable that doubles",
    () => ({ ".env": `V0=xx\n${times(40, (i) => `V${i + 1}=$V${i}$V${i}`)}` }),
    "a value of over 1 MB",
  ],
  ["mcp.json", () => ({ ".claude-ops/mcp.json": "[".repeat(1_000_000) }), "over 1,000 objects and lists"],
  ["a Caddyfile", () => ({ Caddyfile: "a ".repeat(900_000) }), "over 200,000 tokens"],
];

export const SLOW = [
  ["YAML tokens", () => ({ "compose.yml": `services: [${"1,".repeat(900_000)}]` }), "over 400,000 YAML tokens"],
  ["Markdown tokens", () => ({ "CLAUDE-OPS.md": "- a\n".repeat(450_000) }), "over 200,000 Markdown tokens"],
  [
    "a manifest's rows",
    () => ({ "CLAUDE-OPS.md": `| Service |\n|-|\n${times(9000, (i) => `| s${i} |`)}` }),
    "over 5,000 rows",
  ],
  ["services", () => ({ "compose.yml": services(9000) }), "limit of 5,000 services"],
  [
    "ports",
    () => ({ "compose.yml": services(300, () => `, ports: [${times(50, (i) => `"${i + 1}:80"`, ",")}]`) }),
    "limit of 10,000 routes and ports",
  ],
  [
    "routes",
    () => ({
      Caddyfile: times(4000, (i) => `${times(3, (k) => `s${i}.d${k}.test`, ", ")} {\n reverse_proxy s${i}\n}`),
    }),
    "limit of 10,000 routes and ports",
  ],
  ["hosts", () => files(3, (i) => [`inventory/${i}.ini`, `[all]\nn${i}-[1:4000]`]), "limit of 5,000 hosts"],
  [
    "probes",
    () =>
      files(3, (i) => [
        `.claude-ops/checks/${i}.md`,
        block(
          "probe",
          Array(4000)
            .fill(0)
            .map(() => ({ tcp: "x:1" })),
        ),
      ]),
    "limit of 10,000 entries in runbook blocks",
  ],
  ["text", () => files(20, (i) => [`${i}.yml`, "#".repeat(1_900_000)]), "limit of 30,000,000 characters"],
  [
    "tokens in many files",
    () => files(30, (i) => [`${i}/compose.yml`, `services: {}\nx: [${"1,".repeat(100_000)}]`]),
    "limit of 4,000,000 tokens",
  ],
  ...MANY.map(([name, make]) => [`a repo, with ${name}`, () => files(45, make), "takes the repo past its limit"]),
  [
    "text in quotes",
    () => files(20, (i) => [`group_vars/g${i}.yml`, `x: "${"y".repeat(1_900_000)}"`]),
    "limit of 30,000,000 characters",
  ],
  [
    "blank lines",
    () => files(20, (i) => [`.claude-ops/checks/${i}.md`, "\n".repeat(1_900_000)]),
    "limit of 30,000,000 characters",
  ],
  [
    "services that are full of aliases",
    () =>
      files(200, (i) => [
        `${i}/compose.yml`,
        `x: &a [${"{},".repeat(400)}]\n${services(30, () => `, x: [${"*a,".repeat(30)}]`)}`,
      ]),
    "limit of 5,000 services",
  ],
  ["nested lists", () => ({ "compose.yml": `x: ${nested(50, 3800)}\n${services(1)}\n---\n]` }), "is not valid YAML"],
  ["faults in a list", () => ({ "compose.yml": `services: [${",".repeat(390_000)}]` }), "is not valid YAML"],
  ["faults in a file", () => ({ "compose.yml": `services: {}\n${"]".repeat(390_000)}` }), "is not valid YAML"],
  [
    "merge keys",
    () => ({ "compose.yml": `services: {}\nx: &a\n${keys(0, "  ")}\ny:\n${"- <<: *a\n".repeat(4000)}` }),
    "over 500,000 values",
  ],
  [
    "variables that hosts share",
    () => ({ "hosts.ini": "[all]\nn[1:4000]", "group_vars/all.yml": times(5000, (i) => `v${i}: 1`) }),
    "limit of 1,000,000 variables",
  ],
  [
    "variables that services share",
    () => ({
      "compose.yml": services(4000, () => ", env_file: shared.env"),
      "shared.env": times(4000, (i) => `V${i}=1`),
    }),
    "limit of 1,000,000 variables",
  ],
  ["files", () => files(50_100, (i) => [`data/${i}`, ""]), "past 50,000 files"],
  [
    "files that Git ignores",
    () => ({ ".gitignore": "data/", ...files(6000, (i) => [`data/${i}`, ""]) }),
    "past 5,000 files in folders that Git ignores",
  ],
];

/** Each fills a file of nearly 2 MB with one piece. */
export const REPEATS = Object.entries({
  "CLAUDE-OPS.md": [(text) => `| Service | URL |\n|-|-|\n| a | ${text} |`, " ", "http://", ".", "["],
  "compose.yml": [rule, "(", "Host(`", " ", "${", "a."],
  Caddyfile: [(text) => `a.test {\n${text}\n}`, "{$", '"', "@a"],
  "nginx.conf": [(text) => `server { server_name ${text}; }`, "a.", " ", "\\"],
  "hosts.ini": [(text) => `[all]\nnas ansible_host=${text}`, "{{", " ", "[", "a|"],
  ".env": [(text) => `A=${text}`, " ", "${", '"', "\n"],
  ".gitignore": [(text) => text, "*a", "**/"],
}).flatMap(([file, [around, ...pieces]]) =>
  pieces.map((piece) => [file, piece, () => ({ [file]: around(piece.repeat(1_900_000 / piece.length)), "x/y": "" })]),
);

/** What `discover` makes of `made`, in a small heap and beside a sound repo. */
export async function discoverBeside(lab, made) {
  lab.repo(made, "huge");
  lab.repo({ "compose.yml": { services: { fine: { image: "x" } } } }, "sound");
  lab.env.NODE_OPTIONS = "--max-old-space-size=256";
  const { services, warnings } = (await lab.cli("discover", "--json")).json();
  return {
    sound: services.some(({ name }) => name === "fine"),
    warnings: warnings.map(({ file, message }) => `${file} ${message}`).join("\n"),
  };
}
