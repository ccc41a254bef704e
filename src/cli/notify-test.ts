import { type Config, UsageError } from "../config/config.ts";
import { schemeOf } from "../notify/apprise.ts";
import { testChannels } from "../notify/channels.ts";
import { secretsOf } from "../plan/known-secrets.ts";
import { print } from "./output.ts";

export async function notifyTest(config: Config): Promise<boolean> {
  const { mask } = secretsOf(config);
  const results = await testChannels(config);
  if (!results.length)
    throw new UsageError(
      "CLAUDEOPS_APPRISE_URLS is not set in this command's environment, and neither is ntfy or Telegram",
    );
  const urls = results.map(({ channel }) => channel).filter(({ name }) => name.endsWith(" URL"));
  for (const { channel, problem } of results) {
    const name = urls.includes(channel)
      ? `URL ${urls.indexOf(channel) + 1} (${schemeOf(channel.id)}://)`
      : channel.name;
    print(mask(`${name}: ${problem === undefined ? "delivered" : `failed: ${problem}`}`));
  }
  return results.every(({ problem }) => problem === undefined);
}
