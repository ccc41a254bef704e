import { accepts, freePort, run, until } from "./lab.js";
import { installed } from "./programs.js";

/** Points the watchdog at a topic, and does what the app on a phone does. */
export function phoneOn(lab, server, topic) {
  Object.assign(lab.env, { CLAUDEOPS_NTFY_URL: `${server.url}/${topic}`, CLAUDEOPS_NTFY_TOKEN: server.token ?? "" });
  return {
    message: (title) => until(async () => (await server.messages(topic)).find((one) => title.test(one.title))),
    async tap({ url, method, body, headers }) {
      const { status } = await fetch(url, { method, body, headers });
      if (status !== 200) throw new Error(`ntfy answered the tap with ${status}`);
    },
  };
}

/** A real ntfy server. If it is `locked`, only the token that it comes with may read or write. */
export async function ntfy(lab, { locked = false, more = {} } = {}) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const settings = { "base-url": url, "listen-http": `127.0.0.1:${port}`, "cache-file": lab.path("ntfy-cache.db") };
  const locks = { "auth-file": lab.path("ntfy-users.db"), "auth-default-access": "deny-all" };
  lab.write({ "ntfy.yml": { ...settings, "visitor-request-limit-burst": 10_000, ...(locked && locks), ...more } });
  const server = { url, port };
  server.start = async () => {
    server.process = lab.spawn("ntfy", ["serve", "--config", lab.path("ntfy.yml")]);
    await until(() => accepts(port));
  };
  server.admin = (command, ...args) =>
    run(
      "sh",
      "-c",
      'NTFY_PASSWORD=unused "$@" 2>&1',
      "sh",
      installed("ntfy"),
      command,
      "--config",
      lab.path("ntfy.yml"),
      ...args,
    );
  server.messages = async (topic) => {
    const headers = server.token ? { authorization: `Bearer ${server.token}` } : {};
    const text = await (await fetch(`${url}/${topic}/json?poll=1`, { headers })).text();
    return text.split("\n").filter(Boolean).map(JSON.parse);
  };
  await server.start();
  if (locked) {
    await server.admin("user", "add", "--role=admin", "ops");
    server.token = /tk_\w+/.exec(await server.admin("token", "add", "ops"))[0];
  }
  return server;
}
