// Repos as people write them, beyond plain Compose on one machine.
import { cpSync } from "node:fs";
import { describe, expect } from "vitest";
import { loadConfig } from "../../src/config/config.ts";
import { findService } from "../../src/plan/plan.ts";
import { nothingLearned, survey } from "../../src/plan/survey.ts";
import { ROOT, test } from "../lab/lab.js";

const planOf = (lab, learned = nothingLearned()) => survey(loadConfig({}, lab.env), learned);

/** Each service as "name host project ports urls", and the warnings. */
async function summaryOf(lab) {
  const plan = await planOf(lab);
  const lines = [...plan.services.values()].map(({ name, host, compose, ports, routes }) =>
    [
      name,
      host && `on ${host}`,
      compose && `in ${compose.project}`,
      ...ports.map(({ published }) => published),
      ...routes.map(({ url }) => url),
    ]
      .filter(Boolean)
      .join(" "),
  );
  return [lines.sort(), plan.warnings.map(({ message }) => message)];
}

const sample = (lab, name) => cpSync(`${ROOT}tests/fixtures/misread/${name}`, lab.path("repos"), { recursive: true });
const LEDGER = "https://ledger.example.test";
const HOSTS = { "hosts.ini": "[web]\noak ansible_host=192.0.2.1\n[store]\nelm ansible_host=192.0.2.2" };

describe("the samples", () => {
  test.for([
    ["ansible-restart-task-twin", ["edge on oak"]],
    ["ansible-role-compose", ["ledger on oak in ledger 8410"]],
    ["cloudflared-ingress", [`ledger on local in repo ${LEDGER}`, "tunnel on local in repo"]],
    ["compose-j2", ["ledger on oak in ledger 8410"]],
    ["env-at-repo-root", [`ledger on local in ledger ${LEDGER}`]],
    ["extends-path-variable", ["ledger on local in ledger"]],
    ["helm-values-in-own-file", [`ledger ${LEDGER}`]],
    ["homepage-dashboard", [`ledger on local in repo ${LEDGER}`, "wiki on local in repo https://wiki.example.test"]],
    ["host-network", ["player on local in repo 8096"]],
    ["idle-folder-missed", ["ledger on local in ledger"], /seem to be deployed: .template and 1-inactive/],
    ["ip-host-names", ["elm-agent on 192.0.2.11 in elm", "oak-agent on 192.0.2.10 in oak"]],
    ["jinja-block-drops-file", ["ledger on local in repo", "ledger-db on local in repo"]],
    ["k8s-kinds-skipped", ["ledger-pg", "nas https://nas.example.test", "tunnel"]],
    ["komodo", [`ledger on oak in books ${LEDGER}`], /watched only if found running: draft/],
    ["nixos", [], /1 Nix file is not read: oak.nix/],
    ["nothing-found-no-warning", [], /1 Nomad file is not read.*Services table/],
    [
      "npm-routes-unknown",
      ["ledger on local in repo", "npm on local in repo 80 443"],
      /Nginx Proxy Manager keeps its routes in a database.*ledger/,
    ],
    ["one-stack-many-hosts", ["elm-agent on elm in agent", "oak-agent on oak in agent"]],
    ["partly-read-looks-complete", ["ledger on local", "notes on local in notes", "wiki on local in repo"]],
    ["quadlet", ["ledger on local 8410"]],
    ["route-by-ip-and-port", ["ledger on local in repo 8410 https://books.example.test"]],
    [
      "same-port-two-stacks",
      ["oldwiki on local in oldwiki 3000", "wiki on local in wiki 3000"],
      /each publish port 3000/,
    ],
    ["swag-subdomain", [`ledger on local in repo ${LEDGER}`, "swag on local in repo 443"]],
    ["traefik-default-rule", [`ledger on local in repo ${LEDGER}`, "traefik on local in repo 443"]],
    [
      "variable-per-stack",
      ["ledger on local in ledger http://ledger.example.test", "wiki on local in wiki http://wiki.example.test"],
    ],
  ])("%s", async ([name, services, warning], { lab }) => {
    sample(lab, name);
    const [found, warnings] = await summaryOf(lab);
    const wanted = warning ? [expect.stringMatching(warning)] : [];
    expect([found, warnings.filter((text) => !/no cluster/.test(text))]).toEqual([services, wanted]);
  });

  test("a port that does not speak HTTP gets no request", async ({ lab }) => {
    sample(lab, "http-on-non-http-port");
    expect((await planOf(lab)).probes.filter(({ kind }) => kind === "http")).toEqual([]);
  });

  test("a name from the first release still finds its service, and one that is in use is kept", async ({ lab }) => {
    sample(lab, "ip-host-names");
    expect(findService((await planOf(lab)).services, "192-agent").name).toBe("elm-agent");
    const learned = { ...nothingLearned(), names: { "repo/192/elm/agent": "192-agent" } };
    expect([...(await planOf(lab, learned)).services.keys()]).toEqual(["192-agent", "oak-agent"]);
  });
});

