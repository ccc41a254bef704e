import { createSocket } from "node:dgram";
import { once } from "node:events";
import { describe } from "vitest";
import { accepts, block, ROOT, test, until } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";

const WITH_OWN_FILES = 'for f in hosts resolv.conf; do mount --bind $f /etc/$f || exit; done; exec "$@"';

/** What `check` says of a probe for each name, on a system with this resolv.conf. */
async function look(lab, resolvConf, names) {
  const { port } = await lab.http();
  lab.write({ hosts: "127.0.0.1 localhost\n127.0.0.1 Listed.Test alias # gone.test\n", "resolv.conf": resolvConf });
  const probes = names.map((name) => ({ service: name, http: `http://${name}:${port}/`, timeout: "1m" }));
  lab.repo({ ".claude-ops/checks/all.md": block("probe", probes) });
  const check = [process.execPath, `${ROOT}dist/cli/main.js`, "check", "--json"];
  const child = lab.spawn("unshare", ["--mount", "sh", "-c", WITH_OWN_FILES, "sh", ...check], {
    cwd: lab.dir,
    env: lab.env,
  });
  await once(child, "close");
  return Object.fromEntries(JSON.parse(child.output).services.map(({ name, probes }) => [name, probes[0].message]));
}

describe.skipIf(lacks("isolation", "dnsmasq"))("names", () => {
  test("the hosts file comes first, then DNS with its search list", async ({ lab, expect }) => {
    lab.spawn("dnsmasq", [
      ..."-d -C /dev/null -R -h -z -a 127.0.53.1 --local=/#/".split(" "),
      ...["nas.lan.test,127.0.0.1", "listed.test,127.0.0.99"].map((record) => `--host-record=${record}`),
    ]);
    await until(() => accepts(53, "127.0.53.1"));
    const names = ["listed.test", "alias", "nas", "nas.lan.test", "gone.test"];
    expect(await look(lab, "nameserver 127.0.53.1\nsearch other.test lan.test\n", names)).toEqual({
      ...Object.fromEntries(names.map((name) => [name, "200 OK"])),
      "gone.test": "name not found",
    });
  });

  test("a silent DNS server is named as the cause, and listed names still work", async ({ lab, expect }) => {
    const silent = createSocket("udp4");
    await once(silent.bind(53, "127.0.53.2"), "listening");
    lab.onEnd(() => silent.close());
    const names = Array.from({ length: 40 }, (_, i) => `app-${i}.test`);
    expect(await look(lab, "nameserver 127.0.53.2\n", [...names, "listed.test"])).toEqual({
      ...Object.fromEntries(names.map((name) => [name, "the DNS server did not answer"])),
      "listed.test": "200 OK",
    });
  });
});
