import pg from "pg";
import { unprivileged } from "./accounts.js";
import { accepts, freePort, run, until } from "./lab.js";
import { installed } from "./programs.js";

export async function postgres(lab) {
  const { folder: data, options, finish } = unprivileged(lab, "pg");
  const [port, password] = [await freePort(), "pg-planted-7431"];
  lab.write({ "pg-password": password });
  await finish("initdb", ["-D", data, "-U", "admin", "-A", "scram-sha-256", "--pwfile", lab.path("pg-password"), "-N"]);
  const server = lab.spawn(
    "postgres",
    ["-D", data, "-p", port, "-k", data, "-c", "max_connections=10", "-c", "autovacuum=off"],
    options,
  );
  lab.onEnd(() => server.stop("SIGQUIT"));
  await until(() => server.output.includes("ready to accept"));
  const url = `postgres://admin:${password}@127.0.0.1:${port}/postgres`;
  const connect = async () => {
    const client = new pg.Client(url).on("error", () => {});
    await client.connect();
    return client;
  };
  return { port, password, url, connect, server };
}

export async function mariadb(lab) {
  const { folder: data, options, finish } = unprivileged(lab, "maria");
  const port = await freePort();
  const common = ["--no-defaults", `--datadir=${data}`, `--tmpdir=${data}`, "--innodb-log-file-size=4M"];
  await finish("mariadb-install-db", [...common, "--auth-root-authentication-method=normal", "--skip-test-db"]);
  lab.write({
    "init.sql": "create user probe@'%' identified by 'maria-planted-99';\ngrant process on *.* to probe@'%';",
  });
  const server = lab.spawn(
    "mariadbd",
    [
      ...common,
      `--port=${port}`,
      `--socket=${data}/s`,
      "--skip-name-resolve",
      "--max-connections=10",
      `--init-file=${lab.path("init.sql")}`,
    ],
    options,
  );
  await until(() => server.output.includes("ready for connections"));
  const sql = (text) => run(installed("mariadb"), "--no-defaults", `--socket=${data}/s`, "-uroot", "-Ne", text);
  return { port, sql, server, url: `mysql://probe:maria-planted-99@127.0.0.1:${port}` };
}

export async function redis(lab, ...flags) {
  const port = await freePort();
  const server = lab.spawn("redis-server", ["--port", port, "--save", "", ...flags], { cwd: lab.dir });
  await until(() => accepts(port));
  return { port, server };
}