describe("other cases", () => {
  const deployed = (name, text, variables) => ({
    ...HOSTS,
    "site.yml": [{ hosts: "web", roles: ["outer"] }],
    "roles/outer/meta/main.yml": { dependencies: ["app"] },
    "roles/outer/tasks/main.yml": [],
    "roles/app/defaults/main.yml": variables,
    "roles/app/tasks/main.yml": [{ include_tasks: "files.yml" }],
    "roles/app/tasks/files.yml": [{ template: { src: "{{ item }}.j2", dest: "/srv/shop/{{ item }}" }, loop: [name] }],
    [`roles/app/templates/${name}.j2`]: text,
  });
  const ingress = { kind: "Ingress", metadata: { name: "a" }, spec: { tls: [], rules: [{ host: "a.example.test" }] } };

  test.for([
    [
      "a Compose template with blocks",
      deployed(
        "compose.yml",
        "services:\n{% for app in apps %}\n  {{ app.name }}:\n    image: x\n    {% if app.port is defined %}\n    ports: ['{{ app.port }}:80']\n    {% endif %}\n{% endfor %}\n",
        { apps: [{ name: "a", port: 81 }, { name: "b" }] },
      ),
      ["a on oak in shop 81", "b on oak in shop"],
    ],
    [
      "a Caddyfile template",
      deployed(
        "Caddyfile",
        "# {{ ansible_managed }}\n{% for name, port in sites.items() %}\n{{ name }}.{{ zone }} {\n  reverse_proxy {{ name }}:{{ port }}\n}\n{% endfor %}",
        { zone: "example.test", sites: { a: 80 } },
      ),
      ["a https://a.example.test"],
    ],
    [
      "Compose as JSON",
      { "a/compose.json": JSON.stringify({ services: { a: { image: "x", ports: ["81:80"] } } }) },
      ["a on local in a 81"],
    ],
    ["Kubernetes as JSON", { "a.json": JSON.stringify(ingress) }, ["a https://a.example.test"]],
    [
      "an overlay with labels",
      {
        "a/compose.yml": { services: { a: { image: "x" } } },
        "a/compose.traefik.yml": {
          services: { a: { labels: ["traefik.http.routers.a.rule=Host(`a.example.test`)"] } },
        },
      },
      ["a on local in a http://a.example.test"],
    ],
    [
      "a host that Kustomize patches",
      {
        "base/a.yaml": ingress,
        "prod/kustomization.yaml": {
          resources: ["../base"],
          patches: [
            {
              target: { kind: "Ingress", name: "a" },
              patch: "- {op: replace, path: /spec/rules/0/host, value: b.example.test}",
            },
          ],
        },
      },
      ["a https://b.example.test"],
    ],
    [
      "a tunnel in a ConfigMap",
      {
        "a.yaml": {
          kind: "ConfigMap",
          metadata: { name: "t" },
          data: {
            "config.yaml": "ingress:\n- hostname: a.example.test\n  service: http://a.apps.svc.cluster.local:80\n",
          },
        },
      },
      ["a https://a.example.test"],
    ],
  ])("%s", async ([, files, services], { lab }) => {
    lab.repo(files);
    expect(await summaryOf(lab)).toEqual([services, []]);
  });

  test("a template that cannot be filled in is a warning, and counts as not read", async ({ lab }) => {
    lab.repo(deployed("compose.yml", "services:\n{% for app in unknown %}\n{% endfor %}", {}));
    const { warnings, unread } = await planOf(lab);
    expect([warnings[0].message, unread]).toEqual([
      expect.stringContaining("loops over unknown"),
      ["infra/roles/app/templates/compose.yml.j2"],
    ]);
  });

  test("a known app is asked for its health path too, and a repo can add one", async ({ lab }) => {
    lab.repo({
      "compose.yaml": {
        services: {
          tv: { image: "jellyfin/jellyfin:10", network_mode: "host" },
          own: { image: "me/own", ports: ["81:9"] },
        },
      },
      ".claude-ops/checks/apps.md": "| Image | Port | Health path |\n|-|-|-|\n| me/own | 9 | /up |",
    });
    const { probes, runbooks } = await planOf(lab);
    expect(probes.map(({ target }) => target)).toEqual(
      expect.arrayContaining(["http://127.0.0.1:8096/health", "http://127.0.0.1:81/up"]),
    );
    expect(runbooks.filter(({ state }) => state === "not run")).toEqual([]);
  });
});

