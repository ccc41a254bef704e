import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import type { OpenAPIHono } from "@hono/zod-openapi";
import { html } from "hono/html";
import { stringify } from "yaml";
import { VERSION } from "../config/config.ts";
import { type Env, found } from "./context.ts";

const START = 'SwaggerUIBundle({ url: "../openapi.yaml", dom_id: "#api", validatorUrl: null });';
const ASSETS: Record<string, string> = { "swagger-ui.css": "text/css", "swagger-ui-bundle.js": "text/javascript" };

/** The OpenAPI document, and a page that shows it with nothing from outside. */
export function serveDocs(app: OpenAPIHono<Env>): void {
  app.openAPIRegistry.registerComponent("securitySchemes", "bearer", { type: "http", scheme: "bearer" });
  let document: object | undefined;
  app.get("/api/openapi.yaml", (c) => {
    const description =
      'Each route has an x-access. "anyone" needs no token. "read" and "trigger" need the chat key or the admin token, and "admin" needs the admin token.';
    document ??= app.getOpenAPI31Document({
      openapi: "3.1.0",
      info: { title: "Claude Ops", version: VERSION, description },
    });
    const text = stringify({ ...document, servers: [{ url: c.var.base || "/" }] }, { aliasDuplicateObjects: false });
    return c.text(text, 200, { "content-type": "application/yaml" });
  });
  app.get("/api/docs", (c) => c.redirect(`${c.var.base}/api/docs/`));
  app.get("/api/docs/", (c) => {
    c.header(
      "content-security-policy",
      "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'",
    );
    return c.html(
      html`<!doctype html><html lang="en"><meta charset="utf-8"><title>Claude Ops API</title><link rel="icon" href="data:,"><link rel="stylesheet" href="swagger-ui.css"><div id="api"></div><script src="swagger-ui-bundle.js"></script><script src="start.js"></script></html>`,
    );
  });
  app.get("/api/docs/start.js", (c) => c.text(START, 200, { "content-type": "text/javascript" }));
  app.get("/api/docs/:name", async (c) => {
    const name = c.req.param("name");
    const type = found(Object.hasOwn(ASSETS, name) ? ASSETS[name] : undefined, "file");
    const content = await readFile(createRequire(import.meta.url).resolve(`swagger-ui-dist/${name}`), "utf8");
    return c.text(content, 200, { "content-type": `${type}; charset=utf-8`, "cache-control": "max-age=86400" });
  });
}
