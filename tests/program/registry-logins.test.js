import { RegistryLogins, registryOf } from "../../src/hosts/registry-logins.ts";
import { Secrets } from "../../src/secrets/secrets.ts";
import { test } from "../lab/lab.js";
import { loginOf } from "../lab/registry.js";

function read(lab, content, secrets = new Secrets()) {
  lab.write({ "config.json": typeof content === "string" ? content : JSON.stringify(content) });
  return RegistryLogins.read(lab.dir, secrets);
}

test("each image gets the login of its own registry, and every password is masked", ({ lab, expect }) => {
  const secrets = new Secrets();
  const auths = {
    "https://index.docker.io/v1/": loginOf("for the hub"),
    "https://ghcr.io/v2/": loginOf("with:a colon"),
    "nas:5000": { username: "operator", password: "written out" },
    "me.azurecr.io": { ...loginOf(""), identitytoken: "a long token" },
  };
  const logins = read(lab, { auths }, secrets);
  const expected = {
    "nginx:1.27": "for the hub",
    "nas/app@sha256:00": "for the hub",
    "index.docker.io/me/app": "for the hub",
    "ghcr.io/me/app": "with:a colon",
    "nas:5000/app": "written out",
    "me.azurecr.io/app": "a long token",
    "nas:5001/app": undefined,
    "ghcr.io.example.org/app": undefined,
    "localhost/app": undefined,
  };
  for (const [image, secret] of Object.entries(expected)) {
    const login = logins.loginFor(registryOf(image));
    expect(login?.identitytoken ?? login?.password, image).toBe(secret);
    if (secret) expect(secrets.holdsOne(secret), image).toBe(true);
  }
});

test.for([
  [{ auths: { "ghcr.io": {} }, credsStore: "desktop" }, /helper "desktop", which the watchdog cannot use$/],
  [{ credsStore: "desktop", credHelpers: { "ghcr.io": "pass" } }, /helper "pass"/],
  [{ auths: { "ghcr.io": { auth: "!" } } }, /has no login for ghcr.io$/],
  [{ auths: [] }, /has no login for ghcr.io$/],
  ['{"auths": hunter2', /config.json is not valid JSON$/],
])("with %j it says why there is no login", ([content, reason], { lab, expect }) => {
  const logins = read(lab, content);
  expect(logins.loginFor("ghcr.io")).toBeUndefined();
  expect(logins.whyNoLogin("ghcr.io")).toMatch(reason);
});