test.for(["inventory/nas.yaml", "nas.yaml", "inventory/"])(
  "services in a schema of the owner's are said to wait, where the manifest names %s",
  async (named, { lab }) => {
    lab.repo({
      "inventory/nas.yaml": { jellyfin: { enabled: true, dns: "media" } },
      "CLAUDE-OPS.md": `# Home\n\nEach entry of \`${named}\` with \`enabled: true\` is a service.\n`,
    });
    const start = "Services that are listed only in inventory/nas.yaml are not watched";
    expect((await lab.cli("check")).stdout).toContain(`${start}, since only Tier 1 can read them`);
    await lab.claude();
    expect((await lab.cli("check")).stdout).toContain(`${start} yet: they wait for Tier 1`);
  },
);

describe("what real repos do", () => {
  const play = (tasks, vars) => ({ "play.yaml": [{ hosts: "all", vars, tasks }] });
  const start = (name) => ({ "ansible.builtin.service": { name, state: "started" } });
  const labels = { "traefik.http.routers.a.rule": "Host(`app.{{ domain }}`)" };
  const two = { "compose.yaml": { services: { api: { image: "a" }, web: { image: "w" } } } };

  test.for([
    ["a play starts units", play(["docker", "dns.service"].map(start)), [], /units that are not watched: dns\. /],
    [
      "an override has no base",
      { "siem/compose.override.yaml": { services: { manager: { ports: ["514:514"] } } } },
      [],
      /these are not watched: manager\. /,
    ],
    [
      "a domain is left to fill in",
      play([{ docker_container: { name: "app", image: "a", labels } }], { domain: "<domain_name>" }),
      ["app on local"],
      /domain has no readable value/,
    ],
    [
      "a play names a Swarm stack",
      {
        "files/compose.yaml": { services: { runner: { image: "r" } } },
        ...play([{ copy: { src: "compose.yaml", dest: "/tmp/c.yaml" } }, { docker_stack: { name: "cd" } }]),
      },
      ["runner on local in cd"],
      /^$/,
    ],
    [
      "one path of a site goes elsewhere",
      { ...two, Caddyfile: "app.lab.test {\n handle /ws* {\n reverse_proxy api:1\n }\n reverse_proxy web:80\n}\n" },
      ["api on local in infra https://app.lab.test/ws", "web on local in infra https://app.lab.test"],
      /^$/,
    ],
  ])("%s", async ([, files, services, warning], { lab }) => {
    lab.repo(files);
    const [lines, warnings] = await summaryOf(lab);
    expect([lines, warnings.join()]).toEqual([services, expect.stringMatching(warning)]);
  });
});

async function expectFound(lab, files, services, warning = /^$/) {
  lab.repo(files);
  const [lines, warnings] = await summaryOf(lab);
  expect([lines, warnings.join()]).toEqual([services, expect.stringMatching(warning)]);
}

