import { once } from "node:events";
import { createServer } from "node:https";
import { expect, onTestFinished, vi } from "vitest";
import { loadConfig } from "../../src/config/config.ts";
import { Hosts } from "../../src/hosts/hosts.ts";
import { ProbeMaker } from "../../src/plan/probe-maker.ts";
import { probeRunner } from "../../src/probes/run.ts";
import { DAY, MINUTE, SECOND } from "../../src/text/units.ts";
import { certificate } from "../lab/certificates.js";
import { test } from "../lab/lab.js";

async function probed(lab, maxVersion) {
  const issuer = await certificate(lab, "ca");
  const own = { ...(await certificate(lab, "site", { issuer, host: "localhost", days: 1 })), maxVersion };
  const resumed = [];
  const server = createServer(own, ({ socket }, response) =>
    response.end(String(resumed.push(socket.isSessionReused()))),
  );
  await once(server.listen(0), "listening");
  lab.onEnd(() => server.close());
  const config = loadConfig({}, {});
  const fields = { http: `https://localhost:${server.address().port}/`, ca: issuer.file };
  const probe = new ProbeMaker(config).make(fields, { subject: "site", repo: "infra", origin: "declared", source: {} });
  const run = probeRunner({ hosts: new Hosts(config), service: () => undefined, mask: (text) => text });
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => vi.useRealTimers());
  const after = (time) => {
    vi.setSystemTime(Date.now() + time);
    return run(probe);
  };
  return { server, issuer, resumed, after };
}

test.for(["TLSv1.2", "TLSv1.3"])(
  "%s is resumed, and a changed certificate is seen within 10 minutes",
  async (maxVersion, { lab }) => {
    const { server, issuer, resumed, after } = await probed(lab, maxVersion);
    const [first, second] = [await after(0), await after(30 * SECOND)];
    expect([resumed, second.status, second.certificate]).toEqual([[false, true], "pass", first.certificate]);

    // A server that keeps its ticket keys would resume for ever.
    const wrong = await certificate(lab, "other", { issuer, host: "other.test" });
    server.setSecureContext({ ...wrong, maxVersion, ticketKeys: server.getTicketKeys() });
    const later = [];
    for (let time = MINUTE; time <= 10 * MINUTE; time += 30 * SECOND) later.push(await after(30 * SECOND));
    expect([later[0].status, later.at(-1).message]).toEqual([
      "pass",
      "the certificate is for other.test, not localhost",
    ]);
  },
);

test("a session ends with its certificate", async ({ lab }) => {
  const { after } = await probed(lab);
  const { expires } = await after(DAY - 2 * MINUTE);
  expect((await after(expires - Date.now() + SECOND)).message).toMatch(/^the certificate expired/);
});
