import { unprivileged } from "./accounts.js";
import { freePort, until } from "./lab.js";

/** A Gitea server with the private repo me/infra. `api` is the operator, who may do anything. */
export async function gitea(lab) {
  const url = `http://127.0.0.1:${await freePort()}`;
  // Pages of two, so that every list is paged.
  const { folder, options, finish } = unprivileged(lab, "gitea", {
    "app.ini": `[server]\nHTTP_ADDR=127.0.0.1\nHTTP_PORT=${new URL(url).port}\nROOT_URL=${url}/\nDISABLE_SSH=true\nOFFLINE_MODE=true
[database]\nDB_TYPE=sqlite3\n[security]\nINSTALL_LOCK=true\nPASSWORD_HASH_ALGO=pbkdf2_v1\n[cron.update_checker]\nENABLED=false
[api]\nMAX_RESPONSE_ITEMS=2\n`,
  });
  const place = ["--work-path", folder, "--config", `${folder}/app.ini`];
  const server = lab.spawn("gitea", [...place, "web"], options);
  await until(() => server.exitCode !== null || fetch(`${url}/api/healthz`).catch(() => false));
  const password = "gitea-planted-5512";
  const account = ["--username", "me", "--password", password, "--email", "me@example.com"];
  await finish("gitea", [...place, "admin", "user", "create", ...account, "--must-change-password=false"]);
  const api = async (method, path, body) => {
    const response = await fetch(`${url}/api/v1${path}`, {
      method,
      headers: { authorization: `Basic ${btoa(`me:${password}`)}`, "content-type": "application/json" },
      body: JSON.stringify(body),
    });
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${await response.text()}`);
    return response.json().catch(() => undefined);
  };
  const token = async (...scopes) => (await api("POST", "/users/me/tokens", { name: scopes.join(), scopes })).sha1;
  await api("POST", "/user/repos", { name: "infra", private: true, auto_init: true, default_branch: "main" });
  Object.assign(lab.env, { GITEA_URL: url, GITEA_TOKEN: await token("write:repository", "write:issue") });
  return { url, token, api: (method, path, body) => api(method, `/repos/me/infra${path}`, body) };
}