describe("names", () => {
  test.for([
    ["Cafe\u0301 Menu", "caf\u00e9-menu"],
    ["Caf\u00e9 Menu", "caf\u00e9-menu"],
    ["हिन्दी विकी", "हिन्दी-विकी"],
    ["İzmir", "izmir"],
    ["❤️ Health 1️⃣ v1.2", "health-1-v1.2"],
  ])("the Gatus check %s", async ([name, wanted], { lab }) => {
    const endpoints = [{ name, url: LEDGER, conditions: ["[STATUS] == 200"] }];
    await expectFound(lab, { "gatus.yaml": { endpoints } }, [wanted]);
  });

  test.for([
    [
      "a Homepage title with accents",
      { "services.yaml": [{ Apps: [{ "Re\u0301sume\u0301 v1.2": { href: LEDGER, siteMonitor: LEDGER } }] }] },
      [`r\u00e9sum\u00e9-v1-2 ${LEDGER}`],
    ],
    [
      "an empty container_name",
      { "lab/.env": "NAME=", "lab/compose.yaml": { services: { a: { image: "x", container_name: "${NAME}" } } } },
      ["a on local in lab"],
    ],
    ["an empty ContainerName", { "a.container": "[Container]\nContainerName=\nImage=x" }, ["a on local"]],
  ])("%s", ([, files, services], { lab }) => expectFound(lab, files, services));
});

describe("Komodo", () => {
  const server = (name, address) => `[[server]]\nname = "${name}"\nconfig.address = "${address}"\n`;
  const OAK = server("oak", "https://192.0.2.1:8120");
  const deployment = (config) => ({
    "k.toml": `${OAK}[[deployment]]\nname = "my app"\n[deployment.config]\n${config}`,
  });
  const stackOn = (name, servers = OAK) => ({
    "k.toml": `${servers}[[stack]]\nname = "s"\nconfig.server = "${name}"`,
    "compose.yaml": { services: { a: { image: "x" } } },
  });
  const LABELS = `labels = """\n# routes\ntraefik.http.routers.a.rule = "Host(\`a.[[ZONE]]\`)"\n"""`;

  test.for([
    [
      "a deployment",
      deployment(
        `server = "oak"\nnetwork = "bridge"\nports = "81:80\\n- 82 = 80 # old"\n${LABELS}\n[[variable]]\nname = "ZONE"\nvalue = "test"`,
      ),
      ["my_app on oak 81 82 http://a.test"],
    ],
    ["ports on the host's network", deployment('server = "oak"\nports = "81:80"'), ["my_app on oak"]],
    [
      "ports as tables",
      deployment('network = "web"\nports = [{ local = "81", container = "80" }]'),
      ["my_app on local 81"],
    ],
    ["a deployment in a Swarm", deployment('swarm = "all"'), [], /"my_app" runs in a Swarm/],
    ["a deployment on an unknown server", deployment('server = "elm"'), ["my_app on local"], /server "elm" has no/],
    ["a stack on an unknown server", stackOn("oaks"), ["a on local in s"], /server "oaks" .* for a\..*mean "oak"/],
    ["the server beside Komodo", stackOn("home", server("home", "https://periphery:8120")), ["a on local in s"]],
    [
      "a server in the manifest",
      { ...stackOn("elm"), "CLAUDE-OPS.md": "| Host | Address |\n|-|-|\n| elm | 192.0.2.2 |" },
      ["a on elm in s"],
    ],
  ])("%s", ([, files, services, warning], { lab }) => expectFound(lab, files, services, warning));
});

