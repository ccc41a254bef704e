import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { getRequestListener } from "@hono/node-server";
import type { Watchdog } from "../daemon/watchdog.ts";
import { codeOf } from "../text/words.ts";
import { Access } from "./access.ts";
import { createApp } from "./app.ts";

export interface Server {
  /** Where it can be reached from this machine. */
  url: string;
  signInLink(): string;
  close(): void;
}

/** Gives nothing if it cannot listen. That costs the dashboard, and must not cost the watching. */
export async function serve(watchdog: Watchdog): Promise<Server | undefined> {
  const { config, secrets, trouble } = watchdog.core;
  const access = new Access(config);
  secrets.add(access.adminToken);
  const server = createServer({ requestTimeout: 30_000 }, getRequestListener(createApp(watchdog, access).fetch));
  server.maxConnections = 1000;
  try {
    await once(server.listen(config.dashboardPort, config.dashboardHost), "listening");
  } catch (error) {
    const place = `${config.dashboardHost}:${config.dashboardPort}`;
    trouble(
      "Claude Ops has no dashboard or API",
      `It cannot listen on ${place} (${codeOf(error)}). Set another CLAUDEOPS_DASHBOARD_PORT.`,
      "warning",
    );
    return undefined;
  }
  const { address, port } = server.address() as AddressInfo;
  config.dashboardPort = port;
  const url = `http://${/^(0\.0\.0\.0|::)$/.test(address) ? "127.0.0.1" : address.includes(":") ? `[${address}]` : address}:${port}`;
  await writeFile(join(config.stateDir, "address"), `${url}\n`).catch(() => {});
  return {
    url,
    signInLink: () => `${url}/login?code=${access.newLinkCode()}`,
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}
