import { Resolver } from "node:dns/promises";
import { isIP } from "node:net";
import { promisify } from "node:util";
import { z } from "zod";
import { lookup } from "../../system/lookup.ts";
import { word, words } from "../../text/shapes.ts";
import { codeOf, listOf, messageOf } from "../../text/words.ts";
import { endpoint } from "../network.ts";
import { defineKind, fail, pass } from "../probe.ts";

const RECORDS = ["A", "AAAA", "CNAME", "MX", "NS", "PTR", "SRV", "TXT"] as const;

const shape = {
  dns: word,
  record: word
    .transform((record) => record.toUpperCase())
    .pipe(z.enum(RECORDS))
    .optional(),
  resolver: z.preprocess((value) => (isIP(String(value)) === 6 ? `[${value}]` : value), endpoint(53)).optional(),
  expect: words.optional(),
};

const bare = (name: string) => name.toLowerCase().replace(/\.$/, "");

export const dns = defineKind("dns", shape, async (spec, { signal, hosts, probe }) => {
  const record = spec.record ?? "A";
  const resolver = new Resolver({ timeout: Math.ceil(probe.timeout / 3), tries: 2 });
  signal.addEventListener("abort", () => resolver.cancel());
  try {
    if (spec.resolver) {
      const name = hosts.resolveLocalhost(spec.resolver.hostname, probe.host);
      const address = isIP(name) ? name : String(await promisify(lookup)(name, {}));
      resolver.setServers([`${isIP(address) === 6 ? `[${address}]` : address}:${spec.resolver.port}`]);
    }
    const answers = ((await resolver.resolve(spec.dns, record)) as unknown[]).map((answer) =>
      Array.isArray(answer) ? answer.join("") : String(Object(answer).exchange ?? Object(answer).name ?? answer),
    );
    if (!answers.length) return fail(`it has no ${record} record`);
    const missing = spec.expect?.find((wanted) => !answers.some((answer) => bare(answer) === bare(wanted)));
    return missing ? fail(`resolves to ${listOf(answers)}, not ${missing}`) : pass(`resolves to ${listOf(answers, 3)}`);
  } catch (error) {
    const code = codeOf(error);
    if (code === "ENOTFOUND") return fail("name not found");
    if (code === "ENODATA") return fail(`it has no ${record} record`);
    const reasons: Record<string, string> = {
      ETIMEOUT: "did not answer",
      ECANCELLED: "did not answer",
      ECONNREFUSED: "refused the connection",
      EREFUSED: "refused the query",
      ESERVFAIL: "failed (SERVFAIL)",
    };
    return fail(`the DNS server ${reasons[code] ?? `failed: ${messageOf(error)}`}`, spec.resolver ? undefined : "dns");
  }
});
