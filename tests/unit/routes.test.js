// Whose each way through a proxy is, by port, path or name.
import { expect } from "vitest";
import { loadConfig } from "../../src/config/config.ts";
import { nothingLearned, survey } from "../../src/plan/survey.ts";
import { test } from "../lab/lab.js";

const PORTS = ["8411:8411", "8412:8412", "8080:80"];
const mounting = (image, file) => ({ image, ports: PORTS, volumes: [`./${file}:/etc/${file}:ro`] });
const traefik = {
  image: "traefik:3",
  ports: PORTS,
  command: ["--entrypoints.web.address=:80", "--entrypoints.own.address=:8411"],
};
const router = (rule, entrypoint) => ({
  labels: { "traefik.http.routers.r.rule": rule, "traefik.http.routers.r.entrypoints": entrypoint },
});

const CASES = {
  "Caddy's ports": {
    proxy: mounting("caddy:2", "Caddyfile"),
    files: { Caddyfile: ":8411 {\n reverse_proxy blog:80\n}\n:8412 {\n reverse_proxy {\n to 192.0.2.9:81\n }\n}\n" },
    routes: ["blog :8411/", "192-0-2-9-81 :8412/", "proxy :8080/"],
  },
  "Caddy's paths, in an image of the operator's own": {
    proxy: { ...mounting(undefined, "Caddyfile"), build: "." },
    files: {
      Caddyfile:
        ":80 {\n @w path /wiki/*\n reverse_proxy @w wiki:80\n handle_path /blog/* {\n reverse_proxy blog:80\n }\n respond 200\n}\n",
    },
    routes: ["blog :8080/blog/", "wiki :8080/wiki/", "proxy :8080/", "proxy :8411/", "proxy :8412/"],
  },
  "the paths of a named site": {
    proxy: { ...mounting("caddy:2", "Caddyfile"), ports: [] },
    files: {
      Caddyfile: "home.example.org {\n handle /wiki* {\n reverse_proxy wiki:80\n }\n reverse_proxy blog:80\n}\n",
    },
    routes: ["blog https://home.example.org", "wiki https://home.example.org/wiki"],
  },
  "nginx's ports, paths and default server": {
    proxy: mounting("nginx:1.27", "site.conf"),
    files: {
      "site.conf": `server { listen 8411; location / { proxy_pass http://blog; } location /wiki/ { proxy_pass http://wiki/; } }
        server { listen 80; server_name a.example.org; return 200; }
        server { listen 80 default_server; server_name _; location / { proxy_pass http://wiki:80; } }`,
    },
    routes: ["blog :8411/", "wiki :8411/wiki/", "wiki :8080/", "proxy :8412/", "proxy http://a.example.org"],
  },
  "the ports of an unread proxy that a manifest names": {
    proxy: { image: "haproxy", ports: PORTS },
    files: { "CLAUDE-OPS.md": "| Service | URL |\n|-|-|\n| blog | http://127.0.0.1:8411/ |\n" },
    routes: ["blog :8411/", "proxy :8412/", "proxy :8080/"],
  },
  "Traefik's rules with no host": {
    proxy: traefik,
    blog: router("PathPrefix(`/`)", "own"),
    wiki: router("PathPrefix(`/wiki`)", "web"),
    routes: ["blog :8411/", "wiki :8080/wiki", "proxy :8080/", "proxy :8412/"],
  },
};

for (const [name, { proxy, blog, wiki, files, routes }] of Object.entries(CASES))
  test(`each of ${name} belongs to what is behind it`, async ({ lab }) => {
    const services = { proxy, blog: { image: "nginx", ...blog }, wiki: { image: "nginx", ...wiki } };
    lab.repo({ "compose.yaml": { services }, ...files });
    const plan = await survey(loadConfig({}, lab.env), nothingLearned());
    const probes = plan.probes.filter(({ kind }) => kind === "http");
    expect(probes.map(({ service, target }) => `${service} ${target.replace("http://127.0.0.1", "")}`).sort()).toEqual(
      routes.toSorted(),
    );
    expect(probes.filter((probe) => probe.proxy !== (probe.service === "proxy" ? undefined : "proxy"))).toEqual([]);
  });

test("a route whose upstream is mistyped keeps its probe, and one that is removed does not", async ({ lab }) => {
  const learned = nothingLearned();
  const probesWith = async (line) => {
    const services = { proxy: mounting("caddy:2", "Caddyfile"), docs: { image: "nginx" } };
    lab.repo({ "compose.yaml": { services }, Caddyfile: `:80 {\n ${line}\n}\n` });
    const { probes } = await survey(loadConfig({}, lab.env), learned);
    return probes.filter(({ proxy }) => proxy).map(({ id, service }) => [id, service]);
  };
  const before = await probesWith("reverse_proxy /docs/* docs:80");
  expect(before).toHaveLength(1);
  expect(await probesWith("reverse_proxy /docs/* dcos:80")).toEqual(before);
  expect(await probesWith("respond 200")).toEqual([]);
});
