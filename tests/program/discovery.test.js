import { readFileSync, symlinkSync } from "node:fs";
import { describe, expect } from "vitest";
import { loadConfig } from "../../src/config/config.ts";
import { nothingLearned, survey } from "../../src/plan/survey.ts";
import { block, ROOT, run, test } from "../lab/lab.js";

async function read(lab, files, learned = nothingLearned()) {
  lab.repo(files);
  const plan = await survey(loadConfig({}, { ...lab.env, LEAKED: "from-our-own-environment" }), learned);
  const each = (pick) =>
    Object.fromEntries([...plan.services.values()].map((service) => [service.name, pick(service)]));
  return {
    plan,
    each,
    urls: each(({ routes }) => routes.map(({ url, gated }) => url + (gated ? " gated" : ""))),
    ports: each(({ ports }) => ports.map(({ published }) => published)),
    warnings: plan.warnings.map(({ file, line, message }) => `${file}:${line ?? ""} ${message}`).join("\n"),
  };
}

const app = (more = {}) => ({ image: "example/app", ...more });
const routed = (rule, more = {}) => app({ labels: { "traefik.http.routers.r.rule": rule, ...more } });

describe("discovery", () => {
  test("the sample repos give the expected inventory", async ({ lab }) => {
    const expected = JSON.parse(readFileSync(`${ROOT}tests/fixtures/expected.json`, "utf8"));
    const found = (await lab.cli("discover", "--json", "--repos-dir", `${ROOT}tests/fixtures/repos`)).json();
    const sorted = (fields) =>
      Object.fromEntries(
        Object.entries(fields).map(([key, value]) => [key, Array.isArray(value) ? value.toSorted() : value]),
      );
    for (const kind of ["hosts", "services"]) {
      for (const [name, fields] of Object.entries(expected[kind]))
        expect(sorted(found[kind].find((one) => one.name === name))).toMatchObject(sorted(fields));
    }
    expect(found.services.filter(({ name }) => expected.not_services.includes(name))).toEqual([]);
    expect(Object.fromEntries(found.mcp_servers.map(({ name, source }) => [name, source]))).toMatchObject(
      expected.mcp_server_from,
    );
    for (const word of expected.warnings_mention) expect(JSON.stringify(found.warnings)).toContain(word);
  });

  test("Compose: extends, overrides, resets, profiles, includes and variables", async ({ lab }) => {
    const { ports, warnings } = await read(lab, {
      ".env": "COMPOSE_PROFILES=on\nBASE=80\nPORT=${BASE}01\nEMPTY=",
      ".env.example": "ABSENT=9999",
      "common.yml": { services: { base: app({ ports: ["7000:80"] }) } },
      "compose.yaml": {
        include: [{ path: "parts/a.yml", env_file: "parts/a.env" }, "parts/missing.yml"],
        services: {
          child: {
            extends: { file: "common.yml", service: "base" },
            ports: ["${PORT}:80", "9000-9002:9000-9002", "53:53/udp", "80"],
          },
          replaced: app({ ports: ["1:1"] }),
          defaults: app({
            ports: ["${EMPTY:-8002}:80", "${NONE-${PORT:+8003}}:80", "[::1]:8004:80", "${ABSENT}:80", "${LEAKED}:80"],
          }),
          active: app({ profiles: ["on"] }),
          inactive: app({ profiles: ["off"] }),
        },
      },
      "compose.override.yaml": "services:\n  replaced:\n    ports: !override ['2:2']\n  active:\n    ports: ['3:3']",
      "parts/a.yml": { services: { part: app({ ports: ["$OWN:80"] }) } },
      "parts/a.env": "OWN=6000",
      "parts/left-out.yml": { services: { leftover: app() } },
    });
    expect(ports).toEqual({
      part: [6000],
      child: [7000, 8001, 9000, 9001, 9002],
      replaced: [2],
      defaults: [8002, 8003, 8004],
      active: [3],
    });
    expect(warnings).toMatch(
      /compose\.yaml:\d+ includes parts\/missing\.yml[\s\S]*inactive and leftover[\s\S]*ABSENT has no readable value[\s\S]*LEAKED has no/,
    );
  });

  test("a password that is also a name or a domain garbles neither, and optional parts stay off", async ({ lab }) => {
    lab.repo({
      "compose.yml": {
        services: {
          "nextcloud-db": {
            ...routed("Host(`db.home.test`)"),
            environment: { MYSQL_PASSWORD: "nextcloud", COOKIE_DOMAIN: "home.test" },
          },
        },
      },
      "extra/compose.yml": { services: { extra: app({ profiles: ["extra"] }) } },
      "roles/x/tasks/main.yml": [{ docker_container: { name: "x", image: "x" }, when: "misspelt_enabled is true" }],
    });
    expect((await lab.cli("discover", "--json")).json().services).toMatchObject([
      { name: "nextcloud-db", urls: ["http://db.home.test"] },
    ]);
  });

  test("tabs and no-break spaces in YAML read as spaces", async ({ lab }) => {
    const { ports } = await read(lab, {
      "a/compose.yml": "services:\n\tone:\n\t\timage: x\n\t\tports: [1:1]",
      "b/compose.yml": "services\u00a0:\n\u00a0 two:\n    image:\u00a0x\n    ports:\n      -\u00a02:2",
    });
    expect(ports).toEqual({ one: [1], two: [2] });
  });

  test("a name stays when a namesake comes and goes", async ({ lab }) => {
    const [learned, db] = [nothingLearned(), { services: { db: app(), web: app({ depends_on: ["db"] }) } }];
    await read(lab, { "blog/compose.yml": db }, learned);
    const { each } = await read(lab, { "alpha/compose.yml": db }, learned);
    expect(each(({ dependsOn }) => dependsOn)).toEqual({
      db: [],
      web: ["db"],
      "alpha-db": [],
      "alpha-web": ["alpha-db"],
    });
    await run("rm", "-r", lab.path("repos/infra/blog"));
    expect(Object.keys((await read(lab, {}, learned)).urls)).toEqual(["alpha-db", "alpha-web"]);
  });

  test("Traefik: entry points in its own file, login gates, and its file provider", async ({ lab }) => {
    const { urls, each } = await read(lab, {
      "traefik/traefik.yml": {
        entryPoints: { plain: { address: ":80" }, front: { address: ":8443", http: { tls: { certResolver: "le" } } } },
      },
      "traefik/rules/nas.yml": {
        http: { routers: { nas: { rule: 'Host(`nas.{{env "ZONE"}}`)', entryPoints: ["front"], service: "nas" } } },
      },
      "compose.yml": {
        services: {
          edge: { image: "traefik:v3", ports: ["443:8443"], environment: { ZONE: "home.test" } },
          both: routed("(Host(`a.home.test`) || Host(`b.home.test`)) && PathPrefix(`/x`) && !PathPrefix(`/x/y`)"),
          gated: routed("Host(`g.home.test`)", { "traefik.http.routers.r.middlewares": "authelia@docker" }),
          open: routed("Host(`o.home.test`)", {
            "traefik.http.routers.r.middlewares": "chain-no-auth@file",
            "traefik.http.routers.r.entrypoints": "plain",
          }),
          pattern: routed("HostRegexp(`.+`)"),
        },
      },
    });
    expect(urls).toEqual({
      edge: [],
      both: ["https://a.home.test/x", "https://b.home.test/x"],
      gated: ["https://g.home.test gated"],
      open: ["http://o.home.test"],
      pattern: [],
      nas: ["https://nas.home.test"],
    });
    expect(each(({ proxy }) => proxy).gated).toBe("edge");
  });

  test("Caddyfiles, nginx server blocks and nginx-proxy", async ({ lab }) => {
    const { urls } = await read(lab, {
      "compose.yml": {
        services: {
          wiki: app(),
          git: app({ ports: ["3000:3000"] }),
          front: { image: "nginxproxy/nginx-proxy" },
          shop: app({
            environment: [
              "VIRTUAL_HOST=shop.test,www.shop.test",
              "LETSENCRYPT_HOST=shop.test",
              "CALLBACK=https://other.test",
            ],
          }),
        },
      },
      Caddyfile:
        "{\n email a@b.test\n}\n(to) {\n reverse_proxy {args[0]}\n}\n*.home.test {\n @w host docs.home.test\n handle @w {\n  forward_auth sso:9091\n  reverse_proxy wiki:80\n }\n}\n# old.home.test {\ntv.home.test,\nhttp://tv.lan:81 {\n import to 10.0.0.2:8096\n}\n:2019 {\n respond ok\n}\n",
      "nginx/sites-enabled/git":
        "upstream forge { server 127.0.0.1:3000; }\nserver { listen 80; server_name git.home.test; return 301 https://$host; }\nserver{listen 443 ssl;server_name git.home.test _ ~^x;location /{proxy_pass http://forge;}}",
    });
    expect(urls).toEqual({
      wiki: ["https://docs.home.test gated"],
      git: ["https://git.home.test"],
      front: [],
      shop: ["https://shop.test", "https://www.shop.test"],
      tv: ["https://tv.home.test"],
      "tv.lan": ["http://tv.lan:81"],
    });
  });

  test("Ansible: a YAML inventory, variables by precedence, and containers only where they are switched on", async ({
    lab,
  }) => {
    const role = (name) => [
      {
        block: [
          { docker_container: { name: `{{ ${name}_name }}`, image: "x", ports: ["{{ port | default(81) }}:80"] } },
        ],
        when: `${name}_on | bool`,
      },
    ];
    const { plan, each, ports } = await read(lab, {
      "inventories/prod/hosts.yml": {
        all: {
          vars: { ansible_user: "root" },
          children: {
            media: { hosts: { "tv[1:2]": null } },
            rest: { hosts: { pi: { ansible_host: "{{ net }}.9" }, localhost: null } },
          },
        },
      },
      "inventories/prod/group_vars/all.yml": { net: "10.1.1", ansible_user: "all" },
      "inventories/prod/group_vars/media/main.yml": { ansible_user: "media" },
      "inventories/prod/host_vars/tv2.yml": { plex_on: true, port: 32400, ansible_port: 2222 },
      "site.yml": [{ hosts: "media", roles: ["plex", "emby"] }],
      "services/pi/compose.yaml": "services:\n  hole:\n    image: x\n    ports:\n      - {{ net }}.9:53:53",
      ...Object.fromEntries(
        ["plex", "emby"].flatMap((name) => [
          [`roles/${name}/tasks/main.yml`, role(name)],
          [`roles/${name}/defaults/main.yml`, { [`${name}_on`]: false, [`${name}_name`]: name }],
        ]),
      ),
    });
    expect(plan.hosts.map(({ user, address, port }) => `${user}@${address}:${port}`)).toEqual([
      "media@tv1:22",
      "media@tv2:2222",
      "all@10.1.1.9:22",
    ]);
    expect([each(({ host }) => host), ports]).toEqual([
      { hole: "pi", plex: "tv2" },
      { hole: [53], plex: [32400] },
    ]);
  });

  test("Kubernetes: Helm values, HTTPRoute and Flux variables", async ({ lab }) => {
    const { urls } = await read(lab, {
      "apps/notes/Chart.yaml": { name: "notes" },
      "apps/notes/values.yaml": {
        app: {
          ingress: { main: { hosts: [{ host: "notes.k.test" }], tls: [{ hosts: ["notes.k.test"] }] } },
          database: { host: "db.k.test" },
        },
      },
      "apps/notes/templates/ingress.yaml": "kind: Ingress\n{{- if .Values.x }}",
      "vars.yaml": { kind: "ConfigMap", metadata: { name: "vars" }, data: { ZONE: "k.test" } },
      "route.yaml": {
        kind: "HTTPRoute",
        metadata: { name: "shop" },
        spec: { hostnames: ["shop.${ZONE}", "shop.${SECRET_ZONE}"] },
      },
    });
    expect(urls).toEqual({ notes: ["https://notes.k.test"], shop: ["https://shop.k.test"] });
  });

  test("Gatus endpoints are ready checks", async ({ lab }) => {
    const conditions = ["[STATUS] == 404", "[BODY].db.up == true", "[RESPONSE_TIME] < 300", "len([BODY].x) > 1"];
    const { plan, warnings } = await read(lab, {
      "gatus/config.yaml": {
        endpoints: [
          { name: "My API", url: "https://api.test/", interval: "1m", conditions },
          { name: "ping", url: "icmp://x", conditions: ["[CONNECTED] == true"] },
          { name: "game", url: "udp://x:1", conditions: ["[CONNECTED] == true"] },
        ],
      },
    });
    expect(plan.probes).toMatchObject([
      {
        service: "my-api",
        inferred: true,
        every: 60_000,
        spec: { status: [{ from: 404 }], json: { "db.up": "== true" }, max_latency: 300 },
      },
      { service: "ping", kind: "ping", target: "x" },
    ]);
    expect(warnings).toMatch(/runs without len[\s\S]*"game" is of a kind that no probe covers/);
  });

  test("the operator can correct a guess", async ({ lab }) => {
    const { plan, urls } = await read(lab, {
      "CLAUDE-OPS.md": `| Service | Container |\n|-|-|\n| blog | ghost |\n${block("discovery", { ignore: "scratch", include: "test/real", ignore_services: "tmp-*", variables: { ZONE: "home.test" } })}`,
      ".claude-ops/checks/blog.md": block("probe", {
        service: "blog",
        http: "https://blog.home.test/health",
        replace: true,
      }),
      "compose.yml": { services: { ghost: routed("Host(`blog.${ZONE}`)"), "tmp-1": app() } },
      "scratch/compose.yml": { services: { junk: app() } },
      "test/real/compose.yml": { services: { real: app() } },
    });
    expect(urls).toEqual({ blog: ["http://blog.home.test"], real: [] });
    expect(
      plan.probes.filter(({ service }) => service === "blog").map(({ kind, target }) => `${kind} ${target}`),
    ).toEqual(["http https://blog.home.test/health", "container blog"]);
  });

  test("a published port is not guessed at where the manifest names the same URL", async ({ lab }) => {
    const { plan } = await read(lab, {
      "compose.yml": { services: { web: app({ ports: ["8001:80"] }) } },
      "CLAUDE-OPS.md": "| Service | URL |\n|-|-|\n| web | http://127.0.0.1:8001 |",
    });
    expect(plan.probes.filter(({ kind }) => kind === "http")).toMatchObject([{ origin: "declared" }]);
  });

  const MANIFEST =
    "# Café\n\nSome text.\n| HOST | ip | Login |\n|-|-|-|\n| nas | 127.0.0.2:2222 | ops |\n\n| App | Runs on | Health check |\n|-|-|-|\n| | | |\n| café | NAS | `http://127.0.0.2/é` |\n";
  test.for([
    ["a byte-order mark", Buffer.from(`\ufeff${MANIFEST}`)],
    ["CRLF", Buffer.from(MANIFEST.replaceAll("\n", "\r\n"))],
    ["UTF-16", Buffer.from(`\ufeff${MANIFEST}`, "utf16le")],
    ["big-endian UTF-16", Buffer.from(`\ufeff${MANIFEST}`, "utf16le").swap16()],
    ["Windows-1252", Buffer.from(MANIFEST, "latin1")],
  ])("a manifest with %s reads the same", async ([form, bytes], { lab }) => {
    const { plan, urls, each, warnings } = await read(lab, { "claude-ops.MD": bytes });
    expect([urls, each(({ host }) => host), warnings]).toEqual([
      { café: ["http://127.0.0.2/é"] },
      { café: "nas" },
      form.startsWith("Windows") ? expect.stringContaining("is not UTF-8") : "",
    ]);
    expect(plan.hosts).toMatchObject([{ name: "nas", address: "127.0.0.2", port: 2222, user: "ops" }]);
  });

  test.for([
    [
      "```probe\nservice: c\nfile: /x\nnewer_then: 5m\n```",
      ':4 "newer_then" is not a key of a file probe; did you mean "newer_than"?',
    ],
    ["```probe\n- tcp: a:1\n- tcp: a:1\n  every: soon\n```", ':4 "every" of a tcp probe: "soon" is not a duration'],
    ["```probe\nurl: http://x\n```", 'did you mean "http"?'],
    ["```probe\nhttp: http://x\ntcp: x:1\n```", ":3 a probe has one kind"],
    ["```probe\ntcp: a:1\ntcp: a:2\n```", ":3 is not valid YAML"],
    ["```probe\ndisk: /\nhost: nsa\n```", ':3 "nsa" is not in a Hosts table'],
    ["```probes\ntcp: a:1\n```", ':1 a "probes" block is ignored; did you mean "probe"?'],
    ["```action\nname: a\nservice: c\nrun: rm -rf /x\n```", ':4 "run" of an action: must be a list of arguments'],
    ["```action\nservice: c\nrestart: true\n```", 'an action needs "name"'],
    ["```maintenance\ncron: 61 * * * *\nduration: 1h\n```", ":2 the window's schedule is not valid"],
  ])("a faulty block names its file, line and cause: %j", async ([text, message], { lab }) => {
    const { warnings } = await read(lab, { ".claude-ops/checks/c.md": text });
    expect(warnings).toContain("infra/.claude-ops/checks/c.md");
    expect(warnings).toContain(message);
  });

  test("a folder that Git ignores is still read, and one that a discovery block ignores is not", async ({ lab }) => {
    const { urls } = await read(lab, {
      ".gitignore": "private/",
      "CLAUDE-OPS.md": block("discovery", { ignore: "data" }),
      "private/compose.yml": { services: { kept: app() } },
      "data/compose.yml": { services: { junk: app() } },
    });
    expect(Object.keys(urls)).toEqual(["kept"]);
  });

  test("files past a limit, link loops and pipes cost a warning, and the rest is read", async ({ lab }) => {
    const bomb = Array.from({ length: 12 }, (_, i) => `x${i + 1}: &a${i + 1} [${Array(9).fill(`*a${i}`)}]`).join("\n");
    lab.repo({ "ok/compose.yml": { services: { fine: app() } } });
    symlinkSync("..", lab.path("repos/infra/ok/loop"));
    symlinkSync("/etc/passwd", lab.path("repos/infra/ok/hosts"));
    await run("mkfifo", lab.path("repos/infra/compose.yml"));
    const { urls, warnings } = await read(lab, {
      "big/compose.yml": "#".repeat(2_000_001),
      "bomb/compose.yml": `x0: &a0 [1]\n${bomb}\nservices: {}`,
      "deep/compose.yml": `services: ${"[".repeat(50_000)}`,
      "circle/compose.yml": "include: [compose.yml]\nservices:\n  a:\n    extends: a",
      "hosts.ini": "[all]\nnode[0:99999999]",
    });
    expect(Object.keys(urls)).toContain("fine");
    for (const text of [
      "over the limit of 2 MB",
      "bomb/compose.yml",
      "nests deeper",
      "leads back to this file",
      "has over 5,000 hosts",
    ])
      expect(warnings).toContain(text);
  });
});
