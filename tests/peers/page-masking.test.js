import { test } from "../lab/lab.js";
import { lacks } from "../lab/programs.js";

test.skipIf(lacks("apprise"))(
  "no page or answer shows a token of a notification URL that is wrong",
  async ({ lab, expect }) => {
    const tokens = ["T1JJ3T3L2", "A1BRTD4JD", "TIiajkdnlazkcOXrIdevi7FQ", "plantedprowlkey", "plantedtwiliotoken"];
    const [site, urls] = [
      await lab.http(),
      `slack://${tokens.slice(0, 3).join("/")}.,prowl://${tokens[3]},twilio://AC1:${tokens[4]}@1`,
    ];
    site.status = 500;
    lab.repo({ "CLAUDE-OPS.md": `| Service | URL |\n|-|-|\n| web | ${site.url} |` });
    const daemon = await lab.daemon({ CLAUDEOPS_APPRISE_URLS: urls, CLAUDEOPS_PUBLIC_READ: "true" });
    const page = async (path) => (await fetch(`${daemon.url}${path}`)).text();
    await expect.poll(() => daemon.output.match(/takes no notifications/g)).toHaveLength(3);
    await daemon.request("POST", "memories", { category: "timing", observation: `It is ${tokens[2]}` });
    const shown = await Promise.all(["/", "/events", "/memories", "/api/v1/events", "/api/v1/memories"].map(page));
    expect(shown[0]).toContain("takes no notifications");
    expect(tokens.filter((token) => `${shown}${daemon.output}`.includes(token))).toEqual([]);
  },
);
