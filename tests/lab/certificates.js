import { mkdirSync, readFileSync } from "node:fs";
import { run } from "./lab.js";

/** Makes a certificate, signed by `issuer` or else by itself. One with no `host` is a CA's. */
export async function certificate(lab, name, { issuer, host, days = 90, extension } = {}) {
  mkdirSync(lab.path("certificates"), { recursive: true });
  const [keyFile, file, request] = ["key", "crt", "csr"].map((ending) => lab.path(`certificates/${name}.${ending}`));
  const extensions = [host ? `subjectAltName=DNS:${host}` : "basicConstraints=critical,CA:true", extension];
  await run(
    ...["openssl", "req", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", keyFile],
    ...["-out", request, "-subj", `/CN=${host ?? name}`],
    ...extensions.flatMap((one) => (one ? ["-addext", one] : [])),
  );
  await run(
    ...["openssl", "x509", "-req", "-in", request, "-days", String(days), "-copy_extensions", "copy", "-out", file],
    ...(issuer ? ["-CA", issuer.file, "-CAkey", issuer.keyFile] : ["-key", keyFile]),
  );
  return { file, keyFile, key: readFileSync(keyFile), cert: readFileSync(file) };
}
