import { endpoint, withSocket } from "../network.ts";
import { defineKind, pass } from "../probe.ts";

export const tcp = defineKind("tcp", { tcp: endpoint() }, (spec, context) =>
  withSocket(spec.tcp, context, async () => pass("accepts connections")),
);