describe("Jinja in a plain Compose file", () => {
  test.for([
    ["      - A={% if x %}1{% else %}2{% endif %}"],
    ["      - A=0\n      {% if x is not defined %}- B=1{% endif %}"],
    ["      A: {% raw %}{{ year }}-{% if %}{% endraw %}"],
    ["      - A={% for one in unknown %}{{ one }},{% endfor %}"],
    ["      - A={% now 'utc' %} {% else %} {% if x %}"],
    ["{% set all = [\n 1,\n] %}\n{% set text %}\nwords\n{% endset %}\n      - A=1"],
    ["  {% block more %}\n      - A=1\n  {% endblock %}"],
    ["      {# a note #}\n      - A=1"],
    ["      - A=1\n      {% for one in unknown %}\n      - {{ one }}\n      {% endfor %}", /loops over unknown/],
    ["      - A=1\n{% include 'more.yml' %}", /uses \{% include %\}/],
    ["      - A=1\n{% macro more() %}\nx\n{% endmacro %}\n      {{ more() }}", /uses \{% macro %\}/],
  ])("%j", ([lines, warning], { lab }) => {
    const text = `services:\n  a:\n    image: x\n    environment:\n${lines}\n  b:\n    image: x\n`;
    return expectFound(lab, { "compose.yaml": text }, ["a on local in infra", "b on local in infra"], warning);
  });
});

describe("Traefik's default rule", () => {
  const FLAG = "--providers.docker.defaultRule";
  const RULE = "Host(`{{ normalize .Name }}.test`)";
  const app = { image: "x", container_name: "my_app", labels: { "traefik.enable": true, sub: "books" } };
  const stack = (traefik, services = { app }) => ({
    "compose.yaml": { services: { ...services, traefik: { image: "traefik:v3", ...traefik } } },
  });
  const urlsIn = async (lab, files) => {
    lab.repo(files);
    const [lines, warnings] = await summaryOf(lab);
    return [...(lines.join(" ").match(/http\S+/g) ?? []), ...warnings];
  };

  test.for([
    ["{{ .Name }}", "app-infra"],
    ["{{ normalize .ContainerName }}", "my-app"],
    ["{{ trimPrefix `/` .Name }}", "app-infra"],
    ['{{ .Name | trimSuffix "-infra" }}', "app"],
    ['{{ index (splitList "-" .Name) 0 }}', "app"],
    ['{{ (split "-" .Name)._1 }}', "infra"],
    ['{{ index .Labels "none" | default .Name }}', "app-infra"],
    ['{{ if index .Labels "sub" }}{{ index .Labels "sub" }}{{ else }}{{ .Name }}{{ end }}', "books"],
    ['{{ $$own := index .Labels "none" }}{{ if $$own }}{{ $$own }}{{ else -}} other {{- end }}', "other"],
    ["{% raw %}{{ .Name }}{% endraw %}", "app-infra"],
    ["{{ '{{' }} .Name {{ '}}' }}", "app-infra"],
  ])("%s", async ([template, name], { lab }) => {
    const files = stack({ command: [`${FLAG}=Host(\`${template}.test\`)`] });
    expect(await urlsIn(lab, files)).toEqual([`http://${name}.test`]);
  });

  const routed = (labels) => ({ image: "x", labels });
  test.for([
    ["in the environment", stack({ environment: { TRAEFIK_PROVIDERS_DOCKER_DEFAULTRULE: RULE } })],
    ["in a command of one line", stack({ command: `--api ${FLAG}='${RULE}' --ping` })],
    ["in TOML", { ...stack({}), "traefik.toml": `[providers.docker]\ndefaultRule = '${RULE}'` }],
    [
      "for a router with no rule",
      stack({ command: [`${FLAG}=${RULE}`] }, { app: routed(["traefik.http.routers.a.tls=true"]) }),
      "https://app-infra.test",
    ],
    [
      "not for what serves no HTTP",
      stack(
        { command: [`${FLAG}=${RULE}`] },
        {
          app: { image: "x" },
          db: { image: "postgres" },
          off: routed(["traefik.enable=false"]),
          mail: routed(["traefik.tcp.routers.a.rule=HostSNI(`*`)"]),
        },
      ),
    ],
    [
      "with an unknown function",
      stack({ command: [`${FLAG}=Host(\`{{ sha1sum .Name }}.test\`)`] }),
      expect.stringMatching(/defaultRule .* no URL to probe for my_app/),
    ],
  ])("%s", async ([, files, wanted], { lab }) => {
    expect(await urlsIn(lab, files)).toEqual([wanted ?? "http://app-infra.test"]);
  });
});

