import { accepts, freePort, until } from "./lab.js";

export const PASSWORD = "pull-planted-6613";
/** The registry takes only bcrypt, which Node lacks. */
const HASHED = "$2b$04$abcdefghijklmnopqrstuuajKcuMpQo1/EMkX5FWqU/ady/k.Ia2q";

export const loginOf = (password) => ({ auth: Buffer.from(`operator:${password}`).toString("base64") });

/** A real registry that wants a login. Gives its address. An engine asks no TLS of one on loopback. */
export async function privateRegistry(lab) {
  const port = await freePort();
  const settings = {
    version: "0.1",
    storage: { inmemory: {} },
    http: { addr: `127.0.0.1:${port}` },
    auth: { htpasswd: { realm: "lab", path: lab.path("registry/users") } },
  };
  lab.write({ users: `operator:${HASHED}\n`, "config.yml": settings }, "registry");
  lab.spawn("docker-registry", ["serve", lab.path("registry/config.yml")]);
  await until(() => accepts(port));
  return `127.0.0.1:${port}`;
}
