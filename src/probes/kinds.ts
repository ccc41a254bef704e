import { command } from "./kinds/command.ts";
import { container } from "./kinds/container.ts";
import { disk } from "./kinds/disk.ts";
import { dns } from "./kinds/dns.ts";
import { file } from "./kinds/file.ts";
import { heartbeat } from "./kinds/heartbeat.ts";
import { http } from "./kinds/http.ts";
import { inside } from "./kinds/inside.ts";
import { cluster, workload } from "./kinds/kubernetes.ts";
import { load } from "./kinds/load.ts";
import { log } from "./kinds/log.ts";
import { docker, ssh } from "./kinds/machine.ts";
import { mcp } from "./kinds/mcp.ts";
import { mysql } from "./kinds/mysql.ts";
import { ping } from "./kinds/ping.ts";
import { postgres } from "./kinds/postgres.ts";
import { raid } from "./kinds/raid.ts";
import { redis } from "./kinds/redis.ts";
import { storage } from "./kinds/storage.ts";
import { systemd } from "./kinds/systemd.ts";
import { tcp } from "./kinds/tcp.ts";
import { tls } from "./kinds/tls.ts";

export const KINDS = new Map(
  [
    http,
    tcp,
    dns,
    tls,
    container,
    postgres,
    mysql,
    redis,
    file,
    disk,
    systemd,
    command,
    mcp,
    inside,
    ping,
    heartbeat,
    log,
    ssh,
    docker,
    storage,
    load,
    raid,
    workload,
    cluster,
  ].map((kind) => [kind.name, kind]),
);

/** Not a kind that can be run: Tier 1 reads a runbook and gives the result. */
export const PROSE = "prose";
