import { basename } from "node:path";
import { pairs, publishedPorts } from "./compose/container.ts";
import type { Scan } from "./scan.ts";
import { withTemplates } from "./templates.ts";

const unquoted = (text: string) =>
  (text.match(/(?:[^\s"']|"[^"]*"|'[^']*')+/g) ?? []).map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));

/** Podman's Quadlet files, each of which systemd turns into a unit that runs one container. */
export async function quadlets(scan: Scan): Promise<void> {
  for await (const [file, text] of withTemplates(scan, /(?<!@)\.container$/, /^\[Container\]/m)) {
    const lines = text.replace(/\\\r?\n/g, " ");
    const values = (key: string) =>
      [...lines.matchAll(new RegExp(`^${key} *= *(.*?)\\s*$`, "gm"))].map(([, value = ""]) => value);
    const name = basename(file).replace(/\.container(\.j2)?$/, "");
    const container = values("ContainerName")[0]?.replace(/%[Np]/, name) || `systemd-${name}`;
    const host = scan.deployments.get(file)?.[0]?.host;
    const environment = pairs(values("Environment").flatMap(unquoted));
    scan.noteSettings(environment);
    scan.add(name, host ?? scan.repo.name, scan.source(file, 1), {
      name: container.replace(/^systemd-/, ""),
      container,
      host,
      image: values("Image")[0],
      unit: `${values("ServiceName")[0] ?? name}.service`,
      unitGuessed: true,
      ports: publishedPorts(values("PublishPort")),
      usesHostNetwork: values("Network").includes("host") || undefined,
      dependsOn: values("Requires")
        .flatMap(unquoted)
        .map((unit) => unit.replace(/\.(service|container)$/, "")),
      labels: pairs(values("Label").flatMap(unquoted)),
      environment,
    });
  }
}
