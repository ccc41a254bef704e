// Images of real software, made from the programs on this machine, since the tests can reach no registry.
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { IMAGE } from "./engine.js";
import { docker, ROOT, run } from "./lab.js";
import { installed } from "./programs.js";

const ACCOUNTS = {
  "etc/passwd": [
    "root:x:0:0::/root:",
    "postgres:x:999:999::/tmp:",
    "app:x:1000:1000::/tmp:",
    "nobody:x:65534:65534::/:",
  ]
    .map((line) => `${line}/bin/sh\n`)
    .join(""),
  "etc/group": "root:x:0:\npostgres:x:999:\napp:x:1000:\nnogroup:x:65534:\n",
};

/** Copies npm packages that this project has installed, with what they depend on. */
function copyPackages(names, into) {
  for (const name of names.filter((one) => !existsSync(join(into, one)))) {
    const folder = join(ROOT, "node_modules", name);
    if (!existsSync(folder)) continue;
    cpSync(folder, join(into, name), { recursive: true, dereference: true });
    copyPackages(Object.keys(JSON.parse(readFileSync(join(folder, "package.json"))).dependencies ?? {}), into);
  }
}

/** Builds an image from `files`, copies of `paths` with their libraries, npm `packages`, and further Dockerfile lines. */
export async function buildImage(name, { from = IMAGE, files = {}, paths = [], packages = [], lines = [] }) {
  const context = mkdtempSync(join(tmpdir(), "image-"));
  const root = join(context, "root");
  mkdirSync(root);
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content, { mode: 0o755 });
  }
  copyPackages(packages, join(root, "node_modules"));
  if (paths.length) {
    const libraries = await run(
      "sh",
      "-c",
      'ldd "$@" 2>/dev/null | grep -oE "/[^ :]+\\.so[^ :]*" | sort -u',
      "sh",
      ...paths,
    );
    await run("cp", "-rL", "--parents", ...new Set([...paths, ...libraries.split("\n").filter(Boolean)]), root);
  }
  writeFileSync(join(context, "Dockerfile"), [`FROM ${from}`, "COPY root /", ...lines].join("\n"));
  await run("env", "DOCKER_BUILDKIT=0", "docker", "build", "-q", "--force-rm", "-t", name, context);
  rmSync(context, { recursive: true });
  return name;
}

/** Sets itself up as the official image does. */
const POSTGRES_ENTRY = `#!/bin/sh
set -e
if [ ! -s "$PGDATA/PG_VERSION" ]; then
  printf %s "$POSTGRES_PASSWORD" > /tmp/password
  initdb -N -U "\${POSTGRES_USER:-postgres}" --pwfile /tmp/password --auth-local=trust --auth-host=password >/dev/null
  echo 'host all all all password' >> "$PGDATA/pg_hba.conf"
  [ -z "$POSTGRES_USER" ] || echo "create database $POSTGRES_USER" | postgres --single postgres >/dev/null
fi
exec "$@" -c listen_addresses='*' -c fsync=off
`;

function postgres() {
  const bin = dirname(realpathSync(installed("initdb")));
  const major = bin.split("/").at(-2);
  const modules = readdirSync(join(bin, "../lib")).filter((name) => /^(plpgsql|dict_snowball)\.so$/.test(name));
  const folders = "/var/lib/postgresql/data /var/run/postgresql";
  return {
    files: { ...ACCOUNTS, "entry.sh": POSTGRES_ENTRY },
    paths: [
      ...["postgres", "initdb", "psql", "pg_isready"].map((name) => join(bin, name)),
      ...modules.map((name) => join(bin, "../lib", name)),
      `/usr/share/postgresql/${major}`,
      "/usr/share/zoneinfo/UTC",
    ],
    lines: [
      `RUN mkdir -p ${folders} && chown postgres: ${folders} && chmod 700 ${folders} && chmod 1777 /tmp`,
      `ENV PATH=/bin:${bin} PGDATA=/var/lib/postgresql/data PG_MAJOR=${major}`,
      "USER postgres",
      "STOPSIGNAL SIGINT",
      'ENTRYPOINT ["/entry.sh"]',
      'CMD ["postgres"]',
    ],
  };
}

const MARIADB_ENTRY = `#!/bin/sh
set -e
options="--no-defaults --user=root --datadir=/var/lib/mysql --innodb-log-file-size=4M --innodb-buffer-pool-size=16M"
[ -d /var/lib/mysql/mysql ] ||
  mariadb-install-db $options --basedir=/usr --skip-name-resolve --auth-root-authentication-method=normal >/dev/null
exec "$@" $options --skip-name-resolve --socket=/run/mysqld/mysqld.sock
`;

const mariadb = () => ({
  files: { ...ACCOUNTS, "entry.sh": MARIADB_ENTRY },
  paths: [
    ...["mariadbd", "mariadb", "mariadb-install-db", "my_print_defaults", "resolveip"].map(installed),
    ...["/usr/share/mysql", "/usr/share/mariadb"].filter(existsSync),
  ],
  lines: [
    "RUN mkdir -p /run/mysqld /var/lib/mysql",
    "ENV PATH=/bin:/usr/bin:/usr/sbin",
    'ENTRYPOINT ["/entry.sh"]',
    'CMD ["mariadbd"]',
  ],
});

const RECIPES = {
  postgres,
  mariadb,
  "node-with-drivers": async () => ({ from: await software("node"), packages: ["pg", "mysql2"] }),
  node: () => ({ files: ACCOUNTS, paths: [process.execPath], lines: [`ENV PATH=/bin:${dirname(process.execPath)}`] }),
  nginx: () => ({
    files: {
      ...ACCOUNTS,
      ...Object.fromEntries(
        ["var/lib/nginx", "var/log/nginx", "etc/nginx/conf.d"].map((path) => [`${path}/.keep`, ""]),
      ),
      "etc/nginx/nginx.conf":
        "daemon off;\npid /tmp/nginx.pid;\nerror_log stderr;\nevents {}\nhttp { access_log /dev/stdout; include /etc/nginx/conf.d/*.conf; }\n",
    },
    paths: [installed("nginx")],
    lines: ["ENV PATH=/bin:/usr/sbin", 'CMD ["nginx"]'],
  }),
  redis: () => ({
    files: ACCOUNTS,
    paths: ["redis-server", "redis-cli", "redis-check-aof"].map(installed).filter(existsSync),
    lines: [
      "ENV PATH=/bin:/usr/bin",
      "WORKDIR /data",
      'CMD ["redis-server", "--protected-mode", "no", "--appendonly", "yes"]',
    ],
  }),
};

const built = new Map();

/** The name of the image of one of the recipes. It is built at the first call. */
export function software(name) {
  const image = `claudeops-test/${name}`;
  if (!built.has(name))
    built.set(
      name,
      docker("image", "inspect", image).then(
        () => image,
        async () => buildImage(image, await RECIPES[name]()),
      ),
    );
  return built.get(name);
}

/** Builds a version of a Node app, which runs `start` and then answers on port 80 with its version. */
export async function buildApp(name, version, start = "") {
  const source = `import fs from "node:fs";
import http from "node:http";
import { once } from "node:events";
import net from "node:net";
process.on("SIGTERM", () => process.exit(0));
${start}
http.createServer((_, response) => response.end("${version}")).listen(80, () => console.log("listening"));
`;
  const lines = [`LABEL org.opencontainers.image.version=${version}`, 'CMD ["node", "/app/server.mjs"]'];
  return buildImage(name, { from: await software("node"), files: { "app/server.mjs": source }, lines });
}
