import { LOCAL, type Service } from "../discovery/inventory.ts";
import { SECOND } from "../text/units.ts";
import { composeLabel } from "./containers.ts";
import type { Hosts } from "./hosts.ts";
import { succeeded } from "./program.ts";

/** How a project was started on its host, as Compose's labels tell. */
export interface Launch {
  folder?: string;
  files?: string[];
  envFiles?: string[];
}

export const launchOf = (labels: Record<string, string> | undefined): Launch => ({
  folder: composeLabel(labels, "project.working_dir"),
  files: composeLabel(labels, "project.config_files")?.split(","),
  envFiles: composeLabel(labels, "project.environment_file")?.split(","),
});

/**
 * The start of a Compose command that acts as the operator's own did, or nothing where that cannot be had. From any
 * other folder, `./data` would be another place.
 */
export async function composeCommand(service: Service, launch: Launch | undefined, hosts: Hosts, inImage: boolean) {
  const host = service.host ?? LOCAL;
  const { folder, files, envFiles = [] } = launch ?? {};
  if (!service.compose || !folder?.startsWith("/") || !files || (host === LOCAL && inImage) || hosts.noShell(host))
    return undefined;
  const absolute = (path: string) => (path.startsWith("/") ? path : `${folder}/${path}`);
  const works = async (argv: string[]) =>
    succeeded(await hosts.run(host, argv, { timeout: 20 * SECOND, privilege: "read" }));
  if (!(await works(["ls", "-d", "--", ...files.map(absolute)]))) return undefined;
  const flags = [
    ...["--project-directory", folder, "-p", service.compose.project],
    ...files.flatMap((file) => ["-f", absolute(file)]),
    ...envFiles.flatMap((file) => ["--env-file", absolute(file)]),
  ];
  for (const program of [["docker", "compose"], ["docker-compose"]]) {
    if (await works([...program, "version"])) return [...program, ...flags];
  }
  return undefined;
}
