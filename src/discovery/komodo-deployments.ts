import type { Source } from "../repos/source.ts";
import { dig, type Fields, fieldsOf, isFields, itemsOf, textOf } from "../text/shapes.ts";
import { commandWords, publishedPorts } from "./compose/container.ts";
import type { Deployment, Scan } from "./scan.ts";

type Pair = [name: string, value: string];

const unwrapped = (text: string) => text.trim().replace(/^(["'])(.*)\1$/, "$2");

function pairsInLine(line: string): Pair[] {
  const entry = unwrapped(line.replace(/(^|\s)#.*/, "").replace(/^\s*-/, ""));
  const [, name, value = ""] = /^([^=:]+)[=:](.*)$/.exec(entry) ?? [];
  return name ? [[name.trim(), unwrapped(value)]] : [];
}

/** Komodo takes lines of `name = value` or `name: value`, or a list of tables. */
function pairsIn(list: unknown): Pair[] {
  return itemsOf(list).flatMap((item): Pair[] => {
    if (!isFields(item)) return textOf(item)?.split(/\r?\n/).flatMap(pairsInLine) ?? [];
    return [[textOf(item.variable ?? item.local) ?? "", textOf(item.value ?? item.container) ?? ""]];
  });
}

/** A Komodo deployment is one `docker run`, and its container has the deployment's name. */
export function addDeployment(scan: Scan, source: Source, deployment: Fields, place: Deployment): void {
  const config = fieldsOf(deployment.config);
  const container = (textOf(deployment.name) ?? "").trim().replace(/[ ,\n&]/g, "_");
  if (!container || deployment.template === true) return;
  if (config.swarm || config.swarm_id) {
    const message = `the Komodo deployment "${container}" runs in a Swarm, so it is not watched. List it in a Services table in CLAUDE-OPS.md`;
    scan.warn(source, message);
    return;
  }
  const usesHostNetwork = (textOf(config.network) ?? "host") === "host";
  const ports = usesHostNetwork ? [] : pairsIn(config.ports).map((pair) => pair.join(":"));
  const found = scan.add(container, place.host ?? "komodo", source, {
    container,
    host: place.host,
    server: place.server,
    image: textOf(dig(config, "image", "params", "image")),
    ports: publishedPorts(ports),
    usesHostNetwork: usesHostNetwork || undefined,
    labels: Object.fromEntries(pairsIn(config.labels)),
    environment: Object.fromEntries(pairsIn(config.environment)),
    command: commandWords(config.command),
  });
  scan.noteSettings({ ...found.environment, command: found.command.join(" ") });
}
