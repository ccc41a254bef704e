import { connect } from "node:tls";
import { word } from "../../text/shapes.ts";
import { localDay } from "../../text/units.ts";
import { endpoint, judgeCertificate, TLS_KEYS, tlsOptions, withSocket } from "../network.ts";
import { defineKind, pass, type Result } from "../probe.ts";

export const tls = defineKind(
  "tls",
  { tls: endpoint(443), server_name: word.optional(), ...TLS_KEYS },
  (spec, context) =>
    withSocket(spec.tls, context, async (socket) => {
      const name = spec.server_name ?? spec.tls.hostname;
      const secure = connect({ socket, host: name, ...tlsOptions(spec, name) });
      const verdict = await new Promise<Partial<Result>>((resolve, reject) => {
        secure.on("error", reject).once("secureConnect", () => resolve(judgeCertificate(secure, spec, name)));
      });
      return { ...pass(verdict.expires ? `valid until ${localDay(verdict.expires)}` : "speaks TLS"), ...verdict };
    }),
);
