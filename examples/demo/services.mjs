// Three tiny services, and a supervisor that starts one again when it ends.
//
//   node services.mjs               the supervisor
//   node services.mjs serve NAME    one service
//   node services.mjs restart NAME  ends a service, so that the supervisor replaces it
import { fork } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";

const [command, name, port = "0"] = process.argv.slice(2);
const log = (text) => appendFileSync(`logs/${name}.log`, `${new Date().toISOString()} ${text}\n`);

function serve() {
  let jammed = false;
  const server = createServer((_request, response) => {
    response.statusCode = jammed ? 503 : 200;
    response.end(JSON.stringify(jammed ? { error: "no worker is free" } : { service: name, items: 42 }));
  });
  server.listen(Number(port), "127.0.0.1", () => {
    writeFileSync(`logs/${name}.pid`, String(process.pid));
    log("started");
    process.send(server.address().port);
  });
  process.on("message", () => {
    jammed = true;
    log("ERROR the worker is stuck waiting for a lock; no request can be served");
  });
}

async function supervise() {
  mkdirSync("logs", { recursive: true });
  const children = {};
  const start = async (service, wanted) => {
    children[service] = fork(process.argv[1], ["serve", service, String(wanted)]);
    const [bound] = await once(children[service], "message");
    children[service].once("exit", () => start(service, bound));
    return [`${service.toUpperCase()}_PORT`, String(bound)];
  };
  const ports = Object.fromEntries(await Promise.all(["shop", "stock", "mail"].map((service) => start(service, 0))));
  process.on("message", () => children.shop.send("jam"));
  if (process.send) process.send(ports);
  else console.log(ports);
}

process.on("disconnect", () => process.exit());
if (command === "serve") serve();
else if (command === "restart") process.kill(Number(readFileSync(`logs/${name}.pid`, "utf8")));
else await supervise();
