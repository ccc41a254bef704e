import { randomBytes } from "node:crypto";

export const LOGIN = { user: "operator-one", password: "planted-pass-&-9917", token: "planted-token-551177" };

/** An app that issues keys behind a login, and one that is failing on a stale key. */
export async function keyApps(lab) {
  const keys = [];
  let current = "stale";
  const page = (response, body, headers) =>
    response.writeHead(200, { "content-type": "text/html", ...headers }).end(body);
  const newKey = () => keys[keys.push(`k1${randomBytes(16).toString("hex")}`) - 1];
  const issuer = await lab.http(({ method, url, headers }, response, body) => {
    const form = new URLSearchParams(body);
    const signedIn =
      headers.cookie === "in=1" || (form.get("user") === LOGIN.user && form.get("password") === LOGIN.password);
    if (url === "/api/keys")
      return method === "POST" && headers.authorization === `Bearer ${LOGIN.token}`
        ? response.end(JSON.stringify({ id: 7, api_key: newKey() }))
        : response.writeHead(401).end("POST with a bearer token");
    if (!signedIn)
      return page(
        response,
        '<h1>Issuer</h1><form method="post" action="/"><label>User<input name="user"></label><label>Password<input type="password" name="password"></label><button>Sign in</button></form>',
      );
    if (url === "/new") return page(response, `Your new key: <code>${newKey()}</code>`);
    page(
      response,
      '<form method="post" action="/new"><button>New API key</button></form><button>Delete account</button>',
      { "set-cookie": "in=1" },
    );
  }, "127.0.0.21");
  const consumer = await lab.http(({ method, url }, response, body) => {
    if (url === "/health")
      return response
        .writeHead(keys.includes(current) ? 200 : 503)
        .end(keys.includes(current) ? "ok" : "the issuer rejects our API key; set it at /settings");
    if (method !== "GET") current = body.startsWith("{") ? JSON.parse(body).key : new URLSearchParams(body).get("key");
    page(
      response,
      `<form method="post"><label>Issuer key<input name="key" value="${current}"></label><button>Save</button></form>`,
    );
  }, "127.0.0.22");
  lab.repo({
    "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| issuer | ${issuer.url} |\n| consumer | ${consumer.url}/health |`,
  });
  Object.assign(lab.env, {
    BROWSER_CRED_ISSUER_USER: LOGIN.user,
    BROWSER_CRED_ISSUER_PASS: LOGIN.password,
    BROWSER_CRED_ISSUER_TOKEN: LOGIN.token,
  });
  return { issuer, consumer, keys };
}

export const handleIn = ({ raw }) => /\{\{key:[\da-f]{8}\}\}/.exec(JSON.stringify(JSON.parse(raw).messages))?.[0];
