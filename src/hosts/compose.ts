import { LOCAL, type Service } from "../discovery/inventory.ts";
import { succeeded } from "../system/program.ts";
import { MINUTE, SECOND } from "../text/units.ts";
import { composeLabel } from "./containers.ts";
import type { Hosts } from "./hosts.ts";

const IN_FOLDER = 'cd "$1" || exit 2; export PWD; shift; exec "$@"';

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
 * A way to run Compose as the operator did, or nothing where that cannot be had. From any
 * other folder, `./data` would be another place.
 */
export async function composeCommand(service: Service, launch: Launch | undefined, hosts: Hosts, inImage: boolean) {
  const host = service.host ?? LOCAL;
  const { folder, files, envFiles = [] } = launch ?? {};
  if (!service.compose || !folder?.startsWith("/") || !files || (host === LOCAL && inImage) || hosts.noShell(host))
    return undefined;
  const absolute = (path: string) => (path.startsWith("/") ? path : `${folder}/${path}`);
  const privilege = (await hosts.dockerNeedsSudo(host)) ? ("read" as const) : undefined;
  const run = (argv: string[], timeout: number, signal?: AbortSignal) =>
    hosts.run(host, ["sh", "-c", IN_FOLDER, "sh", folder, ...argv], { timeout, signal, privilege, graceful: true });
  // A home folder is that of whoever runs Compose, and we may be somebody else. Status 1 is "read, and not found".
  if ((await run(["grep", "-qE", "~/|[$][{]?HOME", "--", ...files.map(absolute)], 20 * SECOND)).code !== 1)
    return undefined;
  const flags = [
    ...["--project-directory", folder, "-p", service.compose.project],
    ...files.flatMap((file) => ["-f", absolute(file)]),
    ...envFiles.flatMap((file) => ["--env-file", absolute(file)]),
  ];
  for (const program of [["docker", "compose"], ["docker-compose"]]) {
    const version = await run([...program, "version"], 20 * SECOND);
    if (!succeeded(version)) continue;
    return {
      run: (words: string[], signal: AbortSignal) => run([...program, ...flags, ...words], 10 * MINUTE, signal),
    };
  }
  return undefined;
}
