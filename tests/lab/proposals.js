import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { ROOT } from "./lab.js";

export const REPO = { repo_owner: "me", repo_name: "infra" };
export const file = (name, content = "# A check\n") => ({
  path: `.claude-ops/checks/${name}.md`,
  content,
  action: "create",
});
export const proposal = (more) => ({
  ...REPO,
  title: "Watch the café's disk",
  body: "It filled up.",
  files: [file("disk")],
  change_type: "check",
  ...more,
});

/** `claudeops mcp-server`, through the SDK's own client. */
export async function serve(lab, env = { CLAUDEOPS_TIER: "2" }) {
  const client = new Client({ name: "test", version: "1" });
  const faults = [];
  client.onerror = (error) => faults.push(error);
  await client.connect(
    new StdioClientTransport({
      command: process.execPath,
      args: [`${ROOT}dist/cli/main.js`, "mcp-server"],
      env: { ...lab.env, ...env },
    }),
  );
  lab.onEnd(() => client.close().then(() => faults.length && Promise.reject(faults[0])));
  const use = async (name, input) => {
    const { isError, content } = await client.callTool({ name, arguments: input });
    return isError ? content[0].text : JSON.parse(content[0].text);
  };
  return { client, use, create: (more) => use("create_pr", proposal(more)) };
}
