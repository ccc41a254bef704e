// What discovery knows that it has not seen, so that no gap is silent.
import type { Warning } from "../repos/source.ts";
import { groupBy } from "../text/lists.ts";
import { count, listOf, unique } from "../text/words.ts";
import { isDataStore } from "./database-images.ts";
import { hasContainer, LOCAL, type Service } from "./inventory.ts";
import type { Scan } from "./scan.ts";

const TO_DECLARE = "List what they run in a Services table in CLAUDE-OPS.md";

const FORMATS: [name: string, path: RegExp, content: RegExp][] = [
  ["Nix", /\.nix$/, /\bservices\.|oci-containers|\bservices *= *\{/],
  [
    "Terraform",
    /\.(tf|tofu)$/,
    /^resource +"(docker_(container|service)|helm_release|kubernetes_|nomad_job|proxmox_|portainer_stack|cloudflare_\w*tunnel_\w*config)/m,
  ],
  ["Nomad", /\.(nomad|hcl)(\.(j2|tpl))?$/, /^\s*job +"/m],
  ["Pulumi", /(^|\/)Pulumi\.ya?ml$/, /runtime/],
  ["Jsonnet or CUE", /\.(jsonnet|cue)$/, /kind|deployment|image/i],
  ["Helmfile", /(^|\/)helmfile[^/]*\.(ya?ml|gotmpl)$/, /^releases:/m],
  ["Salt or Puppet", /\.(sls|pp)$/, /docker|service/],
  ["Compose template", /compose[^/]*\.(tmpl|tpl|template|tftpl|erb|jinja2?|gotmpl)$/, /^services:/m],
  ["Podman kube", /\.kube$/, /^\[Kube\]/m],
  ["Unraid template", /\.xml$/, /<Container\b[\s\S]*<Repository>/],
  ["docker run", /\.(sh|service)(\.j2)?$/, /\b(docker|podman) run (?:[^\n]|\\\n){0,400}?--(name|restart)\b/],
  ["HAProxy", /haproxy[^/]*\.cfg(\.j2)?$/, /^frontend/m],
  ["Apache", /\.conf(\.j2)?$/, /^\s*<VirtualHost/m],
  ["Traefik TOML", /\.toml(\.j2)?$/, /\[http\.routers/],
];

const DATABASE_PROXIES: [name: string, image: RegExp, place: string][] = [
  ["Nginx Proxy Manager", /nginx-proxy-manager|npmplus/, "a database"],
  ["Zoraxy", /zoraxy/, "its own data folder"],
  ["Pangolin", /fosrl\/(pangolin|newt)/, "a database"],
  ["This Cloudflare tunnel", /cloudflared/, "Cloudflare's dashboard"],
];

export async function noteUnread(scan: Scan): Promise<void> {
  for (const [name, path, content] of FORMATS) {
    const files: string[] = [];
    for await (const [file] of scan.matching(path, content)) files.push(file);
    if (!files.length) continue;
    const message = `${count(files.length, `${name} file is`, `${name} files are`)} not read: ${listOf(files, 3)}. ${TO_DECLARE}`;
    scan.warn(scan.source(""), message);
    for (const file of files) scan.unread.add(file);
  }
  const bare = scan.services.filter(
    (one) => hasContainer(one) && !one.dormant && !one.routes.length && !one.ports.length,
  );
  for (const [name, image, place] of bare.length ? DATABASE_PROXIES : []) {
    const proxy = scan.services.find((one) => !one.dormant && image.test(one.image ?? ""));
    const apps = bare.filter((one) => one !== proxy && !isDataStore(one));
    const names = unique(apps.map((one) => one.name));
    if (!proxy || !names.length || scan.services.some(({ via }) => via === proxy)) continue;
    scan.warn(
      proxy.source,
      `${name} keeps its routes in ${place}, so there is no URL to probe for ${listOf(names, 5)}. Give each web app one in a Services table in CLAUDE-OPS.md`,
    );
  }
}

export function noteIfEmpty(scan: Scan): void {
  const { runbooks, warnings } = scan.repo;
  if (scan.services.length || scan.ansibleHosts.length || runbooks.length || warnings.length || scan.warnings().length)
    return;
  scan.warn(
    scan.source(""),
    "declares no service in a format that is read. List them in a Services table in CLAUDE-OPS.md",
  );
}

/** Two stacks cannot both hold one port of one machine, so one of them is not running there. */
export function portClashes(services: Service[]): Warning[] {
  const claims = services
    .filter(({ dormant }) => !dormant)
    .flatMap((service) => service.ports.map((port) => ({ service, ...port })));
  const byPlace = groupBy(
    claims,
    ({ service, bind, published }) => `${service.repo} ${service.host ?? LOCAL} ${bind} ${published}`,
  );
  return [...byPlace.values()].flatMap(([first, ...others]) => {
    const rivals = others.filter(
      ({ service }) => service.compose && service.compose.project !== first?.service.compose?.project,
    );
    if (!first?.service.compose || !rivals.length) return [];
    const names = listOf(
      [first, ...rivals].map(({ service }) => service.name),
      5,
    );
    const message = `${names} each publish port ${first.published}, and only one can on one machine. The port counts only for one whose container is found`;
    return [{ ...first.service.source, message }];
  });
}