describe("a route to an address and a port", () => {
  const BOOKS = "https://books.example.test";
  const publishing = (name, port = "81:80") => ({ services: { [name]: { image: "x", ports: [port] } } });
  const site = (upstream, name = "books") => `${name}.example.test {\n reverse_proxy ${upstream}\n}\n`;
  const one = { "a/compose.yaml": publishing("a") };
  const two = { ...HOSTS, "oak/compose.yaml": publishing("a"), "elm/compose.yaml": publishing("b") };
  const onElm = ["a on oak in oak 81", `b on elm in elm 81 ${BOOKS}`];
  const url = "http://192.0.2.2:81";
  const http = {
    routers: { r: { rule: "Host(`books.example.test`)", service: "s@file", tls: {} } },
    services: { s: { loadBalancer: { servers: [{ url }] } } },
  };

  test.for([
    ["Caddy", { ...two, Caddyfile: site("192.0.2.2:81") }, onElm],
    ["a host's name", { ...two, Caddyfile: site("elm:81") }, onElm],
    [
      "nginx",
      { ...two, "a.conf": `server {\n listen 443 ssl;\n server_name books.example.test;\n proxy_pass ${url};\n}` },
      onElm,
    ],
    ["Traefik", { ...two, "routes.yaml": { http } }, onElm],
    ["cloudflared", { ...two, "t.yaml": { ingress: [{ hostname: "books.example.test", service: url }] } }, onElm],
    ["IPv6", { ...one, Caddyfile: site("[2001:db8::1]:81") }, [`a on local in a 81 ${BOOKS}`]],
    [
      "a third machine",
      { ...two, Caddyfile: site("192.0.2.3:81") },
      ["a on oak in oak 81", "b on elm in elm 81", `books ${BOOKS}`],
    ],
    [
      "a port that is bound to another address",
      { "a/compose.yaml": publishing("a", "127.0.0.1:81:80"), Caddyfile: site("192.0.2.3:81") },
      ["a on local in a 81", `books ${BOOKS}`],
    ],
    [
      "one port on two unknown machines",
      { ...one, Caddyfile: site("192.0.2.3:81") + site("192.0.2.4:81", "cam") },
      ["a on local in a 81", `books ${BOOKS}`, "cam https://cam.example.test"],
    ],
    [
      "two containers that may be meant",
      { ...one, "b/compose.yaml": publishing("b"), Caddyfile: site("192.0.2.3:81") },
      ["a on local in a 81", "b on local in b 81", `books ${BOOKS}`],
      /port 81, which several containers publish/,
    ],
  ])("%s", ([, files, services, warning], { lab }) => expectFound(lab, files, services, warning));
});

describe.concurrent("a beginner's mistakes", () => {
  test("a repos folder that does not exist is a fault", async ({ lab, expect }) => {
    for (const command of ["doctor", "check", "discover"])
      expect(await lab.cli(command)).toMatchObject({
        // Programs rely on the released status of discover, which judges nothing.
        code: command === "discover" ? 0 : 1,
        stdout: expect.stringMatching(/no repo in .*, which does not exist/),
      });
  });

  test("the repo itself can be named, and so can one service", async ({ lab, expect }) => {
    const site = await lab.http();
    lab.repo({
      "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| jellyfin | ${site.url} |\n| other | ${site.url} |`,
      "a/compose.yaml": { services: { a: { image: "x" } } },
    });
    for (const args of [["--repos-dir", lab.path("repos/infra")], ["repos/infra"]])
      expect((await lab.cli("discover", ...args)).stdout).toContain("3 services and 0 hosts in 1 repo.");
    expect((await lab.cli("check", "jellyfin", "--json")).json().services).toMatchObject([
      { name: "jellyfin", proof: "app" },
    ]);
    expect(await lab.cli("check", "jelyfin")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('did you mean "jellyfin"'),
    });
    expect(await lab.cli("discover", "nowhere")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("nowhere is not a folder"),
    });
  });
});
